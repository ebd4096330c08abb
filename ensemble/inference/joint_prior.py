"""From a position in unconstrained coordinates to the parameters' values and their prior, and the chain rule back."""

import math
from typing import NamedTuple

import numpy as np

from ensemble.inference import separation
from ensemble.inference.parameters import Constrained, constrain
from ensemble.inference.priors import PriorFormula, log_density
from ensemble.inference.separation import Truncation
from ensemble.kernels.jit import Floats, borrowing, jitable, kernel

FARTHEST = 100.0
"""Of a logarithmic coordinate; beyond it the density counts as zero."""
_REALS = "lower", "upper", "cube_unit", "first", "second", "log_constant"
FREE = np.dtype([("slot", np.int64), ("family", np.int64), *((name, np.float64) for name in _REALS)])
"""A free parameter: where it stands in a vector of values, and the fields of its `Range` and its `PriorFormula`."""

# The rows of a tape, which keeps what the chain rule needs.
_STANDARD, _JACOBIAN, _D_LOG_PRIOR = range(3)


class JointPrior(NamedTuple):
    fixed: Floats
    """A vector of values, in which those of the fixed parameters are set."""
    free: np.ndarray
    """Of the type FREE, in the order of the coordinates."""
    log_mass: float
    """What truncation leaves of all the priors together."""
    with_priors: bool
    """If false the prior is flat in the coordinates, as for a maximum of the likelihood."""
    truncation: Truncation


@jitable
def new_tape(size: int) -> Floats:
    return np.empty((3, size))


@kernel
def to_values(prior: JointPrior, position: Floats, values: Floats, tape: Floats) -> float:
    """Fills in the values and the tape. Returns the log prior with its Jacobian, or -inf if it is impossible."""
    truncation, natural = prior.truncation, position.copy()
    truncated, total = len(truncation.mean) > 0, -prior.log_mass
    if truncated:
        total += separation.to_natural(truncation, position, tape[_STANDARD], natural)
    for slot in range(len(values)):
        values[slot] = prior.fixed[slot]
    for n in range(len(position)):
        each = prior.free[n]
        if truncated:
            mapped = separation.on_natural_scale(truncation, n, natural[n])
        else:
            mapped = constrain(natural[n], each["lower"], each["upper"], each["cube_unit"])
        log_prior, d_value = log_prior_of(prior, n, natural[n], mapped)
        total += log_prior
        values[each["slot"]], tape[_JACOBIAN, n] = mapped.value, mapped.jacobian
        tape[_D_LOG_PRIOR, n] = d_value * mapped.jacobian + mapped.d_log_jacobian if prior.with_priors else 0.0
    return total if total > -math.inf else -math.inf


@kernel
def pull_back(prior: JointPrior, position: Floats, tape: Floats, d_values: Floats, gradient: Floats) -> None:
    """The gradient of the log prior and the log-likelihood, from the latter's by the values."""
    for n in range(len(position)):
        gradient[n] = tape[_D_LOG_PRIOR, n] + d_values[prior.free[n]["slot"]] * tape[_JACOBIAN, n]
    if len(prior.truncation.mean):
        separation.pull_back(prior.truncation, position, tape[_STANDARD], gradient.copy(), gradient)


@kernel
def all_values(prior: JointPrior, positions: Floats) -> tuple[Floats, Floats]:
    """The values and the log prior at each position."""
    values, log_priors = np.empty((len(positions), len(prior.fixed))), np.empty(len(positions))
    tape = new_tape(positions.shape[1])
    for n in range(len(positions)):
        log_priors[n] = to_values(prior, positions[n], values[n], tape)
    return values, log_priors


@borrowing
def log_prior_of(prior: JointPrior, n: int, z: float, mapped: Constrained) -> tuple[float, float]:
    """Of the free parameter n at the coordinate z: with its Jacobian; and the derivative by its value, without."""
    each = prior.free[n]
    unbounded = each["lower"] == -math.inf and each["upper"] == math.inf
    if not (each["lower"] < mapped.value < each["upper"] and (unbounded or abs(z) < FARTHEST)):
        return -math.inf, 0.0
    if not prior.with_priors:
        return 0.0, 0.0
    value, derivative = log_density(_formula(prior, n), mapped.value)
    return value + math.log(mapped.jacobian), derivative


@borrowing
def _formula(prior: JointPrior, n: int) -> PriorFormula:
    each = prior.free[n]
    return PriorFormula(each["family"], each["first"], each["second"], each["log_constant"])
