"""The events as stress release sees them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ensemble.catalog.observations import YEAR, Observations
from ensemble.errors import InputError
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.stress import BENIOFF

_MOST_REGIONS = 12


@dataclass(frozen=True, eq=False)
class History:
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
        if not len(excess):
            raise InputError("stress-release has no event between start and end. Lengthen that window.")
        if np.isnan(excess).any():
            raise InputError("stress-release needs magnitudes. Name their column in [catalog.columns].")
        names = _labels(observations.events.extra[column][targets], column) if column else [""] * len(excess)
        labels = labels or tuple(
            sorted(set(names), key=lambda name: (len(name), name) if name.isdigit() else (99, name))
        )
        if len(labels) > _MOST_REGIONS:
            raise InputError(
                f"[model]: the column {column!r} has {len(labels):,} different values, and at most {_MOST_REGIONS} "
                "regions can be linked. Merge some, or name another column."
            )
        if new := sorted(set(names) - set(labels)):
            raise InputError(f"[score]: region {new[0]} has no event in the fit. Set a later catalog.end.")
        region = np.array([labels.index(name) for name in names], dtype=np.int64)
        time, duration = observations.time[targets] / YEAR, observations.duration / YEAR
        return cls(time, excess, exps(BENIOFF * excess), region, duration, column, labels)

    @cached_property
    def running(self) -> Floats:
        """The stress released in each region by the first 0, 1, 2 ... events: (event + 1, region)."""
        steps = np.zeros((len(self.time) + 1, len(self.labels)))
        steps[np.arange(1, len(steps)), self.region] = self.release
        return steps.cumsum(axis=0)

    @cached_property
    def totals(self) -> list[float]:
        return list(self.running[-1].tolist())

    @cached_property
    def means(self) -> list[float]:
        """Each region's released stress, averaged over the window."""
        spans = np.diff(self.time, prepend=0.0, append=self.duration)
        return list(((self.running * spans[:, None]).sum(axis=0) / self.duration).tolist())

    def released(self, years: Floats) -> Floats:
        """S just before each time: (time, region)."""
        return self.running[np.searchsorted(self.time, years)]

    def least_stress(self, loading: float) -> float:
        """The initial stress below which some event would release more than there is: Rotondi and Varini's (4)."""
        return float((self.running[1:, 0] - loading * self.time).max(initial=0.0))


def _labels(values: Any, column: str) -> list[str]:
    """Each event's region, spelled so that it can be part of a parameter's name."""
    labels: list[str] = []
    spelled: dict[str, str] = {}
    for value in values:
        text = "" if value is None or value != value else f"{value:g}" if isinstance(value, float) else str(value)
        if not (text := text.strip()):
            raise InputError(f"[model]: an event has no value in the column {column!r}. Give every event a region.")
        labels.append(label := "".join(letter if letter.isalnum() else "-" for letter in text))
        if spelled.setdefault(label, text) != text:
            raise InputError(
                f"[model]: the regions {spelled[label]!r} and {text!r} in the column {column!r} differ only in "
                "punctuation, which the parameters' names cannot hold. Rename one."
            )
    return labels
