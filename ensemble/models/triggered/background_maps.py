"""Where the background's events lie: one map, or a mixture of two whose share is a parameter."""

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
from ensemble.kernels.jit import Floats
from ensemble.models.background import SmoothedBackground
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.triggered.gridded import GriddedBackground

BackgroundMap = SmoothedBackground | GriddedBackground


def share_of(name: str, meaning: str) -> Parameter:
    return Parameter(name, meaning, "1", Uniform(lower=0, upper=1), Range(0, 1))


UNIFORM_SHARE = share_of("uniform_share", "share of the background that is uniform")


@dataclass(frozen=True, eq=False)
class BackgroundMaps:
    maps: Sequence[BackgroundMap]
    shares: Sequence[Parameter] = ()
    """That of the second map, if there is one."""
    total: float = 1.0
    """A factor on mu."""

    @classmethod
    def uniform(cls, region: Region) -> Self:
        return cls([SmoothedBackground.uniform(region)])

    @classmethod
    def smoothed(cls, observations: Observations, region: Region) -> Self:
        """The data tell how far it follows the epicentres. If it did wholly, late aftershocks would pass for it."""
        if not observations.targets:
            return cls.uniform(region)
        return cls([SmoothedBackground.of(observations, region), SmoothedBackground.uniform(region)], [UNIFORM_SHARE])

    @property
    def epicentre_weights(self) -> Floats | None:
        """Of the targets, if the maps are made from them."""
        first = self.maps[0]
        return first.weight if isinstance(first, SmoothedBackground) and len(first.weight) else None

    def weighted(self, weight: Floats) -> Self:
        maps = [each.weighted(weight) if isinstance(each, SmoothedBackground) else each for each in self.maps]
        return replace(self, maps=maps)

    def raised(self, factor: Floats) -> Self:
        """With the rate about each epicentre multiplied by its factor."""
        weight = self.epicentre_weights
        assert weight is not None
        return replace(self.weighted(weight * factor), total=float((weight * factor).sum() / weight.sum()))

    def spread_over(self, executor: Executor) -> Self:
        maps = [each.spread_over(executor) if isinstance(each, SmoothedBackground) else each for each in self.maps]
        return replace(self, maps=maps)

    def weights(self, values: Values) -> Floats:
        """Of each map."""
        share = values[self.shares[0].name] if self.shares else 0.0
        return np.array([1 - share, share][: len(self.maps)])

    def mixed(self, values: Values, rows: Floats) -> Floats:
        """From a row for each map: their mixture, and for two its derivative by the share."""
        if not self.shares:
            return rows
        first, second = self.weights(values)
        return np.array([first * rows[0] + second * rows[1], rows[1] - rows[0]])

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
