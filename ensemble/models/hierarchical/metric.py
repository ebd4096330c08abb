"""The trajectories' masses, from the posterior's Gauss-Newton curvature during the warm-up.

They decide how well a chain mixes, never what it converges to.
"""

from typing import Any, NamedTuple

import numpy as np

from ensemble.kernels.censoring import curvatures, dot
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky
from ensemble.models.hierarchical.markov import Conditioned, prior_slopes
from ensemble.models.hierarchical.space import Space
from ensemble.models.hierarchical.system import NOISES, State

_NUDGE = 1e-6


class Metric(NamedTuple):
    reference: Floats
    """A typical variance of each Markov random field."""
    cells: Floats
    """(field, cell): the precision with which it is seen, given the shocks."""
    cross: Floats
    """(coordinate, field, cell): the curvature between the two."""
    shear: Floats
    """(coordinate, field, 2, cell): how the fields follow a coordinate, so as to stay on the posterior's ridge."""
    mass: Floats
    """Of the coordinates, with the fields following."""

    @property
    def usable(self) -> bool:
        """One that was measured at an explosive state may not be."""
        return bool(np.isfinite(cholesky(self.mass)).all())


def measure(space: Space, state: State, old: Metric | None = None, weight: float = 1.0) -> Metric:
    """The curvature at a state, averaged with an older one."""
    system, shocks, count, names = space.system, space.shocks, len(space.coordinates), space.system.markov
    still, units = np.zeros((len(names), 2, system.lattice.size)), np.eye(count)

    def averaged(part: str, latest: Floats, index: object = ...) -> Floats:
        return latest if old is None else latest * weight + getattr(old, part)[index] * (1 - weight)

    reference = averaged("reference", np.array([state.values[f"variance_{name}"] for name in names]))

    def residuals(move: Floats, fields: Floats) -> Floats:
        """The scores of the data, and the short-term term's true shocks."""
        trial = space.trial(state)
        space.shift(trial, move, fields, reference)
        scores = (system.bound - shocks.write(trial, whole=False)) / trial.noise_sd
        return np.array([scores, shocks.true_shocks(trial)] if "a" in names else [scores])

    shocks.read(state)
    here = residuals(np.zeros(count), still)
    root = np.sqrt(curvatures(here[0], system.quiet))

    def slopes(move: Floats, fields: Floats) -> Floats:
        change = residuals(_NUDGE * move, _NUDGE * fields)
        change -= here
        change[0] *= root
        return np.divide(change, _NUDGE, out=change)

    def against(name: str, change: Floats) -> Floats:
        """The curvature between each cell of a field and the direction last given to `slopes`."""
        by_mean = change[0] * root / -state.noise_sd
        return by_mean.sum(axis=0) if name == "mu" else shocks.slopes_in_a(nudged, by_mean, change[1])

    nudged = space.trial(state)
    cells, cross, shear = still[:, 0].copy(), np.zeros((count, *still[:, 0].shape)), np.zeros((count, *still.shape))
    prior = np.diag(1 / (space.prior_widths * space.prior_widths))
    for i, name in reversed(list(enumerate(names))):
        # Row sums stand in for the curvature among a field's cells: exactly for mu, and on the safe side for a.
        everywhere = still.copy()
        everywhere[i, 1] = 1.0
        cells[i] = averaged("cells", np.abs(against(name, slopes(np.zeros(count), everywhere))), i)
        field, pulls = Conditioned(system, name, state, reference[i], cells[i]), []
        for j in range(count):
            cross[j, i] = averaged("cross", against(name, slopes(units[j], shear[j])), (j, i))
            shear[j, i] = -field.colour(field.whiten(np.array([cross[j, i]] * 2)))
            moved = State(state.values | {f"variance_{name}": reference[i]}, {name: shear[j, i]})
            pulls.append(prior_slopes(system, name, moved).ravel())
        prior -= np.array([[dot(pull, each.ravel()) for each in shear[:, i]] for pull in pulls]).reshape(count, count)
    rows: list[Any] = [slopes(units[j], shear[j]).astype(np.float32).ravel() for j in range(count)]
    for i in range(count):
        for j in range(i + 1):
            prior[i, j] = prior[j, i] = prior[i, j] + dot(rows[i], rows[j])
    if count and space.coordinates[0][0] in NOISES:
        prior[0, 0] += np.count_nonzero(system.quiet == 0) / 4  # from the densities' factors 1 / sd
    return Metric(reference, cells, cross, shear, averaged("mass", prior))
