"""A Hamiltonian move of all the shocks, the Markov random fields and the parameters together.

The shocks' prior is followed exactly (split Hamiltonian Monte Carlo), so the step is set by the few thousand
directions that the data inform, and not by the million that they do not.
"""

import math

import numpy as np

from ensemble.kernels.censoring import sum_of_squares
from ensemble.kernels.linalg import cholesky, invert_lower, matvec
from ensemble.kernels.two_state import rotate
from ensemble.models.hierarchical.dice import Dice
from ensemble.models.hierarchical.markov import Conditioned
from ensemble.models.hierarchical.metric import Metric
from ensemble.models.hierarchical.space import Space
from ensemble.models.hierarchical.system import State, System

LENGTH = 5.5
MOST_LEAPS = 64
_PARAMETER_SPEED = 2.0
_RUNAWAY = 3.0


class Trajectory:
    def __init__(self, system: System) -> None:
        self.space = Space(system)

    def move(self, state: State, metric: Metric, step: float, dice: Dice) -> float:
        """Update the state, and return the chance with which the move was accepted."""
        space, shocks, shape = self.space, self.space.shocks, metric.shear.shape[1:]
        step *= 0.6 + 0.6 * dice.shared_uniform()
        leaps = min(MOST_LEAPS, math.ceil(LENGTH / step * (0.7 + 0.6 * dice.shared_uniform())))
        laws = zip(space.system.markov, metric.reference, metric.cells, strict=True)
        roots = [Conditioned(space.system, name, state, variance, cells) for name, variance, cells in laws]
        shear = metric.shear.reshape(len(metric.mass), math.prod(shape))
        lower = _PARAMETER_SPEED * invert_lower(cholesky(metric.mass))
        upper, follow = np.ascontiguousarray(lower.T), np.ascontiguousarray(shear.T)
        shocks.read(state)
        # Every momentum is standard normal: the masses act as a change of coordinates.
        _, of_fields, of_coordinates = momenta = (
            dice.fill(shocks.momentum),
            dice.normals(*shape),
            dice.normals(len(lower)),
        )
        trial = space.trial(state)

        def kick(gain: float) -> None:
            by_coordinate, by_field = space.push(trial, gain, metric.reference)
            of_coordinates[:] += gain * matvec(lower, by_coordinate + matvec(shear, by_field.ravel()))
            for momentum, root, slopes in zip(of_fields, roots, by_field, strict=True):
                momentum += gain * root.whiten(slopes)

        shocks.write(trial, whole=False)
        rise = space.log_density(trial) - sum(map(sum_of_squares, momenta)) / 2
        with np.errstate(all="ignore"):
            for leap in range(leaps):
                kick(step if leap else step / 2)
                rotate(shocks.position, shocks.momentum, step)
                move = step * matvec(upper, of_coordinates)
                if not np.abs(move).max(initial=0.0) < _RUNAWAY:
                    return 0.0
                own = np.array([root.colour(each) for root, each in zip(roots, of_fields, strict=True)]).reshape(shape)
                space.shift(trial, move, step * own + matvec(follow, move).reshape(shape), metric.reference)
                shocks.write(trial, whole=leap == leaps - 1)
            rise -= space.log_density(trial)
            kick(step / 2)
            rise += sum(map(sum_of_squares, momenta)) / 2
        chance = math.exp(-max(rise, 0.0)) if math.isfinite(rise) else 0.0
        if dice.rng.random() < chance:
            space.accept(trial, state)
        return chance
