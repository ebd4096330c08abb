"""The background's part of the likelihood: its map, mixed with one of faults and scaled by strain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.models.background import Background
from ensemble.models.triggered.gridded import Gridded
from ensemble.models.triggered.history import History
from ensemble.models.triggered.strain import Steps, Strain


class Terms(NamedTuple):
    """With mu = 1 and S0 = 0. The last axis is the value, then its derivatives."""

    at_targets: Floats
    integral: Floats


@dataclass(frozen=True, eq=False)
class Spontaneous:
    history: History
    background: Background | Gridded
    strain: Strain | None

    def terms(self, values: Values) -> Terms:
        """Derivatives are by the three of `kernels.strain` if there is strain, then by `fault_weight` if any."""
        maps = self._maps
        mix = np.array([[1.0]] if len(maps) == 1 else [[1 - values["fault_weight"], values["fault_weight"]], [-1, 1]])
        density = (mix[:, :, None] * self._densities).sum(axis=1) if len(maps) > 1 else self._densities
        if self.strain is None:
            return Terms(density.T, np.array([self.history.recorded_days, 0.0][: len(maps)]))
        path = self.strain.path(values, self.steps)
        before = path.before[:, self.steps.events[self.history.observations.first_target :]]
        density = density * exps(before[0].copy())
        chance = (mix[:, :, None] * self._strain_chances).sum(axis=1)
        integral = (path.integral * chance[:, None]).sum(axis=-1)
        integral = np.append(integral[0], integral[1:, 0])
        return Terms(np.vstack([density[0], density[0] * before, *density[1:]]).T, integral)

    def gradient(self, values: Values, slopes: Floats) -> dict[str, float]:
        """By name, from a function's slopes along the last axis of `terms`."""
        gradient = dict(self.strain.gradient(values, slopes[1:4].tolist())) if self.strain else {}
        return gradient | ({"fault_weight": slopes[-1]} if len(self._maps) > 1 else {})

    @cached_property
    def steps(self) -> Steps:
        assert self.strain is not None
        return self.strain.steps(self.history.detection, self.history.since)

    @cached_property
    def per_km(self) -> Floats:
        """At each target, what turns a density in the aftershocks' coordinates into one per km^2 or km^3."""
        observations = self.history.observations
        latitude = observations.events.latitude[observations.first_target :]
        return np.full(len(latitude), self.history.space.per_km(latitude))

    @property
    def _maps(self) -> list[Any]:
        faults = self.background.faults if isinstance(self.background, Gridded) else None
        return [self.background] if faults is None else [self.background, faults]

    @cached_property
    def _densities(self) -> Floats:
        """Each map's at the targets, in the coordinates of the aftershocks' density."""
        observations = self.history.observations
        in_depth = self.history.space.depth_density(observations.events.depth[observations.first_target :])
        return np.array([each.at_targets * in_depth / self.per_km for each in self._maps])

    @cached_property
    def _strain_chances(self) -> Floats:
        assert self.strain is not None
        return np.array([self.strain.coarse(each.in_cells(self.strain.fine)) for each in self._maps])
