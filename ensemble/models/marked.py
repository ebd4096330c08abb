"""The marked point process of Holden, Natvig, Sannan and Bungum, with strain build-up and release.

An event of magnitude M adds beta1 e^(beta2 M) (t + beta4)^-beta3 e^(-beta5 r^2) per day and square degree.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from ensemble.catalog.observations import YEAR, Observations
from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Range, Values, with_priors
from ensemble.inference.priors import LogNormal, Normal, Prior, Uniform
from ensemble.kernels import triggering
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering import ALPHA, LOG_C, LOG_D, LOG_K, P
from ensemble.models.background import background_rate
from ensemble.models.table import ModelTable
from ensemble.models.triggered.detection import Detection
from ensemble.models.triggered.files import DataFile
from ensemble.models.triggered.gridded import Gridded, long_term_rates, mapped_rates, near_faults
from ensemble.models.triggered.history import History
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.outputs import TriggeredFitter
from ensemble.models.triggered.sources import Space, known_depths, region_of
from ensemble.models.triggered.strain import Form, Strain, first_day, strain_parameters

_AFTERSHOCKS = (
    Parameter("beta1", "productivity", "day^(beta3-1)/degree^2", LogNormal(median=0.5, sigma=3), Range(0)),
    Parameter("beta2", "growth of productivity with magnitude", "1", Normal(mean=1.2, sd=0.6), Range(0, 10)),
    Parameter("beta3", "Omori exponent", "1", Normal(mean=1.1, sd=0.2), Range(0, 10)),
    Parameter("beta4", "Omori time offset", "day", LogNormal(median=0.01, sigma=1.5), Range(1e-9, 1e3)),
    Parameter(
        "beta5", "narrowness of the aftershock zone", "1/degree^2", LogNormal(median=300, sigma=2), Range(1e-6, 1e6)
    ),
)
_FAULTS = Parameter("fault_weight", "share of the background on faults", "1", Uniform(lower=0, upper=1), Range(0, 1))
_LAYERS = 10


class MarkedOptions(ModelTable):
    strain: Form = "none"
    cells: int = Field(40, ge=2, le=200, multiple_of=2)
    memory_years: PositiveFloat = 10.0
    depth: bool = False
    only_smaller: bool = False
    integral: Literal["region", "plane", "constant"] = "region"
    faults: DataFile | None = None
    rate_map: DataFile | None = None
    max_magnitude: float | None = None

    def fitter(self) -> TriggeredFitter:
        return TriggeredFitter()

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Triggered:
        region, magnitudes = region_of(observations, "marked"), GutenbergRichter.of(observations, self.max_magnitude)
        # A few months of a catalog are no long-term average.
        long_term = self.rate_map is not None or observations.duration - first_day(observations) >= YEAR
        tied = long_term and "mu" not in priors
        if self.integral == "constant" and not tied:
            raise InputError('integral = "constant" needs a tied mu: a year of catalog, and no mu in [priors].')
        history = History(
            Detection(observations, np.empty(0), np.empty(0)),
            Space(region, flat=True, depths=_layers(observations) if self.depth else None),
            memory=self.memory_years * YEAR,
            only_smaller=self.only_smaller,
            whole_plane=self.integral == "plane",
            since=first_day(observations) if self.integral == "constant" else 0.0,
        )
        grid = region.divided(self.cells // 2, 2)
        observed = long_term_rates(grid, history)
        rate = observed if self.rate_map is None else mapped_rates(grid, self.rate_map)
        if not 0.1 < rate.sum() / observed.sum() < 10:
            raise InputError(
                f"{self.rate_map}: the map has {YEAR * rate.sum():.3g} events a year in the region, and the catalog "
                f"{YEAR * observed.sum():.3g}. Scale it to all events at or above min_magnitude, aftershocks included."
            )
        # Counts would always beat the faults at explaining the very events that were counted.
        background = Gridded.of(grid, rate, observations, counts=self.faults is not None and self.rate_map is None)
        if self.faults is not None:
            background = replace(background, faults=Gridded.of(grid, near_faults(grid, self.faults), observations))
        defaults = [
            *[background_rate(observations, 0.4)] * (not tied),
            *_AFTERSHOCKS,
            *strain_parameters(self.strain),
            *[_FAULTS] * (self.faults is not None),
            B_VALUE,
        ]
        parameters, strain = with_priors(defaults, priors), None
        if self.strain != "none":
            strain = Strain.of(self.strain, grid, region.divided(self.cells // 2), rate, magnitudes, parameters[-1])
        model = Triggered(
            parameters,
            MarkedCoefficients(observations.min_magnitude),
            magnitudes,
            history,
            background,
            strain,
            long_term_rate=float(rate.sum()),
        )
        return replace(_started(model), long_term_rate=model.long_term_rate if tied else None)


def _started(model: Triggered) -> Triggered:
    """With beta1 starting where aftershocks make up 40% of the long-term rate, which leaves room for a background."""
    values = {each.name: each.first_guess() for each in model.parameters} | {"beta1": 1.0}
    assert model.long_term_rate is not None
    share = 1 - replace(model, strain=None).derive(values)["mu"] / model.long_term_rate
    start = 0.4 / share if share > 0 else None
    return replace(model, parameters=[replace(p, start=start) if p.name == "beta1" else p for p in model.parameters])


def _layers(observations: Observations) -> Floats:
    """Equally filled layers, at least half a km thick because catalogs pile events up at default depths."""
    depth = known_depths(observations)
    rise = 0.5 * np.arange(_LAYERS + 1)
    edges = np.quantile(depth, np.linspace(0, 1, _LAYERS + 1))
    edges[[0, -1]] += -0.5, 0.5
    return (np.maximum.accumulate(edges - rise) + rise) / KM_PER_DEGREE


@dataclass(frozen=True)
class MarkedCoefficients:
    threshold: float
    derived: Sequence[Quantity] = (
        Quantity("halving_time", "time in which an event's effect halves", "minute"),
        Quantity("halving_distance", "distance, north or south, at which it halves", "km"),
    )

    def derive(self, values: Values) -> Values:
        minutes = 1440 * values["beta4"] * math.expm1(min(600.0, math.log(2) / max(values["beta3"], 1e-9)))
        return {"halving_time": minutes, "halving_distance": KM_PER_DEGREE * math.sqrt(math.log(2) / values["beta5"])}

    def law_of_draw(self, values: Values) -> Floats:
        return self.law(values)[0]

    def law(self, values: Values) -> tuple[Floats, Mapping[str, Mapping[int, float]]]:
        size, growth, p, c, narrowness = (values[each.name] for each in _AFTERSHOCKS)
        law = np.zeros(triggering.GAUSSIAN + 1)
        law[LOG_K] = math.log(size * math.pi / narrowness) + growth * self.threshold if size else triggering.NOTHING
        law[[ALPHA, LOG_C, P, LOG_D]] = growth, math.log(c), p, -math.log(narrowness)
        law[triggering.RHO] = law[triggering.GAUSSIAN] = 1.0
        return law, {
            "beta1": {LOG_K: 1 / (size or 1.0)},
            "beta2": {LOG_K: self.threshold, ALPHA: 1.0},
            "beta3": {P: 1.0},
            "beta4": {LOG_C: 1 / c},
            "beta5": {LOG_K: -1 / narrowness, LOG_D: -1 / narrowness},
        }
