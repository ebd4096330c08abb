"""The two tables of a self-exciting model: what triggers earthquakes, and the earthquakes to be explained."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, Ints

BLOCK_WIDTH = 64
"""Sums over pairs take so many targets at a time."""
OUTSIDE = -1
"""In place of an index, for an event outside the region."""


class Sources(NamedTuple):
    """Columns with one entry for each source: an earthquake, or a share of one. Kernels need the oldest first."""

    time: Floats
    x: Floats
    y: Floats
    z: Floats
    """x, y and z are the coordinates in which distance is measured."""
    excess: Floats
    """The magnitude above the threshold that sets the source's productivity."""
    width_excess: Floats
    """The one that sets the width of its aftershock zone."""
    covariates: Floats
    """Shaped (source, covariate). Each adds its effect times itself to the log productivity."""
    weight: Floats
    """A factor on its productivity."""
    first_lag: Floats
    last_lag: Floats
    """It acts at lags in (first_lag, last_lag], in days."""
    longitude: Floats
    latitude: Floats
    depth: Floats
    """In km; NaN unless it was measured."""
    event: Ints
    """The observed event that it stands for, or OUTSIDE."""

    @property
    def size(self) -> int:
        return len(self.time)

    def take(self, rows: np.ndarray) -> "Sources":
        """The sources picked by a mask or by indices."""
        indices = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp, copy=False)
        return Sources._make([column[indices] for column in self])

    def scaled(self, factor: Floats | float) -> "Sources":
        """With each source's productivity multiplied by a factor."""
        return self._replace(weight=self.weight * factor)

    def oldest_first(self) -> "Sources":
        return self.take(np.argsort(self.time, kind="stable"))

    def acting_at(self, time: float) -> np.ndarray:
        """Which sources act just after a time."""
        age = time - self.time
        return (self.first_lag <= age) & (age < self.last_lag)

    @staticmethod
    def join(tables: Sequence["Sources"]) -> "Sources":
        return Sources._make(np.concatenate(columns) for columns in zip(*tables, strict=True))


class Targets(NamedTuple):
    """Columns with one entry for each event at which a rate is wanted, oldest first."""

    time: Floats
    x: Floats
    y: Floats
    z: Floats
    excess: Floats
    """Only a source of greater excess triggers the target. It is -inf where magnitudes do not matter."""

    @property
    def size(self) -> int:
        return len(self.time)

    def take(self, rows: Ints) -> "Targets":
        return Targets._make(column.take(rows) for column in self)
