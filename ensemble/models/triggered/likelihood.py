"""The aftershocks' part of the likelihood, at a cost linear in the number of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from ensemble.kernels import pairs
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.linalg import matvec
from ensemble.kernels.triggering import FADE, LOG_K, SLOPES, TIME, WEIGHT
from ensemble.models.shortlists import Shortlist
from ensemble.models.triggered.windows import Windows

_PAIRS = 64_000  # a small catalog may use this many; up to about 250 events that is all of them
_FEWEST_KEPT = 16
_FINER = 24
_UNPOLISHED = 50_000  # targets; the error falls as the root of their number
_KEPT_WINDOWS = 1000
_LARGEST_CORRECTION = 10.0


class Anchor(NamedTuple):
    """The pairs and windows that stand for all of them near one law."""

    law: Floats
    rows: Floats
    first_row: Ints
    hidden: Windows
    lag: float
    """That of the oldest sources that matter."""
    tilt: Floats
    """The full sums' gradient of the log-likelihood at `law`, less the thinned sums'."""
    bend: Floats = np.zeros((SLOPES, SLOPES))
    """Likewise for the Hessian, once polished."""

    def correction(self, law: Floats) -> tuple[float, Floats]:
        """What thinning takes from the log-likelihood, and its gradient.

        It levels off far from the anchor, where a polynomial could otherwise make a false peak.
        """
        shift = (law - self.law)[:SLOPES]
        # The taper's error comes from old sources, and stops growing once they have faded.
        levelled = np.ones(SLOPES)
        levelled[FADE] = 1 / math.hypot(1, shift[FADE] * self.lag)
        shift *= levelled
        curved = matvec(self.bend, shift)
        raw = float(((self.tilt + curved / 2) * shift).sum())
        damping = 1 / math.hypot(1, raw / _LARGEST_CORRECTION)
        return raw * damping, (self.tilt + curved) * (damping * levelled * levelled * levelled) * damping**2


@dataclass(frozen=True, eq=False)
class Pairs:
    """The sum over sources at each target."""

    sources: Floats
    targets: Floats
    hidden: Windows
    shortlists: Sequence[Shortlist] | None = None
    """In a very large catalog, these stand for all the sources."""
    anchor: Anchor | None = None

    @cached_property
    def whole(self) -> bool:
        """Whether thinning leaves everything in."""
        return self._kept >= self.sources.shape[1] and len(self.hidden) <= _KEPT_WINDOWS

    def anchored(self, law: Floats, background: Floats | float, sizes: Floats | None) -> Self:
        """Thin at a law, given the background's intensity at the targets and the `source_sizes` there.

        The thinned log-likelihood has the full one's value at that law. A linear term gives it the gradient too,
        so what is left is of second order, and shrinks as the posterior narrows.
        """
        full, rows, first_row = self._thin(law, self._kept)
        weight = 1 / (background + self.rates(full))
        tilt = self.slopes(full - pairs.pair_sums(law, rows, first_row, True), weight)
        hidden = self.hidden
        if sizes is not None:
            hidden = hidden.thinned(law, self.sources, sizes, _KEPT_WINDOWS)
            tilt += hidden.total(law, self.sources, sizes) - self.hidden.total(law, self.sources, sizes)
        tilt[LOG_K] = 0.0
        span = self.targets[TIME, -1] - self.sources[TIME, 0]
        return replace(self, anchor=Anchor(law, rows, first_row, hidden, span / (3 + span * law[FADE]), tilt))

    def polished(self, background: Floats) -> Self:
        """With the second-order error removed too, as far as a far finer thinning can tell it."""
        anchor = self.anchor
        assert anchor is not None
        if self.targets.shape[1] > _UNPOLISHED or self.shortlists:
            return self
        steps = np.where(np.arange(SLOPES) == FADE, 1e-8, 1e-5)
        laws = anchor.law + np.vstack([np.zeros(len(anchor.law)), np.eye(SLOPES, len(anchor.law)) * steps[:, None]])
        missing, keep = np.zeros((len(laws), SLOPES)), _FINER * self._kept
        for block, (first, last) in enumerate(pairwise(anchor.first_row)):
            begin = block * pairs.LANES
            _, finer = pairs.thin_block(anchor.law, self.targets, begin, self.sources, keep, block, False)
            own = background[begin : begin + pairs.LANES].copy()
            missing += pairs.log_slopes(laws, finer, own) - pairs.log_slopes(laws, anchor.rows[first:last], own)
        bend = (missing[1:] - missing[0]) / steps[:, None]
        return replace(self, anchor=anchor._replace(bend=(bend + bend.T) / 2))

    def sums(self, law: Floats, *, slopes: bool) -> Floats:
        """For `rates` and `slopes`: thinned if there is an anchor, or else in full."""
        if self.anchor is None:
            return self._thin(law, 0, slopes=slopes)[0]
        return pairs.pair_sums(law, self.anchor.rows, self.anchor.first_row, slopes)

    def rates(self, sums: Floats) -> Floats:
        rates = pairs.rates(sums, len(self.targets[TIME]))
        return rates if self.shortlists is None else rates[self._lanes[1]]

    def slopes(self, sums: Floats, weight: Floats) -> Floats:
        """The gradient of the weighted sum of the targets' rates."""
        return pairs.weighted_slopes(sums, weight if self.shortlists is None else weight[self._lanes[0]])

    def _thin(self, law: Floats, keep: int, *, slopes: bool = True) -> tuple[Floats, Floats, Ints]:
        count = -(-self.targets.shape[1] // pairs.LANES)
        sums, rows, first_row = [], np.empty((count * min(keep, self.sources.shape[1]), pairs.ROW)), [0]
        for block in range(count):
            targets, begin, sources = self.targets, block * pairs.LANES, self.sources
            if self.shortlists is not None:
                own, listed, weight = self.shortlists[block]
                targets, begin, sources = targets.take(own, axis=1), 0, sources.take(listed, axis=1)
                sources[WEIGHT] *= weight
            full, kept = pairs.thin_block(law, targets, begin, sources, keep, block, slopes)
            rows[first_row[-1] : first_row[-1] + len(kept)] = kept
            sums.append(full)
            first_row.append(first_row[-1] + len(kept))
        return np.array(sums), rows[: first_row[-1]], np.array(first_row)

    @cached_property
    def _lanes(self) -> tuple[Ints, Ints]:
        """The target in each lane, and the lane of each target."""
        order = np.concatenate([each.targets for each in self.shortlists or ()])
        return order, np.argsort(order)

    @property
    def _kept(self) -> int:
        """The error grows fast as the posterior widens, so smaller catalogs keep more."""
        count = self.targets.shape[1]
        return max(_FEWEST_KEPT, _PAIRS * min(count, 1600) // count**2)
