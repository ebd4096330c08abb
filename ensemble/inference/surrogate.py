"""A cubic polynomial that stands in for a costly log-likelihood while its posterior is sampled.

With many events a log-likelihood is nearly quadratic, and what is left is nearly cubic. Each derivative is then a
quadratic, which is fitted by least squares to the gradients at some draws. The values there take no part in that
but for a constant, and so they test it.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.density import Density, Likelihood
from ensemble.inference.estimate import Estimate
from ensemble.inference.parameters import Parameter, Values
from ensemble.inference.priors import Normal, Uniform
from ensemble.inference.proposal import StudentTProposal
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, gram, invert_lower, matmul, matvec
from ensemble.streams import Stream

_DRAWS_PER_TERM = 1.6
_MOST_ERROR = 0.03  # root mean square over the posterior, in log units
_LARGEST_CUBIC = 10.0  # it levels off far away, where it could make a false mode
_TASKS = 8


@dataclass(frozen=True, eq=False)
class CubicLikelihood(Likelihood):
    parameters: Sequence[Parameter]
    free: Sequence[Parameter]
    centre: Floats
    whitening: Floats
    """The polynomial is in whitening @ (the free parameters, each on its natural scale, less the centre)."""
    constant: float
    first: Floats
    second: Floats
    third: Floats
    """Its derivatives at the centre. The last is shaped (parameter * parameter, parameter)."""

    def log_likelihood(self, values: Values) -> tuple[float, Values]:
        natural, stretch = _natural(self.free, values)
        x = matvec(self.whitening, natural - self.centre)
        by_second, by_third = matvec(self.second, x), matvec(matvec(self.third, x).reshape(self.second.shape), x)
        cubic = float((by_third * x).sum()) / 6
        damping = 1 / math.sqrt(1 + (cubic / _LARGEST_CUBIC) ** 2)
        value = self.constant + float(((self.first + by_second / 2) * x).sum()) + cubic * damping
        gradient = matvec(self.whitening.T.copy(), self.first + by_second + by_third * (damping**3 / 2)) / stretch
        return value, dict(zip((each.name for each in self.free), gradient.tolist(), strict=True))


def with_surrogate(estimate: Estimate, stream: Stream, executor: Executor) -> Density:
    """The estimate's density with the polynomial for its likelihood; or as it is, if that would be too far off."""
    density, mode = estimate
    free, proposal = density.free, StudentTProposal.at_mode(mode)
    rows, columns = np.triu_indices(len(free))
    positions = proposal.draws(stream.generator(), math.ceil(_DRAWS_PER_TERM * (1 + len(free) + len(rows))))
    draws, log_priors = density.values_and_log_priors(positions)
    tasks = [(executor.share(density), [draws[n] for n in part]) for part in np.array_split(range(len(draws)), _TASKS)]
    table = np.concatenate(list(executor.map(_values_and_gradients, tasks, "Warming up")))
    if not np.isfinite(table).all():
        return density

    natural = np.array([_natural(free, each)[0] for each in draws])
    centre = natural.mean(axis=0)
    scale = cholesky(gram(natural - centre) / len(draws))
    whitening = invert_lower(scale)
    x, gradients = matmul(natural - centre, whitening.T.copy()), matmul(table[:, 1:].copy(), scale)
    terms = np.column_stack([np.ones(len(x)), x, x[:, rows] * x[:, columns]])
    # Draws far out count less, since the polynomial is worst there and the chains seldom go there.
    weight = 1 / (1 + ((x * x).mean(axis=1, keepdims=True) / 2) ** 2)
    fitted = _least_squares(terms * weight, gradients * weight)
    second, third = fitted[1 : 1 + len(free)], np.zeros(3 * (len(free),))
    third[rows, columns] = fitted[1 + len(free) :]
    third[:] = sum(third.transpose(order) for order in permutations(range(3))) / 3
    cubic = CubicLikelihood(
        density.model.parameters,
        free,
        centre,
        whitening,
        0.0,
        fitted[0],
        (second + second.T) / 2,
        third.reshape(-1, len(free)),
    )

    errors = table[:, 0] - [cubic.log_likelihood_value(each) for each in draws]
    log_weights = table[:, 0] + log_priors - proposal.log_densities(positions)
    weights = np.array([math.exp(each) for each in (log_weights - log_weights.max()).tolist()])
    constant = float(np.average(errors, weights=weights))
    if not math.sqrt(np.average((errors - constant) ** 2, weights=weights)) <= _MOST_ERROR:
        return density
    quick = copy.copy(density)
    quick.model = replace(cubic, constant=constant)
    return quick


def _natural(free: Sequence[Parameter], values: Values) -> tuple[Floats, Floats]:
    """Each parameter, or its logarithm if it is a scale; and its derivative by that."""
    pairs = [(values[each.name], isinstance(each.distribution, Normal | Uniform)) for each in free]
    natural = [value if is_linear else math.log(max(value, 1e-300)) for value, is_linear in pairs]
    return np.array(natural), np.array([1.0 if is_linear else value for value, is_linear in pairs])


def _values_and_gradients(density: Density, draws: Sequence[Values]) -> Floats:
    """Rows of the log-likelihood, and of its derivatives on the natural scales."""
    table = np.full((len(draws), 1 + len(density.free)), np.nan)
    for row, values in zip(table, draws, strict=True):
        row[0], derivatives = density.model.log_likelihood(values)
        if derivatives is not None:
            row[1:] = _natural(density.free, values)[1] * [derivatives[each.name] for each in density.free]
    return table


def _least_squares(terms: Floats, targets: Floats) -> Floats:
    transposed = terms.T.copy()
    inverse = invert_lower(cholesky(matmul(transposed, terms)))
    return matmul(inverse.T.copy(), matmul(inverse, matmul(transposed, targets)))
