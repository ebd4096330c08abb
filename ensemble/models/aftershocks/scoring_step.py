"""One step of the priors' regression, covariance and constants towards their posterior mode."""

from dataclasses import replace

import numpy as np

from ensemble.kernels.jit import Bools, Floats
from ensemble.kernels.linalg import cholesky, invert_lower, matmul, matvec
from ensemble.models.aftershocks.covariates import COVARIATES, NAMES
from ensemble.models.aftershocks.evidence import Scores, constants_at, coordinates_of
from ensemble.models.aftershocks.kernels.records import Constants
from ensemble.models.aftershocks.priors import LearnedPriors

_DIRECTIONAL = "stretch_east", "stretch_northeast", "offset_east", "offset_north"
"""Their means are 0, and they are correlated with nothing."""
_CONSTANT_SPREADS = dict.fromkeys(Constants._fields, 0.3) | {"c": 1.0, "secondary_c": 1.0, "concentration": 1.0}
_FRESH_WEIGHT, _LEARNED_WEIGHT = 5.0, 60.0
"""The start weighs as much as so many sequences whose parameters are known: first guesses, or learned priors."""
_LONGEST_STEP = 0.8


def free_coefficients() -> Bools:
    """(parameter, covariate)"""
    free = np.ones((len(NAMES), len(COVARIATES)), bool)
    free[[NAMES.index(name) for name in _DIRECTIONAL]] = False
    return free


def _free_covariances() -> Bools:
    correlated = np.array([name not in _DIRECTIONAL for name in NAMES])
    return np.tril(np.outer(correlated, correlated) | np.eye(len(NAMES), dtype=bool))


def scoring_step(
    priors: LearnedPriors, start: LearnedPriors, scores: Scores, covariates: Floats, share: float
) -> LearnedPriors:
    """The sum of the outer products of the sequences' scores stands in for the Hessian.

    The covariance L L' moves to L (I + D) (I + D)' L', with D lower triangular, and so stays positive definite.
    """
    in_regression, in_covariance = free_coefficients(), _free_covariances()
    lower = cholesky(priors.covariance)
    upper = lower.T.copy()
    by_sequence = np.hstack(
        [
            (scores.d_mean[:, :, None] * covariates[:, None, :])[:, in_regression],
            np.array([2 * matmul(matmul(upper, each), lower)[in_covariance] for each in scores.d_covariance]),
            scores.d_constants,
        ]
    )
    gradient, precision, unit = _pull_to_start(priors, start, lower)
    hessian = matmul(by_sequence.T.copy(), by_sequence.copy()) + np.diag(precision)
    whitening = invert_lower(cholesky(hessian))
    step = matvec(whitening.T.copy(), matvec(whitening, by_sequence.sum(axis=0) + gradient))
    step *= min(share, _LONGEST_STEP / np.abs(step / unit).max())

    of_regression, of_covariance, of_constants = np.split(step, np.cumsum([in_regression.sum(), in_covariance.sum()]))
    coefficients, change = priors.coefficients.copy(), np.eye(len(NAMES))
    coefficients[in_regression] += of_regression
    change[in_covariance] += of_covariance
    moved = matmul(lower, change)
    return replace(
        priors,
        coefficients=coefficients,
        covariance=matmul(moved, moved.T.copy()),
        constants=constants_at(coordinates_of(priors.constants) + of_constants),
    )


def _pull_to_start(priors: LearnedPriors, start: LearnedPriors, lower: Floats) -> tuple[Floats, Floats, Floats]:
    """The hyperprior's gradient and precision; and for each coordinate, what would be a long step."""
    in_regression, in_covariance = free_coefficients(), _free_covariances()
    is_learned = len(start.past.time) > 0
    weight = _LEARNED_WEIGHT if is_learned else _FRESH_WEIGHT

    spread = np.sqrt(start.covariance.diagonal())[:, None] * np.ones(len(COVARIATES))
    # Another network may differ in everything, but hardly in how things depend on the covariates.
    coefficient_spread = spread * np.where(np.arange(len(COVARIATES)) == 0, 1.0, 0.15 if is_learned else 1.0)
    coefficient_precision = 1 / coefficient_spread[in_regression] ** 2
    of_regression = coefficient_precision * (start.coefficients - priors.coefficients)[in_regression]

    whitening = invert_lower(lower)
    whitened_start = matmul(matmul(whitening, start.covariance), whitening.T.copy())
    of_covariance = weight * (whitened_start - np.eye(len(NAMES)))[in_covariance]
    covariance_precision = weight * (1 + whitened_start.diagonal()[:, None] * np.ones(len(NAMES)))[in_covariance]

    constant_spread = np.array([_CONSTANT_SPREADS[name] for name in Constants._fields])
    constant_precision = 1 / (constant_spread * (0.3 if is_learned else 1.0)) ** 2
    of_constants = constant_precision * (coordinates_of(start.constants) - coordinates_of(priors.constants))
    return (
        np.concatenate([of_regression, of_covariance, of_constants]),
        np.concatenate([coefficient_precision, covariance_precision, constant_precision]),
        np.concatenate([3 * spread[in_regression], np.ones(len(of_covariance)), 1.5 * constant_spread]),
    )
