"""The events to fit: a threshold, and a start from which the catalog is complete above it.

They are the same for every model, so that fits to one file can be compared and blended; unless a model that learns
what the catalog misses can use many more events.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.magnitudes import MIN_EVENTS, down_to_the_cut, estimate_mc, mc_over_time, settled_count
from ensemble.catalog.observations import Limits, Observations, Timestamp, select
from ensemble.catalog.region import Region
from ensemble.errors import InputError
from ensemble.kernels.jit import Floats
from ensemble.models.table import ModelTable
from ensemble.settings import Choice

_WORTHWHILE = 1.3  # times as many events
_WINDOWS = 12
_CLEARLY_ABOVE = 0.45  # magnitude units; less can be the noise of an estimate of completeness
_BEYOND_CHANCE = 3.5  # standard errors
_TINY = 1e-9


class Request(NamedTuple):
    """The least magnitude that a job asks about."""

    key: str
    magnitude: float


def choose_events(
    catalog: Catalog, limits: Limits, request: Request | None, model: ModelTable | None, *, may_start_later: bool
) -> list[Choice]:
    """`min_magnitude` and `start`, unless `limits` has them, or the first event is the right start.

    Without a `model`, the catalog must be complete.
    """
    every = select(catalog, **limits._replace(min_magnitude=None)._asdict())
    if math.isnan(every.min_magnitude):
        return []
    completeness = _Completeness.of(every, may_start_later=may_start_later and limits.start is None)
    choices = {each.key: each for each in _choices(completeness, limits, request)}
    if model is not None and "catalog.min_magnitude" in choices:
        threshold = choices["catalog.min_magnitude"].value
        start = choices["catalog.start"].value if "catalog.start" in choices else None
        lowest = model.lowest_threshold(replace(every, events=completeness.events))
        if lowest is not None:
            lowest = min(threshold, down_to_the_cut(lowest, every.events.magnitude))
            if completeness.kept(lowest, None) >= _WORTHWHILE * completeness.kept(threshold, start):
                reason = "the completeness of the later years; the model allows for what is missed above it"
                return [Choice("catalog.min_magnitude", lowest, reason)]
    return list(choices.values())


def region_of_a_site(events: Catalog) -> Region:
    """A box with about as much to spare on each side as the events span, since their cloud will grow."""
    span = max(float(np.ptp(events.longitude)), float(np.ptp(events.latitude)))
    per_degree = next((each for each in (500, 200, 100, 50, 20) if span * each <= 1), 10)
    return Region.around(events.longitude, events.latitude, per_degree)


def _choices(completeness: "_Completeness", limits: Limits, request: Request | None) -> Iterator[Choice]:
    threshold = limits.min_magnitude
    if threshold is None:
        choice = _threshold(completeness, request)
        threshold = choice.value
        yield choice
    if (start := completeness.start_for(threshold)) is not None:
        yield Choice("catalog.start", start, f"from here the catalog is complete at M {threshold:g}")


def _threshold(completeness: "_Completeness", request: Request | None) -> Choice:
    threshold, reason = completeness.richest_threshold(), "the magnitude of completeness"
    if request is not None and request.magnitude < threshold:
        _check_recorded(request, completeness, threshold)
        threshold, reason = request.magnitude, f"{request.key} asks for it"
    return Choice("catalog.min_magnitude", threshold, reason)


def _check_recorded(request: Request, completeness: "_Completeness", threshold: float) -> None:
    """A fit from far below the completeness has too low a b-value, and so overstates large events."""
    every = completeness.every
    complete_from = min(threshold, float(completeness.needed[-1]))
    is_below_the_file = request.magnitude <= every.min_magnitude - max(every.magnitude_step, 0.05) + _TINY
    if is_below_the_file or request.magnitude < complete_from - _CLEARLY_ABOVE:
        raise InputError(
            f"{request.key} has {request.magnitude:g}, but the catalog is complete only from M {complete_from:g}. "
            "Remove that magnitude, or use a catalog with smaller events."
        )


class _Completeness(NamedTuple):
    every: Observations
    """The events of all magnitudes."""
    events: Catalog
    """The first of those that may be fitted: so many that the choices hold while the file grows."""
    starts: np.ndarray
    needed: Floats
    """For each possible start, the threshold at which the catalog is complete from then on."""

    @classmethod
    def of(cls, every: Observations, *, may_start_later: bool) -> "_Completeness":
        events = every.events.take(slice(every.first_target, None))
        events = events.take(slice(max(MIN_EVENTS, settled_count(events.magnitude))))
        starts, _, mc = mc_over_time(events.time, events.magnitude, every.magnitude_step, windows=_WINDOWS)
        # One window's estimate is noisy, so it counts only as far as a neighbour bears it out.
        padded = np.concatenate([mc[:1], mc, mc[-2:-1] if len(mc) > 2 else mc[-1:]])
        borne_out = np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0)
        needed = np.maximum.accumulate(borne_out[::-1])[::-1]
        possible = slice(None if may_start_later else 1)
        return cls(every, events, starts[possible], needed[possible])

    def richest_threshold(self) -> float:
        """That of the start which keeps the most events."""
        time, magnitude = self.events.time, self.events.magnitude
        pairs = zip(self.starts, self.needed, strict=True)
        best = int(np.argmax([np.sum((time >= start) & (magnitude > mc - _TINY)) for start, mc in pairs]))
        overall = estimate_mc(magnitude[time >= self.starts[best]], self.every.magnitude_step)
        return down_to_the_cut(round(max(float(self.needed[best]), overall), 3), self.every.events.magnitude)

    def kept(self, threshold: float, start: Timestamp | None) -> int:
        events = self.events if start is None else self.events.take(self.events.time >= start)
        return int((events.magnitude > threshold - _TINY).sum())

    def start_for(self, threshold: float) -> Timestamp | None:
        """None if the catalog is as complete from its first event as it ever gets."""
        first = int(np.argmax(self.needed <= max(threshold, self.needed[-1]) + _TINY))
        return self.starts[first] if first and self._lacks_events_before(self.starts[first], threshold) else None

    def _lacks_events_before(self, start: Timestamp, threshold: float) -> bool:
        """Whether the earlier events are larger than the later ones beyond chance, by the ratio of their b-values."""
        events = self.events.take(self.events.magnitude > threshold - _TINY)
        excess = events.magnitude - threshold + self.every.magnitude_step / 2
        earlier, later = excess[events.time < start], excess[events.time >= start]
        if not earlier.any() or not later.any():
            return False
        standard_error = math.sqrt(1 / len(earlier) + 1 / len(later))
        return math.log(earlier.mean() / later.mean()) > _BEYOND_CHANCE * standard_error
