"""The mode of a density and its curvature there, by damped Newton steps or by BFGS.

SciPy's optimisers go through BLAS, whose last bits depend on the processor; every chain starts from here.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ensemble.errors import InputError
from ensemble.inference.density import Density, Point
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, invert_lower, matvec

_DELTA = 1e-4  # of differences
_LEAST_GAIN = 1e-7  # in log density, of a step that is worth taking
_LONGEST_STEP = 2.0
_MOST_BFGS_STEPS = 40
_NEGLIGIBLE = 0.1  # a damping, over the least curvature
GOLDEN = (math.sqrt(5) - 1) / 2


class Mode(NamedTuple):
    point: Point
    precision: Floats
    """Minus the Hessian."""
    converged: bool

    def scale(self, ridge: float = 0.0) -> Floats:
        """A matrix S with S S' the covariance, after adding at least `ridge` to the precision's diagonal."""
        return _inverse_root(self.precision, ridge)


class Peak(NamedTuple):
    at: float
    height: float
    """Of the highest point that a search has tried."""
    middle: float
    """Of the interval that is known to hold the peak."""


def newton(density: Density, position: Floats, *, steps: int = 200, rough: bool = False) -> Mode:
    """Take damped Newton steps until one gains next to nothing.

    A `rough` search takes under half as many evaluations, and the precision of its result is only approximate.
    """
    point = density(position)
    if point.log_density == -math.inf:
        start = ", ".join(f"{name} = {value:.4g}" for name, value in density.values(position).items())
        raise InputError(
            f"the catalog is impossible at the starting values ({start}). Check the fixed values and limits "
            "in [priors]."
        )
    damping = 0.0
    for _ in range(steps):
        gradient = _gradient(density, point)
        precision = precision_at(density, point, one_sided=rough)
        for _ in range(40):
            step = _newton_step(precision, gradient, damping)
            if np.abs(step).max(initial=0.0) <= _LONGEST_STEP:
                trial = density(point.position + step)
                if trial.log_density >= point.log_density or (step * gradient).sum() < _LEAST_GAIN:
                    break
            damping = max(4 * damping, 1e-6 * np.abs(gradient).max())
        else:
            return Mode(point, precision, converged=False)
        damping = damping / 16 if damping > _NEGLIGIBLE * np.diag(precision).min(initial=math.inf) else 0.0
        gain = trial.log_density - point.log_density
        if gain > 0:
            point = trial
        if gain < _LEAST_GAIN:
            return Mode(point, precision if rough else precision_at(density, point), converged=True)
        if not damping:  # the curvature is a good guide, and serves for more steps
            point = bfgs(density, point, precision).point
    return Mode(point, precision, converged=False)


def bfgs(density: Density, point: Point, precision: Floats) -> Mode:
    """From a precision known near here, at one gradient a step, for as long as that works.

    The precision of the result is only approximate.
    """
    for _ in range(_MOST_BFGS_STEPS):
        if point.gradient is None or point.log_density == -math.inf:
            break
        step = _newton_step(precision, point.gradient, 0.0)
        if (step * point.gradient).sum() < _LEAST_GAIN:
            return Mode(point, precision, converged=True)
        if np.abs(step).max() > _LONGEST_STEP:
            break
        trial = density(point.position + step)
        if trial.gradient is None or trial.log_density < point.log_density - 1e-4:
            break
        change, expected_change = point.gradient - trial.gradient, matvec(precision, step)
        curvature, expected_curvature, point = (change * step).sum(), (expected_change * step).sum(), trial
        if min(curvature, expected_curvature) <= 0:
            break
        precision = precision + np.outer(change, change) / curvature
        precision = precision - np.outer(expected_change, expected_change) / expected_curvature
    return Mode(point, precision, converged=False)


def golden_section(function: Callable[[float], float], lower: float, upper: float, steps: int) -> Peak:
    """Of a function with one peak between two ends. It is not evaluated at the ends."""
    left = upper - GOLDEN * (upper - lower)
    right = lower + GOLDEN * (upper - lower)
    at_left, at_right = function(left), function(right)
    for _ in range(steps):
        if at_left >= at_right:
            upper, right, at_right = right, left, at_left
            left = upper - GOLDEN * (upper - lower)
            at_left = function(left)
        else:
            lower, left, at_left = left, right, at_right
            right = lower + GOLDEN * (upper - lower)
            at_right = function(right)
    middle = (lower + upper) / 2
    return Peak(left, at_left, middle) if at_left >= at_right else Peak(right, at_right, middle)


def precision_at(density: Density, point: Point, *, one_sided: bool = False) -> Floats:
    """Minus the Hessian, by differences of the gradient."""
    shifts = _DELTA * np.eye(len(point.position))
    rows = []
    for shift in shifts:
        below = _gradient(density, point if one_sided else density(point.position - shift))
        above = _gradient(density, density(point.position + shift))
        rows.append(below - above)
    precision = np.array(rows).reshape(shifts.shape) / (_DELTA if one_sided else 2 * _DELTA)
    return (precision + precision.T) / 2


def _gradient(density: Density, point: Point) -> Floats:
    """By central differences, if the model gives none."""
    if point.gradient is not None:
        return point.gradient
    differences = [
        density(point.position + shift).log_density - density(point.position - shift).log_density
        for shift in _DELTA * np.eye(len(point.position))
    ]
    return np.nan_to_num(np.array(differences) / (2 * _DELTA), posinf=0.0, neginf=0.0)


def _newton_step(precision: Floats, gradient: Floats, ridge: float) -> Floats:
    scale = _inverse_root(precision, ridge)
    return matvec(scale, matvec(scale.T.copy(), gradient))


def _inverse_root(precision: Floats, ridge: float) -> Floats:
    """(L^-1)' for L L' = precision + ridge, with the ridge raised until that is positive definite."""
    identity = np.eye(len(precision))
    while not np.isfinite(lower := cholesky(precision + ridge * identity)).all():
        ridge = max(4 * ridge, 1e-9)
    return invert_lower(lower).T.copy()
