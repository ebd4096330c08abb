"""The rate of earthquakes around a region, where its forecast simulates none.

Whatever the model, its map of first-generation events is close to a sum of kernels on the known events: steady ones for
the background, and generic ones for direct aftershocks. The kernels' weights are fitted to the simulated events inside
the region. Put on the known events around it too, they continue the forecast beyond its edge.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ensemble.catalog.region import KM_PER_DEGREE, Grid, Region, sines
from ensemble.catalog.surroundings import with_margin
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.shaking.equations import exp
from ensemble.shaking.known_events import KnownEvents
from ensemble.shaking.places import cell_centres

_CELLS = 160  # along the longer side
_STEADY_WIDTHS = 5.0, 15.0, 45.0, math.inf
_AFTERSHOCK_WIDTHS = np.array([3.0, 9.0, 27.0, 81.0])  # km
_RECENT_DAYS = 30.0
_PRIOR_AFTERSHOCKS = 5.0  # the weight of the generic productivity, for recent events
_CLUSTER_DAYS = 100.0
_LARGE_PARENTS = 64
_ACTIVE_SHARE = 0.1  # of an area, in which most of its background lies
_NEGLIGIBLE = 1e-6  # of the largest kernel's events in the region
_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Raster:
    """Cells over a region and its margin. A field on it is flat."""

    region: Region

    @cached_property
    def grid(self) -> Grid:
        return with_margin(self.region).divided(_CELLS)

    @cached_property
    def cell_km(self) -> tuple[float, float]:
        """Northward and eastward, in the middle."""
        _, _, south, north = self.region.bounds
        height = float(self.grid.north[1] - self.grid.north[0]) * KM_PER_DEGREE
        return height, height * math.cos(math.radians((south + north) / 2))

    @cached_property
    def areas(self) -> Floats:
        """In proportion."""
        return np.diff(sines(self.grid.north.clip(-90, 90))).repeat(self.grid.shape[1])

    def within(self, region: Region) -> Bools:
        """The cells whose centres it holds, and at least one."""
        cells = region.contains(*cell_centres(self.grid))
        cells[self.grid.locate(*np.array(region.outline.representative_point().coords).T)] = True
        return cells

    def count(self, longitude: Floats, latitude: Floats, weights: Floats | Bools) -> Floats:
        return np.bincount(self.grid.locate(longitude, latitude), weights, len(self.areas)).astype(float)

    def smoothed(self, field: Floats, width: float) -> Floats:
        """By a Gaussian of that deviation in km."""
        if math.isinf(width) or not field.any():
            return np.full(len(field), field.mean())
        result = field.reshape(self.grid.shape)
        for axis, size in enumerate(self.cell_km):
            reach = min(math.ceil(3.5 * width / size), result.shape[axis])
            weights = exp(-0.5 * (np.arange(-reach, reach + 1) * (size / width)) ** 2)
            result = ndimage.correlate1d(result, weights / weights.sum(), axis, mode="constant")
        return result.ravel()

    def nearest(self, cells: Bools) -> tuple[Floats, Ints]:
        """For every cell, the km to the nearest of these, and which that is."""
        distance, index = ndimage.distance_transform_edt(
            ~cells.reshape(self.grid.shape), self.cell_km, return_indices=True
        )
        return distance.ravel(), np.ravel_multi_index(tuple(index), self.grid.shape).ravel()


class MissingRates(NamedTuple):
    """First-generation events of a simulated size, in one catalog: (period, cell)."""

    outside: Floats
    """These count only outside the region, because the forecast has them inside."""
    anywhere: Floats
    """The aftershocks of known events outside that the forecast leaves out."""


def missing_rates(
    raster: Raster, known: KnownEvents, covered: Region, horizons: Floats, background: Floats, direct: Floats
) -> MissingRates:
    """`background` and `direct` are the mean counts of the simulated events of those origins, by cell.

    `covered` is where events are known.
    """
    inside, seen = raster.within(raster.region), raster.within(covered)
    edges = np.append(0.0, horizons)
    shares = _background_shares(raster, known, seen, declustered=bool(direct.any()))
    steady = np.outer(np.diff(edges) / edges[-1], _background(raster, known, inside, seen, shares, background))
    if not (direct.any() and known.inside.any()):
        return MissingRates(steady, np.zeros(steady.shape))

    in_forecast = _aftershocks(raster, known, edges, known.triggers)
    holds_parents = raster.count(known.longitude, known.latitude, known.inside) > 0
    simulated, generic = direct.sum(), in_forecast[:, inside | holds_parents].sum()
    # A quiet region shows how old sequences fade, and says little of a new one beside it.
    recent = (_PRIOR_AFTERSHOCKS + simulated) / (_PRIOR_AFTERSHOCKS + generic)
    productivity = np.where(known.age < _RECENT_DAYS, recent, simulated / generic)
    beyond = _aftershocks(
        raster, known, edges, np.where(known.inside, simulated / generic, productivity * known.triggers)
    )
    return MissingRates(steady + beyond, _aftershocks(raster, known, edges, productivity * ~known.triggers))


def _background(
    raster: Raster, known: KnownEvents, inside: Bools, covered: Bools, shares: Floats, simulated: Floats
) -> Floats:
    """Where no events are known, it stays as at the nearest place where they are, for half the covered area's width."""
    kernels = _steady_kernels(raster, known, shares * known.inside, inside)
    weights = _fitted_weights(kernels, simulated, inside)
    if not known.inside.all():
        kernels = _steady_kernels(raster, known, shares, covered)
    rate = sum((weight * kernel for weight, kernel in zip(weights, kernels, strict=True)), np.zeros(len(inside)))
    distance, nearest = raster.nearest(covered)
    reach = math.sqrt(covered.sum() * math.prod(raster.cell_km)) / 2
    return np.where(distance <= reach, rate[nearest], 0.0)


def _background_shares(raster: Raster, events: KnownEvents, covered: Bools, *, declustered: bool) -> Floats:
    """Two guesses at how much each event counts as background. A cluster counts as one event in at least one."""
    cell = raster.grid.locate(events.longitude, events.latitude)
    cluster = cell + len(covered) * (events.age // _CLUSTER_DAYS).astype(np.int64)
    _, cluster_of, sizes = np.unique(cluster, return_inverse=True, return_counts=True)
    if not declustered:
        return np.array([1 / sizes[cluster_of], np.ones(len(cell))])
    active_area = _ACTIVE_SHARE * covered.sum() * math.prod(raster.cell_km)
    steady = len(sizes) / (active_area * max(events.age.max(), _CLUSTER_DAYS))
    untriggered = steady / (steady + events.triggered_rate(_LARGE_PARENTS))
    return np.array([1 / sizes[cluster_of], untriggered / sizes[cluster_of]])


def _steady_kernels(raster: Raster, events: KnownEvents, shares: Floats, covered: Bools) -> list[Floats]:
    """For each row of shares, at each width. What lies beyond the `covered` cells is unknown, and not empty."""
    counts = [raster.count(events.longitude, events.latitude, each) for each in shares]
    exposure = raster.areas * (covered | (counts[0] > 0))
    kernels = []
    for width in _STEADY_WIDTHS:
        seen = raster.smoothed(exposure, width)
        scale = np.divide(raster.areas, seen, out=np.zeros(len(seen)), where=seen > 0)
        kernels += [raster.smoothed(each, width) * scale for each in counts]
    return kernels


def _aftershocks(raster: Raster, parents: KnownEvents, edges: Floats, productivity: Floats | Bools) -> Floats:
    """So many times the generic ones, between these days: (period, cell). A parent takes the nearest of the widths."""
    own = np.searchsorted(np.sqrt(_AFTERSHOCK_WIDTHS[1:] * _AFTERSHOCK_WIDTHS[:-1]), parents.spread)
    rates = np.zeros((len(edges) - 1, len(raster.areas)))
    for rate, days in zip(rates, pairwise(edges.tolist()), strict=True):
        counts = productivity * parents.expected_aftershocks(*days)
        for n, width in enumerate(_AFTERSHOCK_WIDTHS.tolist()):
            rate += raster.smoothed(raster.count(parents.longitude, parents.latitude, counts * (own == n)), width)
    return rates


def _fitted_weights(kernels: Sequence[Floats], counts: Floats, inside: Bools) -> Floats:
    """Those of the sum of kernels under which the counts are likeliest, by expectation-maximisation."""
    fields = np.array(kernels)
    totals = fields[:, inside].sum(axis=1)
    totals[totals < _NEGLIGIBLE * totals.max()] = np.inf
    explained = (counts > 0) & fields[np.isfinite(totals)].any(axis=0)
    if not explained.any() or not totals.all():
        return np.zeros(len(fields))
    densities, shares = fields[:, explained] / totals[:, None], counts[explained] / counts[explained].sum()
    mixture = np.full(len(fields), 1 / len(fields))
    for _ in range(_ITERATIONS):
        parts = mixture[:, None] * densities
        mixture = (parts * (shares / np.maximum(parts.sum(axis=0), 1e-300))).sum(axis=1)
    return mixture * counts.sum() / totals
