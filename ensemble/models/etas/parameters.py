"""From the parameters of etas to the coefficients of the triggering law, and the chain rule back."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import GutenbergRichter, log_mean_productivity
from ensemble.inference.parameters import Quantity, Values
from ensemble.kernels import triggering_law as law
from ensemble.kernels.jit import Floats, kernel
from ensemble.kernels.triggering_law import EFFECTS, LOG_ZERO, Coefficients
from ensemble.models.productivity import Productivity, log_lifetime_integral
from ensemble.models.triggered.likelihood import Parameterisation

NAMES = "branching_ratio", "k", "alpha", "c", "p", "tau", "d", "gamma", "rho", "b_value"
BRANCHING, K, ALPHA, C, P, TAU, D, GAMMA, RHO, B_VALUE, SLOTS = range(len(NAMES) + 1)
"""The slots of a vector of values. A parameter that the model lacks is 0."""


class EtasConstants(NamedTuple):
    magnitudes: GutenbergRichter
    samples_k: bool
    min_width2: float


@dataclass(frozen=True)
class EtasParameterisation(Parameterisation):
    productivity: Productivity
    min_width2: float

    @property
    def derived(self) -> Sequence[Quantity]:
        return [self.productivity.other]

    def derive(self, values: Values) -> Values:
        return self.productivity.derive(values)

    def coefficients(self, values: Values) -> tuple[Coefficients, Mapping[str, Floats]]:
        vector = np.array([values.get(name, 0.0) for name in NAMES], float)
        point, jacobian = coefficients_of(self.constants, vector, np.empty(0))
        coefficients = Coefficients(*point[:EFFECTS].tolist())._replace(min_width2=self.constants.min_width2)
        return coefficients, dict(zip(NAMES, jacobian, strict=True))

    @cached_property
    def constants(self) -> EtasConstants:
        return EtasConstants(
            self.productivity.magnitudes, self.productivity.parameter.name == "k", float(self.min_width2)
        )


@kernel
def coefficients_of(constants: EtasConstants, values: Floats, effects: Floats) -> tuple[Floats, Floats]:
    """As a vector; and the derivatives of those before the effects, shaped (slot, coefficient)."""
    point, jacobian = np.zeros(EFFECTS + len(effects) + 2), np.zeros((SLOTS, EFFECTS))
    c, p = values[C], values[P]
    taper_rate = 1 / values[TAU] if values[TAU] else 0.0
    point[law.ALPHA], jacobian[ALPHA, law.ALPHA] = values[ALPHA], 1.0
    point[law.LOG_C], jacobian[C, law.LOG_C] = math.log(c), 1 / c
    point[law.P], jacobian[P, law.P] = p, 1.0
    point[law.TAPER_RATE], jacobian[TAU, law.TAPER_RATE] = taper_rate, -taper_rate * taper_rate
    point[law.LOG_D], jacobian[D, law.LOG_D] = math.log(values[D]), 1 / values[D]
    point[law.GAMMA], jacobian[GAMMA, law.GAMMA] = values[GAMMA], 1.0
    point[law.RHO], jacobian[RHO, law.RHO] = values[RHO], 1.0
    for n in range(len(effects)):
        point[EFFECTS + n] = effects[n]
    point[-2] = constants.min_width2

    sampled = K if constants.samples_k else BRANCHING
    log_k, jacobian[sampled, law.LOG_K] = math.log(values[sampled]), 1 / values[sampled] if values[sampled] else 0.0
    if not constants.samples_k:
        log_mean, d_alpha, d_b_value = log_mean_productivity(constants.magnitudes, values[ALPHA], values[B_VALUE])
        lifetime = log_lifetime_integral(c, p, taper_rate)
        log_k -= log_mean + lifetime.value
        jacobian[ALPHA, law.LOG_K], jacobian[B_VALUE, law.LOG_K] = -d_alpha, -d_b_value
        jacobian[C, law.LOG_K], jacobian[P, law.LOG_K] = -lifetime.d_c, -lifetime.d_p
        jacobian[TAU, law.LOG_K] = lifetime.d_taper_rate * taper_rate * taper_rate
    point[law.LOG_K] = max(log_k, LOG_ZERO)
    return point, jacobian
