"""The marked point process of Holden, Natvig, Sannan and Bungum. Its features are the bases of `MarkedOptions`.

An event of magnitude M adds beta1 e^(beta2 M) (t + beta4)^-beta3 e^(-beta5 r^2) per day and square degree.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, StrictBool, model_validator

from ensemble.catalog.observations import YEAR, Observations
from ensemble.catalog.region import KM_PER_DEGREE, Grid
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Range, Values, with_priors
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering_law import ALPHA, EFFECTS, LOG_C, LOG_D, LOG_K, LOG_ZERO, Coefficients, P
from ensemble.models.background import background_rate, first_day
from ensemble.models.simulation.depths import DepthLaw
from ensemble.models.triggered.background_maps import BackgroundMaps, share_of
from ensemble.models.triggered.feature import ModelParts, history_with, parameters_of
from ensemble.models.triggered.features.gaps import GapKeys
from ensemble.models.triggered.features.ruptures import RuptureKeys
from ensemble.models.triggered.features.strain import StrainKeys
from ensemble.models.triggered.files import DataFile
from ensemble.models.triggered.geometry import SourceGeometry, known_depths, region_of
from ensemble.models.triggered.gridded import GriddedBackground, LongTermRates, mapped_rates, near_faults
from ensemble.models.triggered.history import SourceHistory, TriggeringRules
from ensemble.models.triggered.likelihood import Parameterisation
from ensemble.models.triggered.model import Triggered

_AFTERSHOCKS = (
    Parameter("beta1", "productivity", "day^(beta3-1)/degree^2", LogNormal(median=0.5, sigma=3), Range(0)),
    Parameter("beta2", "growth of productivity with magnitude", "1", Normal(mean=1.2, sd=0.6), Range(0, 10)),
    Parameter("beta3", "Omori exponent", "1", Normal(mean=1.1, sd=0.2), Range(0, 10), tame_at_upper_limit=True),
    Parameter("beta4", "Omori time offset", "day", LogNormal(median=0.01, sigma=1.5), Range(1e-9, 1e3)),
    Parameter(
        "beta5", "narrowness of the aftershock zone", "1/degree^2", LogNormal(median=300, sigma=2), Range(1e-6, 1e6)
    ),
)
_FAULTS = share_of("fault_weight", "share of the background on faults")
_HALVING = (
    Quantity("halving_time", "time in which an event's effect halves", "minute"),
    Quantity("halving_distance", "distance, north or south, at which it halves", "km"),
)
_LAYERS = 10
_EVENTS_PER_CELL = 5


class MarkedOptions(RuptureKeys, GapKeys, StrainKeys):
    ruptures: StrictBool | DataFile = False
    background: Literal["counts", "smoothed"] = "smoothed"
    """The other is the papers' map, which a rate map or faults imply."""
    cells: int = Field(40, ge=2, le=200, multiple_of=2)
    memory_years: PositiveFloat = 10.0
    depth: bool = False
    only_smaller: bool = False
    integral: Literal["region", "plane", "constant"] = "region"
    faults: DataFile | None = None
    rate_map: DataFile | None = None
    max_magnitude: float | None = None

    @model_validator(mode="before")
    @classmethod
    def _files_imply_cells(cls, given: object) -> object:
        if isinstance(given, dict) and (given.get("rate_map") or given.get("faults")):
            return {"background": "counts"} | given
        return given

    @model_validator(mode="after")
    def _has_one_background(self) -> Self:
        if self.background == "smoothed" and (self.rate_map is not None or self.faults is not None):
            raise ValueError('background = "smoothed" takes the place of rate_map and faults. Remove it, or them.')
        return self

    @property
    def has_rate_map(self) -> bool:
        return self.rate_map is not None

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Triggered:
        rules = self._rules(observations)
        magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        tied = self._ties_mu(observations, priors)
        features = self.features(observations)
        if self.background == "counts" and self.rate_map is None and self.faults is None and priors.get("beta1") != 0:
            observations = _with_doubt_of_sparse_counts(observations, rules.geometry.region.divided(self.cells // 2, 2))
        history = history_with(features, observations, rules)
        observations = history.observations
        rates = self._long_term_rates(history)

        defaults = [] if tied else [background_rate(observations, 0.4)]
        background = self._background(observations, rates)
        defaults += [*_AFTERSHOCKS, *parameters_of(features), *background.shares]
        parts = ModelParts(history, magnitudes, with_priors([*defaults, B_VALUE], priors), rates)
        parameterisation = MarkedParameterisation(observations.min_magnitude)
        model = Triggered.of(parts, parameterisation, features, background)
        long_term_rate = float(rates.per_day.sum())
        parameters = _with_start_of_beta1(model, long_term_rate)
        return replace(model, parameters=parameters, long_term_rate=long_term_rate if tied else None)

    def _rules(self, observations: Observations) -> TriggeringRules:
        region = region_of(observations, "marked")
        layers = _layers(observations) if self.depth else None
        return TriggeringRules(
            SourceGeometry(region, flat=True, depths=None if layers is None else layers / KM_PER_DEGREE),
            depths=DepthLaw() if layers is None else DepthLaw(layers, float(layers[0]), float(layers[-1])),
            memory=self.memory_years * YEAR,
            only_smaller=self.only_smaller,
            whole_plane=self.integral == "plane",
            since=first_day(observations) if self.integral == "constant" else 0.0,
        )

    def _ties_mu(self, observations: Observations, priors: Mapping[str, Prior]) -> bool:
        # A few months of a catalog are no long-term average.
        long_term = self.rate_map is not None or observations.duration - first_day(observations) >= YEAR
        tied = long_term and observations.targets > 0 and "mu" not in priors
        if self.integral == "constant" and not tied:
            raise InputError('integral = "constant" needs a tied mu: a year of catalog, and no mu in [priors].')
        return tied

    def _long_term_rates(self, history: SourceHistory) -> LongTermRates:
        observed = LongTermRates.observed(history, self.cells // 2, 2)
        if self.rate_map is None:
            return observed
        mapped = mapped_rates(observed.fine, self.rate_map)
        if history.counted and not 0.1 < mapped.sum() / observed.per_day.sum() < 10:
            raise InputError(
                f"{self.rate_map}: the map has {YEAR * mapped.sum():.3g} events a year in the region, and the catalog "
                f"{YEAR * observed.per_day.sum():.3g}. Scale it to all events at or above min_magnitude, aftershocks "
                "included."
            )
        return observed._replace(per_day=mapped, is_mapped=True)

    def _background(self, observations: Observations, rates: LongTermRates) -> BackgroundMaps:
        grid = rates.fine
        if self.background == "smoothed":
            return BackgroundMaps.smoothed(observations, grid.region)
        if self.faults is None:
            return BackgroundMaps([GriddedBackground.of(grid, rates.per_day, observations)])
        # Counts would always beat the faults at explaining the very events that were counted.
        background = GriddedBackground.of(grid, rates.per_day, observations, leave_one_out=self.rate_map is None)
        return BackgroundMaps(
            [background, GriddedBackground.of(grid, near_faults(grid, self.faults), observations)], [_FAULTS]
        )


def _with_doubt_of_sparse_counts(observations: Observations, grid: Grid) -> Observations:
    """A cell with few events owes its count to one cluster, whose late aftershocks then pass for background."""
    events = observations.events
    occupied = len(np.unique(grid.locate(events.longitude, events.latitude)))
    if len(events) >= _EVENTS_PER_CELL * occupied:
        return observations
    doubt = (
        f"The background is counted from {len(events):,} events in {occupied:,} cells. With so few in "
        "each, late aftershocks pass for background, so beta3 comes out too high and the share of aftershocks too "
        "low. Remove model.background."
    )
    return replace(observations, doubts=(*observations.doubts, doubt))


def _with_start_of_beta1(model: Triggered, long_term_rate: float) -> Sequence[Parameter]:
    """Searches start where aftershocks make up 40% of the long-term rate, which leaves room for a background."""
    if not model.history.counted:
        return model.parameters
    values = {each.name: each.first_guess() for each in model.parameters} | {"beta1": 1.0}
    mu = long_term_rate - model.expected_aftershocks(values) / model.history.recorded_days
    aftershock_share = 1 - mu / long_term_rate
    start = 0.4 / aftershock_share if aftershock_share > 0 else None
    return [replace(each, start=start) if each.name == "beta1" else each for each in model.parameters]


def _layers(observations: Observations) -> Floats:
    """Equally filled layers, at least half a km thick because catalogs pile events up at default depths."""
    depth = known_depths(observations)
    if not len(depth):
        raise InputError("model.depth = true takes its layers from the events, and there are none. Remove the option.")
    rise = 0.5 * np.arange(_LAYERS + 1)
    edges = np.quantile(depth, np.linspace(0, 1, _LAYERS + 1))
    edges[[0, -1]] += -0.5, 0.5
    return np.maximum.accumulate(edges - rise) + rise


@dataclass(frozen=True)
class MarkedParameterisation(Parameterisation):
    threshold: float

    @property
    def derived(self) -> Sequence[Quantity]:
        return _HALVING

    def derive(self, values: Values) -> Values:
        log_ratio = min(600.0, math.log(2) / max(values["beta3"], 1e-9))
        return {
            "halving_time": 1440 * values["beta4"] * math.expm1(log_ratio),
            "halving_distance": KM_PER_DEGREE * math.sqrt(math.log(2) / values["beta5"]),
        }

    def coefficients(self, values: Values) -> tuple[Coefficients, Mapping[str, Floats]]:
        productivity, alpha, p, c, narrowness = (float(values[each.name]) for each in _AFTERSHOCKS)
        log_k = math.log(productivity * math.pi / narrowness) + alpha * self.threshold if productivity else LOG_ZERO
        unit = np.eye(EFFECTS)
        jacobian = {
            "beta1": unit[LOG_K] / (productivity or 1.0),
            "beta2": unit[LOG_K] * self.threshold + unit[ALPHA],
            "beta3": unit[P],
            "beta4": unit[LOG_C] / c,
            "beta5": -(unit[LOG_K] + unit[LOG_D]) / narrowness,
        }
        return Coefficients(log_k, alpha, log_c=math.log(c), p=p, log_d=-math.log(narrowness), gaussian=True), jacobian
