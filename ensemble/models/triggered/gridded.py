"""Backgrounds that are constant within the cells of a grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
import shapely

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import YEAR, Observations
from ensemble.catalog.region import KM_PER_DEGREE, Grid, sines
from ensemble.errors import InputError
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.smoothing import spread_over_cells
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.triggered.files import read_lines, read_rates
from ensemble.models.triggered.history import SourceHistory

_FAULT_WIDTH = 3.0  # km


class LongTermRates(NamedTuple):
    """Events a day in the cells of a fine grid, which divides those of a coarse one."""

    fine: Grid
    coarse: Grid
    per_day: Floats
    is_mapped: bool = False
    """Whether they come from a rate map, and not from the catalog."""

    @classmethod
    def observed(cls, history: SourceHistory, cells: int, parts: int) -> "LongTermRates":
        """The pattern of the whole catalog, at the level of the days that are integrated."""
        region = history.geometry.region
        return cls.counted(history, region.divided(cells, parts), region.divided(cells))

    @classmethod
    def counted(cls, history: SourceHistory, fine: Grid, coarse: Grid) -> "LongTermRates":
        """The same, on given grids."""
        events = history.observations.events
        count = np.bincount(fine.locate(events.longitude, events.latitude), minlength=fine.areas.size)
        per_event = history.counted / len(events) / history.recorded_days if history.counted else 0.0
        return cls(fine, coarse, count.reshape(fine.shape).astype(np.float64) * per_event)


@dataclass(frozen=True, eq=False)
class GriddedBackground:
    """The probability of each cell."""

    grid: Grid
    probability: Floats
    at_targets: Floats
    """The density per km^2."""

    @classmethod
    def of(cls, grid: Grid, amount: Floats, observations: Observations, *, leave_one_out: bool = False) -> Self:
        """In proportion to `amount`, plus as much as one event would bring spread evenly, so that no cell has none.

        With `leave_one_out`, the amounts are these events themselves, and each target is left out of its own cell.
        """
        amount = amount * (grid.areas > 0)
        count = len(observations.events)
        if not observations.targets:
            amount = amount if amount.any() else grid.areas
            return cls(grid, amount / amount.sum(), np.empty(0))
        amount = amount * (count / amount.sum()) + grid.areas / grid.areas.sum()
        targets = observations.events.take(slice(observations.first_target, None))
        cell = grid.locate(targets.longitude, targets.latitude)
        left_out = 1 if leave_one_out else 0
        own_cell = (amount.ravel()[cell] - left_out).clip(1e-12) / (count + 1 - left_out)
        return cls(grid, amount / (count + 1), own_cell / _areas(grid, cell))

    def at(self, events: Catalog) -> Floats:
        cell = self.grid.locate(events.longitude, events.latitude)
        return self.probability.ravel()[cell] / _areas(self.grid, cell)

    def point_masses(self) -> Floats:
        return self.grid.point_masses(self.probability)

    def in_cells(self, grid: Grid) -> Floats:
        density = self.probability / self.grid.areas.clip(1e-300)
        mean = _resample(density, self.grid.east, self.grid.north, grid)
        covered = _resample(1.0 * (density > 0), self.grid.east, self.grid.north, grid)
        mass = mean / covered.clip(1e-9) * grid.areas
        return mass / mass.sum()

    @cached_property
    def mixture(self) -> PlaceMixture:
        return cell_mixture(self.grid, self.probability, np.arange(self.probability.size))


def cell_mixture(grid: Grid, probability: Floats, order: Ints) -> PlaceMixture:
    """With one box for each cell, in the given order."""
    row, column = np.divmod(order, grid.shape[1])
    sin_latitude = sines(grid.north.clip(-90, 90))
    weight = (probability / grid.coverage.clip(1e-300)).ravel()[order]
    return PlaceMixture.of_boxes(
        weight, grid.east[column], grid.east[column + 1], sin_latitude[row], sin_latitude[row + 1]
    )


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
    longitude = longitude - 360 * np.round((longitude - middle) / 360)
    column, width = _cell_indices(longitude)
    row, height = _cell_indices(latitude)
    rows, columns = row.max() + 1, column.max() + 1
    if rows * columns > 50_000_000:
        raise InputError(f"{path}: the places are not the centres of a regular grid. Give one row for each cell.")
    density = np.zeros((rows, columns))
    np.add.at(density, (row, column), rate / YEAR / (width * height))
    east = longitude.min() + width * (np.arange(columns + 1) - 0.5)
    north = latitude.min() + height * (np.arange(rows + 1) - 0.5)
    rates = _resample(density, east, north, grid) * (grid.east[1] - grid.east[0]) ** 2 * grid.coverage
    if not rates.sum():
        raise InputError(f"{path}: the map has no rate inside the region. Check its longitudes and latitudes.")
    return rates


def _cell_indices(centres: Floats) -> tuple[Ints, float]:
    """Along one axis of a regular grid: the index of each centre, and the size of a cell."""
    size = float(np.diff(np.unique(np.round(centres, 6))).min())
    return np.rint((centres - centres.min()) / size).astype(int), size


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
