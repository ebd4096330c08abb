"""Space-time ETAS (Ogata, 1998), with a smoothed background, sequences, ruptures and missed events."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, StrictBool

from ensemble.catalog.durations import Period
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Range, Values, with_priors
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels import triggering
from ensemble.kernels.jit import Floats
from ensemble.kernels.triggering import ALPHA, FADE, GAMMA, KIND, LOG_C, LOG_D, LOG_K, MORE_C, MORE_K, MORE_P, RHO, P
from ensemble.models.background import Background, background_rate
from ensemble.models.productivity import (
    ALPHA_PARAMETER,
    OMORI_PARAMETERS,
    SUBCRITICAL,
    Productivity,
    log_lifetime_area,
)
from ensemble.models.table import ModelTable
from ensemble.models.triggered.detection import Detection
from ensemble.models.triggered.files import DataFile
from ensemble.models.triggered.gridded import long_term_rates
from ensemble.models.triggered.history import History
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.outputs import TriggeredFitter
from ensemble.models.triggered.ruptures import read_traces
from ensemble.models.triggered.sources import Space, region_of
from ensemble.models.triggered.strain import Form, Strain, strain_parameters

# A taper of days would mimic the decay after a mainshock that is not in the catalog, and make a second mode.
_TAPER = LogNormal(median=3000, sigma=1.5, lower=30)
_TAU = Parameter("tau", "time scale of the taper", "day", _TAPER, Range(0.1, 1e8))
_GAMMA = Parameter("gamma", "growth of the spread with magnitude", "1", Normal(mean=1.1, sd=0.5), Range(0, 5))
_RHO = Parameter("rho", "decay with distance", "1", LogNormal(median=0.7, sigma=0.6), Range(0.02, 50))
_SEQUENCE = (
    Parameter(
        "sequence_boost",
        "direct aftershocks of an event in a sequence, per one of any other",
        "1",
        LogNormal(median=1.5, sigma=0.5),
        Range(1e-3, 1e3),
    ),
    *(replace(each, name=f"sequence_{each.name}", long_name=f"{each.name} in a sequence") for each in OMORI_PARAMETERS),
)
_SEQUENCE_K = Quantity("sequence_k", "k in a sequence", "day^(sequence_p-1)")
_SEQUENCE_RATIO = Quantity("sequence_branching_ratio", "mean number of direct aftershocks in a sequence", "1")
_SMOOTHED_FROM = 90.0  # days fitted


class EtasOptions(ModelTable):
    background: Literal["smoothed", "uniform"] | None = None
    taper: bool = True
    sequences: bool = True
    ruptures: StrictBool | DataFile = True
    incompleteness: bool = False
    completeness: tuple[Period, ...] = ()
    strain: Form = "none"
    location_error: PositiveFloat | None = None
    max_magnitude: float | None = None

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Triggered:
        region, magnitudes = region_of(observations, "etas"), GutenbergRichter.of(observations, self.max_magnitude)
        traces = [] if isinstance(self.ruptures, bool) else read_traces(self.ruptures, observations)
        history = History(
            Detection(observations, *self._periods(observations)),
            Space(region),
            sequences=self.sequences,
            traces=traces if self.ruptures else None,
        ).of(observations)
        observations = history.observations
        if not observations.targets:
            raise InputError("model.completeness leaves no events to fit. Lower its magnitudes.")
        history = replace(history, detection=history.detection.estimated(blind=self.incompleteness))
        magnitudes = history.detection.complete_part(magnitudes)
        productivity = Productivity.chosen_by(priors, magnitudes)
        spread = LogNormal(median=10 ** ((observations.min_magnitude - 3.5) / 2), sigma=2.0)
        defaults = [
            background_rate(observations, 0.4),
            replace(productivity.parameter, prior=SUBCRITICAL),
            ALPHA_PARAMETER,
            *OMORI_PARAMETERS,
            *[_TAU] * self.taper,
            Parameter("d", "squared spread of aftershocks at the threshold", "km^2", spread, Range(1e-9, 1e6)),
            _GAMMA,
            _RHO,
            *_SEQUENCE * self.sequences,
            *strain_parameters(self.strain),
            B_VALUE,
        ]
        parameters, strain = with_priors(defaults, priors), None
        if self.strain != "none":
            fine = region.divided(20, 8)
            rate = long_term_rates(fine, history)
            strain = Strain.of(self.strain, fine, region.divided(20), rate, magnitudes, parameters[-1])
        in_sequences = float(history.points[KIND].mean()) if self.sequences else None
        # Smoothing a single sequence would make its own aftershock zone a background that never decays.
        smoothed = self.background == "smoothed" if self.background else observations.duration >= _SMOOTHED_FROM
        background = Background.of(observations, region, smoothed=smoothed)
        coefficients = EtasCoefficients(
            productivity, (self.location_error or _rounding_error(observations)) ** 2, in_sequences
        )
        return Triggered(parameters, coefficients, magnitudes, history, background, strain)

    def fitter(self) -> TriggeredFitter:
        return TriggeredFitter()

    def for_parameters(self, names: Collection[str]) -> Self:
        implied = {"taper": "tau" in names, "sequences": any(name.startswith("sequence_") for name in names)}
        return self.model_copy(update={key: on for key, on in implied.items() if key not in self.model_fields_set})

    def _periods(self, observations: Observations) -> tuple[Floats, Floats]:
        if any(isinstance(each.until, float) != isinstance(observations.start, float) for each in self.completeness):
            raise InputError("model.completeness: write each `until` as catalog.start is written, a date or a number.")
        until = [float(observations.days(each.until)) for each in self.completeness]
        if not all(early < late for early, late in pairwise([*until, observations.duration])):
            raise InputError("model.completeness: list the periods oldest first, and end them before catalog.end.")
        lifts = np.array([each.magnitude - observations.min_magnitude for each in self.completeness]).clip(0)
        step = observations.magnitude_step
        return np.array(until), np.ceil(lifts / step - 1e-6) * step if step else lifts


def _rounding_error(observations: Observations) -> float:
    """In km, from the grid that most epicentres lie on. Events that share a place would otherwise drive D to 0."""
    places = np.array([observations.events.longitude, observations.events.latitude])
    for step in (1.0, 0.5, 0.25, 0.1, 0.05, 1 / 60, 0.01):
        if (np.abs(places / step - np.rint(places / step)) < 0.01).all(axis=0).mean() > 0.5:
            return step * KM_PER_DEGREE / math.sqrt(6)
    return 0.1


@dataclass(frozen=True)
class EtasCoefficients:
    """With sequences, k, c and p are those of other events, and the branching ratio is the mean of both kinds."""

    productivity: Productivity
    floor: float
    in_sequences: float | None
    """The share of the observed events."""

    @property
    def derived(self) -> Sequence[Quantity]:
        return [self.productivity.other, *[_SEQUENCE_K, _SEQUENCE_RATIO] * (self.in_sequences is not None)]

    def derive(self, values: Values) -> Values:
        ((name, value),) = self.productivity.derive(values).items()
        derived = {name: value / self._mixture(values) if name == "k" else value * self._mixture(values)}
        if self.in_sequences is not None:
            derived[_SEQUENCE_K.name] = math.exp(self.law(values)[0][[LOG_K, MORE_K]].sum())
            ratio = {**values, **derived}["branching_ratio"]
            derived[_SEQUENCE_RATIO.name] = ratio * values["sequence_boost"] / self._mixture(values)
        return derived

    def law_of_draw(self, values: Values) -> Floats:
        k = values.get("k")
        other_k = k if self.in_sequences is None else values.get(_SEQUENCE_K.name)
        return self._law(values, math.log(k), math.log(other_k / k)) if k and other_k else self.law(values)[0]

    def _law(self, values: Values, log_k: float, more_k: float) -> Floats:
        c, p = values["c"], values["p"]
        in_time = math.log(c), p, 1 / values.get("tau", math.inf)
        in_space = math.log(values["d"]), values["gamma"], values["rho"]
        more = [0.0] * 3
        if self.in_sequences is not None:
            more = [more_k, math.log(values["sequence_c"] / c), values["sequence_p"] - p]
        return np.array([max(log_k, triggering.NOTHING), values["alpha"], *in_time, *in_space, *more, self.floor, 0.0])

    def law(self, values: Values) -> tuple[Floats, Mapping[str, Mapping[int, float]]]:
        (log_k, through_k), more_k = self.productivity.log_k(values), 0.0
        c, p, fade = values["c"], values["p"], 1 / values.get("tau", math.inf)
        chain: dict[str, dict[int, float]] = {
            "alpha": {ALPHA: 1.0},
            "c": {LOG_C: 1 / c},
            "p": {P: 1.0},
            "tau": {FADE: -fade * fade},
            "d": {LOG_D: 1 / values["d"]},
            "gamma": {GAMMA: 1.0},
            "rho": {RHO: 1.0},
        }
        for name, slope in through_k.items():
            chain.setdefault(name, {})[LOG_K] = slope
        if self.in_sequences is not None:
            boost, other_c, other_p = (values[each.name] for each in _SEQUENCE)
            plain, other = log_lifetime_area(c, p, fade), log_lifetime_area(other_c, other_p, fade)
            more_k = math.log(boost) + plain[0] - other[0]
            chain["c"] |= {MORE_K: plain[1] / c, MORE_C: -1 / c}
            chain["p"] |= {MORE_K: plain[2], MORE_P: -1.0}
            chain["tau"][MORE_K] = (other[3] - plain[3]) * fade * fade
            chain["sequence_boost"] = {MORE_K: 1 / boost}
            chain["sequence_c"] = {MORE_K: -other[1] / other_c, MORE_C: 1 / other_c}
            chain["sequence_p"] = {MORE_K: -other[2], MORE_P: 1.0}
            if self.productivity.other.name == "k":
                log_k -= math.log(self._mixture(values))
                chain["sequence_boost"][LOG_K] = -self.in_sequences / self._mixture(values)
        return self._law(values, log_k, more_k), chain

    def _mixture(self, values: Values) -> float:
        return 1.0 if self.in_sequences is None else 1 + self.in_sequences * (values["sequence_boost"] - 1)
