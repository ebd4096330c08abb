"""The events as stress release sees them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.observations import YEAR, Observations
from ensemble.errors import InputError, SettingError
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.stress_release.kernels import BENIOFF, least_stress

_MOST_REGIONS = 12


@dataclass(frozen=True, eq=False)
class StressHistory:
    """The targets alone, in years since the start. What came before is part of the initial stress."""

    time: Floats
    excess: Floats
    release: Floats
    region: Ints
    duration: float
    column: str | None
    labels: tuple[str, ...]
    """Of the regions; one empty label without a column."""

    @classmethod
    def of(cls, observations: Observations, column: str | None, labels: tuple[str, ...] | None = None) -> Self:
        targets = slice(observations.first_target, None)
        excess = observations.excess[targets]
        nothing_to_fit = not len(excess) and labels is None
        if nothing_to_fit and observations.duration > 0:  # with no window at all, the model can still simulate
            raise InputError("stress-release has no event between start and end. Lengthen that window.")
        if np.isnan(excess).any():
            raise SettingError("stress-release needs magnitudes. Name their column in [catalog.columns].", "columns")
        if column and nothing_to_fit:
            raise InputError("linked regions take their names from a catalog. Fit one and forecast, or remove regions.")
        names = _labels(observations.events.extra[column][targets], column) if column else [""] * len(excess)
        labels = labels or tuple(sorted(set(names), key=_numbers_first)) or ("",)
        if len(labels) > _MOST_REGIONS:
            raise InputError(
                f"[model]: the column {column!r} has {len(labels):,} different values, and at most {_MOST_REGIONS} "
                "regions can be linked. Merge some, or name another column."
            )
        if new := sorted(set(names) - set(labels)):
            raise InputError(f"[score]: region {new[0]} has no event in the fit. Set a later catalog.end.")
        region = np.array([labels.index(name) for name in names], dtype=np.int64)
        time = observations.time[targets] / YEAR
        duration = observations.duration / YEAR
        return cls(time, excess, exps(BENIOFF * excess), region, duration, column, labels)

    @cached_property
    def cumulative_release(self) -> Floats:
        """The stress released in each region by the first 0, 1, 2 ... events: (event + 1, region)."""
        steps = np.zeros((len(self.time) + 1, len(self.labels)))
        steps[np.arange(1, len(steps)), self.region] = self.release
        return steps.cumsum(axis=0)

    @cached_property
    def totals(self) -> list[float]:
        return list(self.cumulative_release[-1].tolist())

    @cached_property
    def means(self) -> list[float]:
        """Each region's released stress, averaged over the window."""
        spans = np.diff(self.time, prepend=0.0, append=self.duration)
        return list(((self.cumulative_release * spans[:, None]).sum(axis=0) / self.duration).tolist())

    @property
    def scales(self) -> tuple[float, list[float]]:
        """The years, and each region's release; 1 without events."""
        return (self.duration, self.totals) if len(self.time) else (1.0, [1.0])

    def log_rate(self, region: int) -> float:
        """Of the region's mean yearly rate; 0 without events."""
        return math.log((self.region == region).sum() / self.duration) if len(self.time) else 0.0

    def released(self, years: Floats) -> Floats:
        """S just before each time: (time, region)."""
        return self.cumulative_release[np.searchsorted(self.time, years)]

    def least_stress(self, loading: float) -> float:
        return least_stress(self.time, self.release, float(loading))


def _numbers_first(label: str) -> tuple[int, str]:
    return (len(label), label) if label.isdigit() else (99, label)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:g}"
    return "" if value is None or value != value else str(value).strip()


def _labels(values: np.ndarray, column: str) -> list[str]:
    """Each event's region, spelled so that it can be part of a parameter's name."""
    labels: list[str] = []
    spelled: dict[str, str] = {}
    for value in values:
        text = _as_text(value)
        if not text:
            raise InputError(f"[model]: an event has no value in the column {column!r}. Give every event a region.")
        label = "".join(letter if letter.isalnum() else "-" for letter in text)
        labels.append(label)
        if spelled.setdefault(label, text) != text:
            raise InputError(
                f"[model]: the regions {spelled[label]!r} and {text!r} in the column {column!r} differ only in "
                "punctuation, which the parameters' names cannot hold. Rename one."
            )
    return labels
