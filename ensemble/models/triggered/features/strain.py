"""Strain that builds up and is released (Holden, Sannan and Bungum, 2003), as a factor s on the background.

    log s = beta6 S,    S = S0 + phi(x) (t - T0) - sum of h(x, event),    phi = the long-term mean of that sum

h is e^(beta7 M - beta8 r^2), or e^(-beta7 r^2 / 10^M) when self-similar; r is in plain degrees, between the
centres of cells. S0 is whatever makes the mean of s over the fitted window 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.errors import InputError
from ensemble.inference.density import Density, Likelihood
from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.loading import StrainState
from ensemble.kernels.marks import PlaceMixture
from ensemble.kernels.strain import StrainSteps
from ensemble.models.triggered.background_term import BackgroundMap, BackgroundRates, BackgroundTerm, BackgroundValues
from ensemble.models.triggered.feature import Feature, ModelParts
from ensemble.models.triggered.features.strain_coordinates import ReparameterisedStrain
from ensemble.models.triggered.features.strain_grid import StrainGrid
from ensemble.models.triggered.gridded import LongTermRates, cell_mixture
from ensemble.models.triggered.output import OutputVariable
from ensemble.models.triggered.table import FeatureKeys

_EFFECT = Parameter("beta6", "effect of strain on the rate", "1", LogNormal(median=1e-3, sigma=2.5), Range(0))
_GROWTH = Parameter(
    "beta7", "growth of the release with magnitude", "1", Normal(mean=0, sd=0.5), Range(0, 10), 0.1, closed=True
)
_NARROWNESS = Parameter(
    "beta8", "narrowness of the release", "1/degree^2", LogNormal(median=1, sigma=2), Range(0), closed=True
)
_SIMILAR_NARROWNESS = replace(_NARROWNESS, name="beta7", prior=LogNormal(median=1e6, sigma=3.0))
_OFFSET = Quantity("strain_offset", "log s at the start of the catalog, beta6 S0", "1")
_CELLS, _PARTS = 20, 8  # for a model without a grid of its own
_TYPICAL_EXCESS = 0.6


class StrainKeys(FeatureKeys):
    strain: Literal["none", "gaussian", "self-similar"] = "none"

    def feature(self, observations: Observations) -> Feature | None:
        return None if self.strain == "none" else Strain(self_similar=self.strain == "self-similar")


@dataclass(frozen=True, eq=False)
class Strain(Feature):
    self_similar: bool
    grid: StrainGrid | None = None

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [_EFFECT, _SIMILAR_NARROWNESS] if self.self_similar else [_EFFECT, _GROWTH, _NARROWNESS]

    def prepared(self, parts: ModelParts) -> Self:
        rates = parts.long_term_rates or LongTermRates.observed(parts.history, _CELLS, _PARTS)
        if not rates.per_day.any():
            raise InputError(
                "model.strain needs long-term rates, and there are no events to take them from. Remove it, or use "
                'name = "marked" with a rate_map.'
            )
        b_value = next(each for each in parts.parameters if each.name == "b_value")
        return replace(self, grid=StrainGrid.of(self.self_similar, rates, parts.magnitudes, b_value))

    def adjust_background(self, term: BackgroundTerm) -> BackgroundTerm:
        assert self.grid is not None, "`prepared` makes the grid"
        return StrainedBackground(term.history, term.map, self.grid)

    def density(self, model: Likelihood, *, priors: bool) -> Density | None:
        free = {each.name for each in model.parameters if not each.fixed}
        if self.grid is None or self.self_similar or not {"beta6", "beta7"} <= free:
            return None
        return ReparameterisedStrain(model, self.grid.threshold + _TYPICAL_EXCESS, priors=priors)


@dataclass(frozen=True, eq=False)
class StrainedBackground(BackgroundTerm):
    """The background times s."""

    strain: StrainGrid

    @property
    def is_constant(self) -> bool:
        return False

    @property
    def derived(self) -> Sequence[Quantity]:
        return [_OFFSET]

    def derive(self, values: Values) -> Values:
        days = self.history.recorded_days
        return {_OFFSET.name: math.log(days / self.evaluate(values).integral[0]) if days else 0.0}

    def evaluate(self, values: Values) -> BackgroundValues:
        """With S0 = 0. Derivatives are by the three of `kernels.strain`, then by `fault_weight` if there is one."""
        path = self.strain.path(values, self._steps)
        log_s = path.at_steps[:, self._target_steps]
        density, *d_density = super().evaluate(values).at_targets.T * exps(log_s[0].copy())
        probability = self.mixed(values, self._cell_probabilities)
        integral, *d_integral = (path.integral * probability[:, None]).sum(axis=-1)
        at_targets = np.vstack([density, density * log_s, *d_density]).T
        return BackgroundValues(at_targets, np.append(integral, [each[0] for each in d_integral]))

    def gradient(self, values: Values, derivatives: Floats) -> dict[str, float]:
        return self.strain.gradient(values, *derivatives[1:4].tolist()) | super().gradient(values, derivatives)

    def rates(self, values: Values, events: Catalog, at: Floats, event_at: Ints) -> BackgroundRates:
        probability = self.strain.coarse(self.map.given(values).in_cells(self.strain.fine))
        factor, integral = self._through(values, at)
        cell = self.strain.grid.locate(events.longitude, events.latitude)
        return BackgroundRates(
            local=super().rates(values, events, at, event_at).local * factor[event_at, cell],
            regional=(factor * probability).sum(axis=1)[event_at],
            integral=(integral * probability).sum(axis=1),
        )

    def in_cells(self, values: Values, grid: Grid, edges: Floats) -> tuple[Floats, dict[str, OutputVariable]]:
        observations = self.history.observations
        latitude, longitude = np.meshgrid(*grid.centres.values(), indexing="ij")
        cell = self.strain.grid.locate(longitude.ravel(), latitude.ravel()).reshape(grid.shape)
        at = np.unique(np.append(edges, observations.time[observations.first_target :]))
        integral = np.add.reduceat(self._through(values, at)[1], np.searchsorted(at, edges[:-1]))
        factor = (integral / np.diff(edges)[:, None])[:, cell]
        rate, outputs = super().in_cells(values, grid, edges)
        rate *= factor
        dims = "time", "latitude", "longitude"
        outputs["strain"] = OutputVariable(dims, factor.astype(np.float32), "s, the factor on the background rate")
        regional = rate.sum(axis=(1, 2)) / values["mu"]
        outputs["regional_strain"] = OutputVariable("time", regional, "s, averaged over the background")
        return rate, outputs

    def for_simulation(self, values: Values) -> tuple[PlaceMixture, StrainState]:
        mixture = self._fixed_mixture if len(self.components) == 1 else self._mixture(self.map.given(values))
        return mixture, self.strain.final_state(values, values[_OFFSET.name], self._steps, mixture)

    def _through(self, values: Values, at: Floats) -> tuple[Floats, Floats]:
        """s in each cell just before the ascending times `at`; and its integral between them, if no event is."""
        steps = self.strain.steps(self.history.detection, at[0], at)
        path = self.strain.path(values, steps, np.searchsorted(steps.time, at))
        factor = exps((path.frames + values[_OFFSET.name]).ravel()).reshape(path.frames.shape)
        days = np.diff(at)[:, None]
        rise = (days * path.growth).clip(1e-300)
        mean_over_last = np.where(rise < 1e-5, 1 - rise / 2, (1 - exps(-rise.ravel()).reshape(rise.shape)) / rise)
        return factor, factor[1:] * mean_over_last * days

    def _mixture(self, background: BackgroundMap) -> PlaceMixture:
        return cell_mixture(self.strain.fine, background.in_cells(self.strain.fine), self.strain.order)

    @cached_property
    def _fixed_mixture(self) -> PlaceMixture:
        return self._mixture(self.map)

    @cached_property
    def _steps(self) -> StrainSteps:
        return self.strain.steps(self.history.detection, self.history.rules.since)

    @cached_property
    def _target_steps(self) -> Ints:
        return np.flatnonzero(self._steps.is_event)[self.history.observations.first_target :]

    @cached_property
    def _cell_probabilities(self) -> Floats:
        return np.array([self.strain.coarse(each.in_cells(self.strain.fine)) for each in self.components])
