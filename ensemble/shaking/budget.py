"""How many of the kept catalogs are used, unless the job says.

Large catalogs cost more, and bring higher probabilities, which fewer of them can fix. So the work allowed is in
proportion to the number kept. It is counted in events and pairs, never in time, and so is the same everywhere.
"""

from ensemble.kernels.jit import Ints

_EVENTS_PER_CATALOG = 250
_PAIRS_PER_CATALOG = 8_000
_PAIRS_LIKE_AN_EVENT = 40  # the cost of finding the places that it reaches
_USUAL_CATALOGS = 10_000  # a forecast that keeps fewer is allowed as much work
STEP = 500  # catalogs


def catalogs_for_sites(sizes: Ints) -> int:
    """`sizes` are those of all the kept catalogs."""
    return _affordable(_EVENTS_PER_CATALOG * max(len(sizes), _USUAL_CATALOGS), float(sizes.mean()), len(sizes))


def catalogs_for_maps(kept: int, sizes: Ints, pairs_per_event: float) -> int:
    """`sizes` are those of the catalogs for sites."""
    cost = float(sizes.mean()) * (pairs_per_event + _PAIRS_LIKE_AN_EVENT)
    return _affordable(_PAIRS_PER_CATALOG * max(kept, _USUAL_CATALOGS), cost, len(sizes))


def _affordable(budget: float, cost: float, most: int) -> int:
    return most if cost * most <= budget else min(most, STEP * max(1, int(budget / cost / STEP)))
