"""The trajectories' masses, from the posterior's Gauss-Newton curvature during the warm-up.

They decide how well a chain mixes, never what it converges to.
"""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky
from ensemble.models.hierarchical.kernels.censoring import curvatures, dot
from ensemble.models.hierarchical.markov import ConditionalFactor, prior_gradient
from ensemble.models.hierarchical.parameterisation import JointParameterisation
from ensemble.models.hierarchical.system import CENTRE, NOISES, State

_DIFFERENCE_STEP = 1e-6


class MassMatrix(NamedTuple):
    reference: Floats
    """A typical variance of each Markov random field."""
    cells: Floats
    """(field, cell): the precision with which it is seen, given the shocks."""
    cross: Floats
    """(coordinate, field, cell): the curvature between the two."""
    regression: Floats
    """(coordinate, field, 2, cell): how the fields follow a coordinate, so as to stay on the posterior's ridge."""
    mass: Floats
    """Of the coordinates, with the fields following."""

    @property
    def usable(self) -> bool:
        """One that was measured at an explosive state may not be."""
        return bool(np.isfinite(cholesky(self.mass)).all())


def estimate_metric(
    parameterisation: JointParameterisation, state: State, old: MassMatrix | None = None, weight: float = 1.0
) -> MassMatrix:
    """The curvature at a state, averaged with an older one."""
    system, shocks, count, names = (
        parameterisation.system,
        parameterisation.shocks,
        len(parameterisation.coordinates),
        parameterisation.system.markov,
    )
    no_move = np.zeros((len(names), 2, system.lattice.size))
    units = np.eye(count)

    def averaged(part: str, latest: Floats, index: object = ...) -> Floats:
        return latest if old is None else latest * weight + getattr(old, part)[index] * (1 - weight)

    reference = averaged("reference", np.array([state.values[f"variance_{name}"] for name in names]))

    def residuals(move: Floats, fields: Floats) -> Floats:
        """The scores of the data, and the short-term term's true shocks."""
        trial = parameterisation.trial(state)
        parameterisation.shift(trial, move, fields, reference)
        scores = (system.bound - shocks.to_state(trial, whole=False)) / trial.noise_sd
        return np.array([scores, shocks.true_shocks(trial)] if "a" in names else [scores])

    shocks.from_state(state)
    here = residuals(np.zeros(count), no_move)
    root = np.sqrt(curvatures(here[0], system.censored))

    def directional_derivative(move: Floats, fields: Floats) -> Floats:
        change = residuals(_DIFFERENCE_STEP * move, _DIFFERENCE_STEP * fields)
        change -= here
        change[0] *= root
        return np.divide(change, _DIFFERENCE_STEP, out=change)

    def field_curvature(name: str, change: Floats) -> Floats:
        """The curvature between each cell of a field and the direction last given to `directional_derivative`."""
        d_mean = change[0] * root / -state.noise_sd
        return d_mean.sum(axis=0) if name == "mu" else shocks.gradient_in_a(nudged, d_mean, change[1])

    nudged = parameterisation.trial(state)
    cells = np.zeros((len(names), system.lattice.size))
    cross = np.zeros((count, *cells.shape))
    regression = np.zeros((count, *no_move.shape))
    mass = np.diag(1 / (parameterisation.prior_widths * parameterisation.prior_widths))
    for i, name in reversed(list(enumerate(names))):
        # Row sums stand in for the curvature among a field's cells: exactly for mu, and on the safe side for a.
        everywhere = no_move.copy()
        everywhere[i, CENTRE] = 1.0
        row_sums = field_curvature(name, directional_derivative(np.zeros(count), everywhere))
        cells[i] = averaged("cells", np.abs(row_sums), i)
        field = ConditionalFactor(system, name, state, reference[i], cells[i])
        gradients = []
        for j in range(count):
            latest = field_curvature(name, directional_derivative(units[j], regression[j]))
            cross[j, i] = averaged("cross", latest, (j, i))
            regression[j, i] = -field.colour(field.whiten(np.array([cross[j, i]] * 2)))
            moved = State(state.values | {f"variance_{name}": reference[i]}, {name: regression[j, i]})
            gradients.append(prior_gradient(system, name, moved).ravel())
        products = [[dot(gradient, each.ravel()) for each in regression[:, i]] for gradient in gradients]
        mass -= np.array(products).reshape(count, count)
    rows: list[np.ndarray] = [
        directional_derivative(units[j], regression[j]).astype(np.float32).ravel() for j in range(count)
    ]
    for i in range(count):
        for j in range(i + 1):
            mass[i, j] = mass[j, i] = mass[i, j] + dot(rows[i], rows[j])
    if count and parameterisation.coordinates[0][0] in NOISES:
        mass[0, 0] += np.count_nonzero(system.censored == 0) / 4  # from the densities' factors 1 / sd
    return MassMatrix(reference, cells, cross, regression, averaged("mass", mass))
