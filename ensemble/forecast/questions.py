"""New questions, answered from the kept catalogs."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

from ensemble.catalog.circle import Circle
from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.forecast.counts import Counts
from ensemble.forecast.kept import KeptParts
from ensemble.forecast.stored import StoredForecast


class Answer(NamedTuple):
    """What `Result.chance` found.

    Attributes
    ----------
    probability : float
        The chance of one or more such events.
    expected_count : float
        Their mean number.
    probability_error, expected_count_error : float
        Monte Carlo standard errors. They are NaN if too few catalogs were kept to tell.
    catalogs : int
        How many simulated catalogs were searched.

    Examples
    --------
    >>> import ensemble
    >>> answer = ensemble.open("socal.zarr").chance(5, end="7d")
    >>> answer.probability <= answer.expected_count
    True
    """

    probability: float
    probability_error: float
    expected_count: float
    expected_count_error: float
    catalogs: int

    def __repr__(self) -> str:
        if not self.probability:
            return f"chance: none of {self.catalogs:,} catalogs has such an event"
        chance = _with_error(100 * self.probability, 100 * self.probability_error)
        mean = _with_error(self.expected_count, self.expected_count_error)
        return f"chance {chance} %, mean count {mean}, from {self.catalogs:,} catalogs"


class _Question(NamedTuple):
    magnitude: float | None
    start: float
    end: float
    areas: Sequence[Circle | Region]
    grouped: bool


def answer(
    forecast: StoredForecast,
    magnitude: float | None = None,
    start: float = 0.0,
    end: float | None = None,
    areas: Sequence[Circle | Region] = (),
) -> Answer:
    """For events from `start` to `end`, in days after the issue, that lie in all the `areas`."""
    forecast.need("kept catalogs")
    if magnitude is not None:
        forecast.need("magnitudes")
    if areas:
        forecast.need("places")
    longest = forecast.days[forecast.horizons[-1]]
    end = longest if end is None else end
    if not 0 <= start < end <= longest + 1e-9:
        raise InputError(
            f"the window from {start:g} to {end:g} days after the issue is not within the forecast, which runs from "
            f"0 to {longest:g}. Change start and end, or run the job with a longer horizon."
        )
    if magnitude is not None and not magnitude >= (least := forecast.job["catalog"]["min_magnitude"]) - 1e-9:
        table = " The forecast's table extrapolates to it." if magnitude in forecast.levels else ""
        raise InputError(
            f"magnitude {magnitude:g} is below the threshold, so no such events were simulated.{table} "
            f"Ask for {least:g} or more."
        )
    # Catalogs of one group share a posterior draw, so only the groups are independent.
    grouped = "posterior" in forecast.tree or "mle" not in forecast.tree
    parts = forecast.kept_parts("time", "magnitude", *(["longitude", "latitude"] if areas else []))
    question, cluster = _Question(magnitude, start, end, areas, grouped), forecast.cluster
    totals = cluster.reduce(
        _counts, lambda span: (cluster.share(parts), question, span), range(len(parts)), Counts.total
    )
    counts = reduce(lambda one, other: Counts.total([one, other]), (total for _, total in totals))
    found = {name: variable[1].item() for name, variable in counts.variables().items() if name in Answer._fields}
    return Answer(**found, catalogs=int(parts.first_catalog[-1]))


def _counts(parts: KeptParts, question: _Question, numbers: range) -> Counts:
    counts = []
    for events in map(parts.read, numbers):
        events = events.where((question.start <= events.columns["time"]) & (events.columns["time"] < question.end))
        if question.magnitude is not None:
            events = events.where(events.columns["magnitude"] >= question.magnitude - 1e-9)
        for area in question.areas:
            events = events.where(area.contains(events.columns["longitude"], events.columns["latitude"]))
        counts.append(Counts.of(events.counts()[:, None, None], grouped=question.grouped))
    return Counts.total(counts)


def _with_error(value: float, error: float) -> str:
    if not error > 0:
        return f"{value:.3g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} ± {error:.{digits}f}"
