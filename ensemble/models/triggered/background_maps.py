"""Where the background's events lie: one map, or a mixture of maps whose shares are parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid, Region
from ensemble.executor import Executor
from ensemble.inference.parameters import Parameter, Range, Values
from ensemble.inference.priors import Uniform
from ensemble.kernels.jit import Floats, kernel
from ensemble.models import shortlists
from ensemble.models.background import SmoothedBackground
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.triggered.gridded import GriddedBackground

BackgroundMap = SmoothedBackground | GriddedBackground


def share_of(name: str, meaning: str) -> Parameter:
    return Parameter(name, meaning, "1", Uniform(lower=0, upper=1), Range(0, 1))


_BROAD = share_of("broad_share", "share of the rest of the background that is smoothed broadly")
_UNIFORM = share_of("uniform_share", "share of the background that is uniform")


@dataclass(frozen=True, eq=False)
class BackgroundMaps:
    maps: Sequence[BackgroundMap]
    shares: Sequence[Parameter] = ()
    """Each map after the first takes its share, and leaves the rest to those before it."""

    @classmethod
    def uniform(cls, region: Region) -> Self:
        return cls([SmoothedBackground.uniform(region)])

    @classmethod
    def smoothed(cls, observations: Observations, region: Region) -> Self:
        """How smooth the background is, the data must tell. A sharp map alone takes late aftershocks for background."""
        if not observations.targets:
            return cls.uniform(region)
        sharp, uniform = SmoothedBackground.of(observations, region), SmoothedBackground.uniform(region)
        if observations.targets > shortlists.LARGE:
            return cls([sharp, uniform], [_UNIFORM])
        return cls([sharp, SmoothedBackground.of(observations, region, broad=True), uniform], [_BROAD, _UNIFORM])

    @property
    def epicentre_weights(self) -> Floats | None:
        """Of the targets, if the maps are made from them."""
        first = self.maps[0]
        return first.weight if isinstance(first, SmoothedBackground) and len(first.weight) else None

    def weighted(self, weight: Floats) -> Self:
        maps = [each.weighted(weight) if isinstance(each, SmoothedBackground) else each for each in self.maps]
        return replace(self, maps=maps)

    def spread_over(self, executor: Executor) -> Self:
        maps = [each.spread_over(executor) if isinstance(each, SmoothedBackground) else each for each in self.maps]
        return replace(self, maps=maps)

    def weights(self, values: Values) -> Floats:
        """Each map's; and in further rows their derivatives by each share."""
        return mixture_weights(np.array([values[each.name] for each in self.shares], float))

    def mixed(self, values: Values, rows: Floats) -> Floats:
        """From a row for each map: their mixture, and in further rows its derivatives."""
        return (self.weights(values)[:, :, None] * rows).sum(axis=1) if self.shares else rows

    def at(self, values: Values, events: Catalog) -> Floats:
        """The density, per km^2."""
        return self.mixed(values, np.array([each.at(events) for each in self.maps]))[0]

    def in_cells(self, values: Values, grid: Grid) -> Floats:
        """The probability of each cell."""
        return self.mixed(values, np.array([each.in_cells(grid).ravel() for each in self.maps]))[0].reshape(grid.shape)

    @cached_property
    def mixture(self) -> PlaceMixture:
        """For simulations. Each map has an equal part of it."""
        return PlaceMixture.joined([each.mixture for each in self.maps], list(1 / self.draws_per_event))

    @cached_property
    def draws_per_event(self) -> Floats:
        return np.array([each.mixture.draws_per_event for each in self.maps])


@kernel
def mixture_weights(shares: Floats) -> Floats:
    weights = np.zeros((len(shares) + 1, len(shares) + 1))
    weights[0, 0] = 1.0
    for n in range(len(shares)):
        for earlier in range(n + 1):
            weights[n + 1, earlier] = -weights[0, earlier]
            for row in range(n + 1):
                weights[row, earlier] *= 1 - shares[n]
        weights[0, n + 1], weights[n + 1, n + 1] = shares[n], 1.0
    return weights
