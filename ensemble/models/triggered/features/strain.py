"""Strain that builds up and is released (Holden, Sannan and Bungum, 2003), as a factor s on the background.

    log s = beta6 S,    S = S0 + phi(x) (t - T0) - sum of h(x, event)

h is e^(beta7 M - beta8 r^2), or e^(-beta7 r^2 / 10^M) when self-similar; r is in plain degrees, between the
centres of cells. There are two forms of the build-up, S0 + phi (t - T0).

"long-term" is the papers': phi is the mean release at the long-term rates, and S0 makes the mean of s over the region
and the fitted window 1. If those rates count the fitted events, S is high wherever events are still to come.

"past" is the least-squares line through the cell's cumulative release before t, and s has the mean 1 in each cell.
For events at random times, S then has the mean 0 whatever comes later, and strain cannot alter the background's map.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Limits, Observations, Timestamp
from ensemble.catalog.region import Grid
from ensemble.errors import InputError
from ensemble.inference.density import Density, Likelihood
from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.background import first_day
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.simulation.simulator import SimulatedBackground
from ensemble.models.triggered.background_term import BackgroundRates, BackgroundTerm, BackgroundValues
from ensemble.models.triggered.feature import Feature, ModelParts
from ensemble.models.triggered.features.strain_coordinates import ReparameterisedStrain
from ensemble.models.triggered.features.strain_grid import StrainGrid
from ensemble.models.triggered.features.strain_start import CompleteSince, EarlierEvents
from ensemble.models.triggered.files import DataFile
from ensemble.models.triggered.gridded import LongTermRates, cell_mixture
from ensemble.models.triggered.kernels.strain import StrainPath, StrainSteps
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
_REFITS, _FIRST_REFIT = 100, 10  # at each hundredth of the catalog, once a tenth of it is there to give a line
_USES_EVENTS_TWICE = (
    'With build_up = "long-term" and no rate_map, the build-up of strain is taken from the very events that are '
    "fitted. That finds strain in pure noise, so beta6, AIC and the evidence are no sign of it. Remove model.build_up."
)


class StrainKeys(FeatureKeys):
    strain: Literal["none", "gaussian", "self-similar"] = "none"
    build_up: Literal["past", "long-term"] | None = None
    earlier_events: DataFile | None = None
    earlier_complete: CompleteSince | None = None

    @property
    def has_rate_map(self) -> bool:
        return False

    @property
    def _from_the_past(self) -> bool:
        return self.build_up == "past" if self.build_up else not self.has_rate_map

    @model_validator(mode="after")
    def _starting_strain_can_act(self) -> Self:
        if (self.earlier_events is None) != (self.earlier_complete is None):
            raise ValueError(
                "give earlier_events together with earlier_complete, such as { since = 1850-01-01, magnitude = 6.5 }."
            )
        if self.earlier_events is not None and (self.strain == "none" or self._from_the_past):
            raise ValueError(
                "earlier_events set the starting value of a long-term build-up. Set strain, and give a rate_map or "
                'build_up = "long-term".'
            )
        return self

    def select(self, catalog: Catalog, limits: Limits, mainshock: Timestamp | str | None) -> tuple[Self, Observations]:
        table, observations = super().select(catalog, limits, mainshock)
        if self.strain != "none" and self._from_the_past:
            table = table.model_copy(update={"build_up": "past"})
        return table, observations

    def feature(self, observations: Observations) -> Feature | None:
        if self.strain == "none":
            return None
        earlier = None
        if self.earlier_events is not None and self.earlier_complete is not None:
            earlier = EarlierEvents.read(self.earlier_events, self.earlier_complete, observations)
        return Strain(
            self_similar=self.strain == "self-similar",
            from_the_past=self._from_the_past,
            uses_events_twice=not self._from_the_past and not self.has_rate_map,
            earlier=earlier,
        )


@dataclass(frozen=True, eq=False)
class Strain(Feature):
    self_similar: bool
    from_the_past: bool
    uses_events_twice: bool
    earlier: EarlierEvents | None
    grid: StrainGrid | None = None

    @property
    def parameters(self) -> Sequence[Parameter]:
        return [_EFFECT, _SIMILAR_NARROWNESS] if self.self_similar else [_EFFECT, _GROWTH, _NARROWNESS]

    def select_events(self, observations: Observations) -> Observations:
        if not self.uses_events_twice or _USES_EVENTS_TWICE in observations.doubts:
            return observations
        return replace(observations, doubts=(*observations.doubts, _USES_EVENTS_TWICE))

    def prepared(self, parts: ModelParts) -> Self:
        observations = parts.history.observations
        rates = parts.long_term_rates or LongTermRates.observed(parts.history, _CELLS, _PARTS)
        if not rates.per_day.any() or (self.from_the_past and not observations.targets):
            raise InputError(
                "model.strain needs long-term rates, and there are no events to take them from. Remove it, or use "
                'name = "marked" with a rate_map and its long-term build-up.'
            )
        b_value = next(each for each in parts.parameters if each.name == "b_value")
        grid = StrainGrid.of(self.self_similar, rates, parts.magnitudes, b_value)
        if self.from_the_past:
            days = np.linspace(first_day(observations), observations.duration, _REFITS + 1)
            grid = replace(grid, refits=days[_FIRST_REFIT:])
        return replace(self, grid=replace(grid, earlier=self.earlier))

    def known_from(self, parts: ModelParts) -> Self:
        return self.prepared(parts)

    def adjust_background(self, term: BackgroundTerm) -> BackgroundTerm:
        assert self.grid is not None, "`prepared` makes the grid"
        return StrainedBackground(term.history, term.maps, self.grid)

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
        if self.strain.refitted:
            probability = self.maps.mixed(values, self._cell_probabilities)[0]
            return {_OFFSET.name: float((probability * self._offsets(values)).sum())}
        days = self.history.recorded_days
        return {_OFFSET.name: math.log(days / self.evaluate(values).integral[0]) if days else 0.0}

    def evaluate(self, values: Values) -> BackgroundValues:
        """Derivatives are by the three of `models.triggered.kernels.strain`, then by the maps' shares."""
        path = self.strain.path(values, self._steps)
        log_s = path.at_steps[:, self._target_steps]
        factor, d_log_factor, by_cell = exps(log_s[0].copy()), log_s, path.integral
        if self.strain.refitted:  # s is divided by its mean in each cell
            days, own = self._integrated_days, path.integral[:, self._target_cells]
            factor, d_log_factor = factor * days / own[0], log_s - own[1:] / own[0]
            by_cell = np.zeros_like(by_cell)
            by_cell[0] = days
        density, *d_density = super().evaluate(values).at_targets.T * factor
        probability = self.maps.mixed(values, self._cell_probabilities)
        integral, *d_integral = (by_cell * probability[:, None]).sum(axis=-1)
        at_targets = np.vstack([density, density * d_log_factor, *d_density]).T
        return BackgroundValues(at_targets, np.append(integral, [each[0] for each in d_integral]))

    def gradient(self, values: Values, derivatives: Floats) -> dict[str, float]:
        return self.strain.gradient(values, *derivatives[1:4].tolist()) | super().gradient(values, derivatives)

    def rates(self, values: Values, events: Catalog, at: Floats, event_at: Ints) -> BackgroundRates:
        probability = self.strain.coarse(self.maps.in_cells(values, self.strain.fine))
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

    def regional_factor(self, values: Values, at: Floats) -> Floats:
        probability = self.maps.mixed(values, self._cell_probabilities)[0]
        return (self._through(values, at)[0] * probability).sum(axis=1)

    def for_simulation(self, values: Values) -> SimulatedBackground:
        mixture = self._mixture(values) if self.maps.shares else self._fixed_mixture
        path = self.strain.path(values, self._steps)
        strain = self.strain.final_state(values, path, self._offsets(values, path), mixture)
        return SimulatedBackground(mixture, np.array([mixture.draws_per_event]), strain)

    def _offsets(self, values: Values, path: StrainPath | None = None) -> Floats:
        """What is added to the path in each cell, to give log s. `path` saves following the fitted one again."""
        if not self.strain.refitted:
            return np.full(self.strain.rate.size, values[_OFFSET.name])
        path = path or self.strain.path(values, self._steps)
        return -logs((path.integral[0] / self._integrated_days).clip(1e-300, 1e300))

    def _through(self, values: Values, at: Floats) -> tuple[Floats, Floats]:
        """s in each cell just before the ascending times `at`; and its integral between them, if no event is."""
        refits = self.strain.refits
        edges = np.union1d(at, refits[(refits > at[0]) & (refits < at[-1])])
        steps = self.strain.steps(self.history.detection, at[0], edges)
        frames = np.searchsorted(steps.time, edges)
        path = self.strain.path(values, steps, frames)
        factor = exps((path.frames + self._offsets(values)).ravel()).reshape(path.frames.shape)
        build_up_days = np.diff(np.cumsum(steps.days)[frames])
        rise = (build_up_days[:, None] * path.frame_growth[1:]).clip(1e-300)
        mean_over_last = np.where(rise < 1e-5, 1 - rise / 2, (1 - exps(-rise.ravel()).reshape(rise.shape)) / rise)
        integral = factor[1:] * mean_over_last * np.diff(edges)[:, None]
        asked = np.searchsorted(edges, at)
        return factor[asked], np.add.reduceat(integral, asked[:-1])

    def _mixture(self, values: Values) -> PlaceMixture:
        return cell_mixture(self.strain.fine, self.maps.in_cells(values, self.strain.fine), self.strain.order)

    @cached_property
    def _fixed_mixture(self) -> PlaceMixture:
        return self._mixture({})

    @cached_property
    def _steps(self) -> StrainSteps:
        return self.strain.steps(self.history.detection, self.history.rules.since)

    @cached_property
    def _target_steps(self) -> Ints:
        return np.flatnonzero(self._steps.is_event)[self.history.observations.first_target :]

    @cached_property
    def _target_cells(self) -> Ints:
        return (self._steps.row * self.strain.grid.shape[1] + self._steps.column)[self._target_steps]

    @cached_property
    def _integrated_days(self) -> float:
        return float((self._steps.days * self._steps.weight).sum())

    @cached_property
    def _cell_probabilities(self) -> Floats:
        return np.array([self.strain.coarse(each.in_cells(self.strain.fine)) for each in self.maps.maps])
