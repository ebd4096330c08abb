"""Backgrounds that are constant within the cells of a grid."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Self

import numpy as np
import shapely

from ensemble.catalog.observations import YEAR, Observations
from ensemble.catalog.region import KM_PER_DEGREE, Grid, sines
from ensemble.errors import InputError
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.smoothing import spread_over_cells
from ensemble.models.triggered.files import read_lines, read_rates
from ensemble.models.triggered.history import History

_FAULT_WIDTH = 3.0  # km


@dataclass(frozen=True, eq=False)
class Gridded:
    """The chance of each cell; with faults, a mixture of two such maps by the parameter `fault_weight`."""

    grid: Grid
    chance: Floats
    at_targets: Floats
    """The density per km^2."""
    faults: "Gridded | None" = None

    @classmethod
    def of(cls, grid: Grid, amount: Floats, observations: Observations, *, counts: bool = False) -> Self:
        """In proportion to `amount`, plus as much as one event would bring spread evenly, so that no cell has none.

        With `counts`, the amounts are these events themselves, and each target is left out of its own cell.
        """
        events, count = observations.events.take(slice(observations.first_target, None)), len(observations.events)
        cell = grid.locate(events.longitude, events.latitude)
        amount = amount * (grid.areas > 0)
        amount = amount * (count / amount.sum()) + grid.areas / grid.areas.sum()
        own = (amount.ravel()[cell] - counts).clip(1e-12) / (count + 1 - counts)
        return cls(grid, amount / (count + 1), own / _areas(grid, cell))

    def given(self, values: Values) -> "Gridded":
        if self.faults is None:
            return self
        weight = values["fault_weight"]
        chance = (1 - weight) * self.chance + weight * self.faults.chance
        return replace(
            self,
            chance=chance,
            at_targets=(1 - weight) * self.at_targets + weight * self.faults.at_targets,
            faults=None,
        )

    def at(self, longitude: Floats, latitude: Floats) -> Floats:
        cell = self.grid.locate(longitude, latitude)
        return self.chance.ravel()[cell] / _areas(self.grid, cell)

    def in_cells(self, grid: Grid) -> Floats:
        density = self.chance / self.grid.areas.clip(1e-300)
        mean, held = (_resample(x, self.grid.east, self.grid.north, grid) for x in (density, 1.0 * (density > 0)))
        mass = mean / held.clip(1e-9) * grid.areas
        return mass / mass.sum()

    @cached_property
    def proposals(self) -> tuple[Floats, float]:
        return boxes(self.grid, self.chance, np.arange(self.chance.size))


def boxes(grid: Grid, chance: Floats, order: Ints) -> tuple[Floats, float]:
    """As `Background.proposals`, with one component for each cell, in the given order."""
    row, column = np.divmod(order, grid.shape[1])
    height = sines(grid.north.clip(-90, 90))
    weight = np.cumsum((chance / grid.coverage.clip(1e-300)).ravel()[order])
    return np.array([weight, grid.east[column], grid.east[column + 1], height[row], height[row + 1]]), float(weight[-1])


def long_term_rates(grid: Grid, history: History) -> Floats:
    """Events a day in each cell: the pattern of the whole catalog, at the level of the days that are integrated."""
    events = history.observations.events
    count = np.bincount(grid.locate(events.longitude, events.latitude), minlength=grid.areas.size)
    return count.reshape(grid.shape).astype(np.float64) * (history.counted / len(events) / history.recorded_days)


def near_faults(grid: Grid, path: Path) -> Floats:
    """Length of fault in each cell, with each piece smoothed over a few km."""
    spacing = (grid.east[1] - grid.east[0]) / 4
    sources, lengths = [], []
    for line in shapely.get_parts([line for line, _ in read_lines(path)]):
        points = shapely.get_coordinates(shapely.segmentize(line, spacing)).tolist()
        for (x0, y0), (x1, y1) in pairwise(points):
            sources.append([(x0 + x1) / 2, (y0 + y1) / 2, _FAULT_WIDTH**2, 1.0])
            lengths.append([KM_PER_DEGREE * math.hypot((x1 - x0) * math.cos(math.radians(y0)), y1 - y0)])
    table = np.array(sources)
    if not grid.region.contains(table[:, 0], table[:, 1]).any():
        raise InputError(f"{path}: no fault lies in the region. Check that longitude comes first.")
    table[:, 0] = grid.region.wrap(table[:, 0])
    return spread_over_cells(table, np.array(lengths), grid.east, grid.north)[0] * grid.coverage


def mapped_rates(grid: Grid, path: Path) -> Floats:
    """A rate map's events a day in each cell. Cells that it leaves out have none."""
    longitude, latitude, rate = read_rates(path)
    middle = (grid.east[0] + grid.east[-1]) / 2
    axes = longitude - 360 * np.round((longitude - middle) / 360), latitude
    sizes = [float(np.diff(np.unique(np.round(axis, 6))).min()) for axis in axes]
    column, row = (np.rint((axis - axis.min()) / size).astype(int) for axis, size in zip(axes, sizes, strict=True))
    if (column.max() + 1) * (row.max() + 1) > 50_000_000:
        raise InputError(f"{path}: the places are not the centres of a regular grid. Give one row for each cell.")
    density = np.zeros((row.max() + 1, column.max() + 1))
    np.add.at(density, (row, column), rate / YEAR / math.prod(sizes))
    east, north = (
        axis.min() + size * (np.arange(length + 1) - 0.5)
        for axis, size, length in zip(axes, sizes, density.shape[::-1], strict=True)
    )
    rates = _resample(density, east, north, grid) * (grid.east[1] - grid.east[0]) ** 2 * grid.coverage
    if not rates.sum():
        raise InputError(f"{path}: the map has no rate inside the region. Check its longitudes and latitudes.")
    return rates


def _resample(density: Floats, east: Floats, north: Floats, grid: Grid) -> Floats:
    """The mean, over each cell of another grid, of a density that is constant in cells and 0 outside them."""
    for old, new in ((north, grid.north), (east, grid.east)):
        totals = np.vstack([np.zeros(density.shape[1]), np.cumsum(density * np.diff(old)[:, None], axis=0)])
        at = np.array([np.interp(new, old, column) for column in totals.T])
        density = (np.diff(at, axis=1) / np.diff(new)).clip(0)
    return density


def _areas(grid: Grid, cell: Ints) -> Floats:
    """An event on the region's very edge may lie in a cell that has none of it."""
    return np.maximum(grid.areas.ravel()[cell], 1e-6 * grid.areas.max())
