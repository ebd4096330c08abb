"""A catalog as the largest magnitude in each cell and step."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from ensemble.catalog.durations import Period
from ensemble.catalog.magnitudes import on_grid
from ensemble.catalog.observations import YEAR, Observations, isoformat
from ensemble.catalog.region import Grid, Region
from ensemble.errors import InputError
from ensemble.kernels.jit import Bools, Floats
from ensemble.models.hierarchical.kernels.censoring import Flags
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.settings import HierarchicalSettings
from ensemble.variables import Variable, places, variable

UNSEEN = 1000.0
"""The detection limit of a cell outside the region."""
_CELL_SIZES = [size * 10.0**power for power in range(-3, 2) for size in (1, 2, 2.5, 5)]
_MOST_VALUES = 20_000_000
_MOST_BAND = 30_000_000


@dataclass(frozen=True, eq=False)
class GriddedCatalog:
    grid: Grid
    depths: tuple[float, ...]
    lattice: Lattice
    step: float
    """Days."""
    magnitude: Floats
    """(step, cell), NaN where there was none."""
    limit: Floats
    """Of each step: half a magnitude step below the least magnitude that is listed."""

    @classmethod
    def of(cls, observations: Observations, options: HierarchicalSettings) -> Self:
        region, duration = observations.region, observations.duration
        if region is None or math.isnan(observations.min_magnitude):
            raise InputError(
                "hierarchical needs epicentres and magnitudes, and the catalog lacks them. Name their columns in "
                '[catalog.columns], or choose another model, such as name = "poisson".'
            )
        steps = round(duration / (options.step or usual_step(duration)))
        if steps < 2:
            raise InputError(
                f"model.step = {options.step:g} days leaves fewer than two steps in the {duration:g} days from "
                "catalog.start to catalog.end. Shorten it."
            )
        grid = region.grid(options.cell or usual_cell(region))
        lattice = Lattice((*grid.shape, len(options.depths) + 1))
        if lattice.size * steps > _MOST_VALUES or lattice.size**2 // lattice.shape[0] > _MOST_BAND:
            raise InputError(
                f"[model]: {lattice.size:,} cells by {steps:,} steps are too many for a chain's memory. Raise "
                "model.cell or model.step."
            )
        events = observations.events.take(slice(observations.first_target, None))
        missing = int(np.isnan(events.depth).sum())
        if options.depths and missing:
            raise InputError(
                f"model.depths is set, but {missing:,} of the {len(events):,} events have no depth. Remove it, or "
                "fit a period in which depths are known."
            )
        layer = np.searchsorted(options.depths, events.depth, side="right")
        cell = grid.locate(events.longitude, events.latitude) * lattice.shape[2] + layer
        step = (observations.time[observations.first_target :] * steps / duration).astype(int).clip(0, steps - 1)
        limit = np.full(steps, observations.min_magnitude)
        for each in options.completeness:
            # A step in which the limit changes takes the higher one.
            count = max(0, math.ceil(_days(each, observations) * steps / duration - 1e-9))
            limit[:count] = np.maximum(limit[:count], on_grid(each.magnitude, observations.magnitude_step))
        seen = events.magnitude >= limit[step]
        if not seen.any():
            raise InputError(
                "model.completeness leaves no event to fit. Lower its magnitudes, or end its periods earlier."
            )
        magnitude = np.full((steps, lattice.size), np.nan)
        np.fmax.at(magnitude, (step[seen], cell[seen]), events.magnitude[seen])
        return cls(grid, options.depths, lattice, duration / steps, magnitude, limit - observations.magnitude_step / 2)

    @property
    def inside(self) -> Bools:
        """Whether each cell is watched."""
        in_region = np.repeat(self.grid.coverage.ravel() > 0, self.lattice.shape[2])
        return in_region | ~np.isnan(self.magnitude).all(axis=0)

    def bounds_and_censoring(self) -> tuple[Floats, Flags]:
        """`bound` and `censored`, as `models.hierarchical.kernels.censoring` takes them."""
        magnitude = np.vstack([np.full(self.lattice.size, np.nan), self.magnitude])
        limit = np.where(self.inside, np.append(UNSEEN, self.limit)[:, None], UNSEEN)
        return np.where(np.isnan(magnitude), limit, magnitude), np.isnan(magnitude).astype(np.uint8)

    @property
    def dims(self) -> tuple[str, ...]:
        return ("depth", "latitude", "longitude") if self.depths else ("latitude", "longitude")

    def to_maps(self, cells: np.ndarray) -> np.ndarray:
        """With the last axis, of cells, unfolded into `dims`."""
        maps = cells.reshape(*cells.shape[:-1], *self.lattice.shape)
        return np.moveaxis(maps, -1, -3) if self.depths else maps[..., 0]

    def to_cells(self, maps: np.ndarray) -> np.ndarray:
        ordered = np.moveaxis(maps, -3, -1) if self.depths else maps
        return np.ascontiguousarray(ordered).reshape(*maps.shape[: -len(self.dims)], self.lattice.size)

    def axes(self) -> dict[str, Variable]:
        axes = places(("latitude", "longitude"), **self.grid.centres)
        if self.depths:
            axes["depth"] = variable("depth", [-math.inf, *self.depths], "top of the layer", "km")
        return axes


def usual_step(duration: float) -> float:
    return min(max(YEAR / 12, duration / 600), duration / 50)


def usual_cell(region: Region) -> float:
    west, east, south, north = region.bounds
    return next(round(size, 9) for size in _CELL_SIZES if max(east - west, north - south) / size <= 25 + 1e-9)


def threshold(magnitude: float, step: float) -> float:
    """The unrounded magnitude from which an event is listed at or above a level."""
    return on_grid(magnitude, step) - step / 2


def _days(limit: Period, observations: Observations) -> float:
    until = limit.until
    numbered = observations.events.time_unit is not None
    if isinstance(until, float) != numbered:
        kind = "a plain number, as the catalog's times are" if numbered else "a date, such as 1971-01-01"
        raise InputError(f"model.completeness: until = {isoformat(until)} must be {kind}.")
    return float(observations.days(until))
