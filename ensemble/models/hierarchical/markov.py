"""The Markov random fields mu and a, equations (15) and (16), each with its centre."""

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.kernels.banded import factorise, solve_lower, solve_upper
from ensemble.models.hierarchical.system import State, System


class ConditionalFactor:
    """A square root R of the joint covariance of a field's two parts, once their sum is seen with some precision.

    The centre's precision is diagonal, so eliminating it leaves a band.
    """

    def __init__(self, system: System, name: str, state: State, variance: float, precision: Floats) -> None:
        sd = system.cell_priors[f"{name}_0"].sd
        centre = 1 / (sd * sd) + precision
        self._share = precision / centre
        self._sd = 1 / np.sqrt(centre)
        self._band = system.lattice.band(system.couplings(name, state)) / variance
        self._band[:, 0] += precision * (1 - self._share)
        factorise(self._band)

    def colour(self, white: Floats) -> Floats:
        """R white."""
        deviation = solve_upper(self._band, white[0])
        return np.array([deviation, white[1] * self._sd - self._share * deviation])

    def whiten(self, gradient: Floats) -> Floats:
        """R' gradient."""
        return np.array([solve_lower(self._band, gradient[0] - self._share * gradient[1]), gradient[1] * self._sd])


def prior_gradient(system: System, name: str, state: State) -> Floats:
    """Of the log prior density, in the two parts. Half its product with them is that density, less a constant."""
    deviation, centre = state.fields[name]
    sd = system.cell_priors[f"{name}_0"].sd
    coupled = system.from_neighbours(name, state, deviation)
    return np.array([(coupled - deviation) / state.values[f"variance_{name}"], -centre / (sd * sd)])
