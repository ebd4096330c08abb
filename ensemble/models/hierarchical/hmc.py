"""A Hamiltonian move of all the shocks, the Markov random fields and the parameters together.

The shocks' prior is followed exactly (split Hamiltonian Monte Carlo), so the step is set by the few thousand
directions that the data inform, and not by the million that they do not.
"""

import math

import numpy as np

from ensemble.kernels.linalg import cholesky, invert_lower, matvec
from ensemble.models.hierarchical.antithetic import AntitheticRng
from ensemble.models.hierarchical.kernels.censoring import sum_of_squares
from ensemble.models.hierarchical.kernels.two_state import rotate
from ensemble.models.hierarchical.markov import ConditionalFactor
from ensemble.models.hierarchical.metric import MassMatrix
from ensemble.models.hierarchical.parameterisation import JointParameterisation
from ensemble.models.hierarchical.system import State, System

LENGTH = 10.0
"""Of a trajectory. The ridge along which the short-term variance trades against the noise needs it this long."""
MOST_LEAPFROG_STEPS = 64
_PARAMETER_SPEED = 2.0
_DIVERGENCE = 3.0


class SplitHmc:
    def __init__(self, system: System, length: float = LENGTH) -> None:
        self.parameterisation, self._length = JointParameterisation(system), length

    def move(self, state: State, metric: MassMatrix, step: float, rng: AntitheticRng) -> float:
        """Update the state, and return the probability with which the move was accepted."""
        parameterisation, shocks = self.parameterisation, self.parameterisation.shocks
        step *= 0.6 + 0.6 * rng.shared_uniform()
        leapfrog_steps = min(MOST_LEAPFROG_STEPS, math.ceil(self._length / step * (0.7 + 0.6 * rng.shared_uniform())))

        # Every momentum is standard normal: the masses act as a change of coordinates.
        system = parameterisation.system
        factors = [
            ConditionalFactor(system, name, state, variance, precision)
            for name, variance, precision in zip(system.markov, metric.reference, metric.cells, strict=True)
        ]
        fields_shape = metric.regression.shape[1:]
        regression = metric.regression.reshape(len(metric.mass), math.prod(fields_shape))
        regression_transposed = np.ascontiguousarray(regression.T)
        lower = _PARAMETER_SPEED * invert_lower(cholesky(metric.mass))
        upper = np.ascontiguousarray(lower.T)

        shocks.from_state(state)
        rng.fill(shocks.momentum)
        field_momenta = rng.normals(*fields_shape)
        coordinate_momenta = rng.normals(len(lower))
        trial = parameterisation.trial(state)

        def kinetic_energy() -> float:
            return sum(map(sum_of_squares, (shocks.momentum, field_momenta, coordinate_momenta))) / 2

        def kick(step_size: float) -> None:
            d_coordinates, d_fields = parameterisation.kick(trial, step_size, metric.reference)
            coordinate_momenta[:] += step_size * matvec(lower, d_coordinates + matvec(regression, d_fields.ravel()))
            for momentum, factor, gradient in zip(field_momenta, factors, d_fields, strict=True):
                momentum += step_size * factor.whiten(gradient)

        shocks.to_state(trial, whole=False)
        energy_error = parameterisation.log_density(trial) - kinetic_energy()
        with np.errstate(all="ignore"):
            for number in range(leapfrog_steps):
                kick(step if number else step / 2)
                rotate(shocks.position, shocks.momentum, step)
                move = step * matvec(upper, coordinate_momenta)
                if not np.abs(move).max(initial=0.0) < _DIVERGENCE:
                    return 0.0
                velocities = [factor.colour(each) for factor, each in zip(factors, field_momenta, strict=True)]
                own = step * np.array(velocities).reshape(fields_shape)
                following = matvec(regression_transposed, move).reshape(fields_shape)
                parameterisation.shift(trial, move, own + following, metric.reference)
                shocks.to_state(trial, whole=number == leapfrog_steps - 1)
            energy_error -= parameterisation.log_density(trial)
            kick(step / 2)
            energy_error += kinetic_energy()
        acceptance = math.exp(-max(energy_error, 0.0)) if math.isfinite(energy_error) else 0.0
        if rng.own.random() < acceptance:
            parameterisation.accept(trial, state)
        return acceptance
