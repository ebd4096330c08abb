"""The maximum of a density and its curvature there, by damped Newton steps.

SciPy's optimisers go through BLAS, whose last bits depend on the processor; every chain starts from here.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.errors import InputError
from ensemble.inference.density import Density, Point
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import cholesky, invert_lower, times

_DELTA = 1e-4
_LONGEST_STEP = 2.0


class Peak(NamedTuple):
    point: Point
    precision: Floats
    """Minus the Hessian."""
    converged: bool

    def scale(self, least: float = 0.0) -> Floats:
        """A matrix S with S S' the covariance, after adding at least `least` to the precision's diagonal."""
        return _inverse_root(self.precision, least)


def maximise(density: Density, position: Floats, *, tolerance: float = 1e-7, steps: int = 200) -> Peak:
    """Climb until a step gains less than `tolerance` in log density."""
    point = density(position)
    if point.log_density == -math.inf:
        start = ", ".join(f"{name} = {value:.4g}" for name, value in density.values(position).items())
        raise InputError(
            f"the catalog is impossible at the starting values ({start}). Check the fixed values and limits "
            "in [priors]."
        )
    damping = 0.0
    for _ in range(steps):
        gradient, precision = _derivatives(density, point)
        for _ in range(40):
            scale = _inverse_root(precision, damping)
            step = times(scale, times(scale.T.copy(), gradient))
            if np.abs(step).max(initial=0.0) <= _LONGEST_STEP:
                trial = density(point.position + step)
                if trial.log_density >= point.log_density or (step * gradient).sum() < tolerance:
                    break
            damping = max(4 * damping, 1e-6 * np.abs(gradient).max())
        else:
            return Peak(point, precision, False)
        gain, damping = trial.log_density - point.log_density, damping / 16
        point = trial if gain > 0 else point
        if gain < tolerance:
            return Peak(point, _derivatives(density, point)[1], True)
    return Peak(point, precision, False)


def follow(density: Density, position: Floats, precision: Floats) -> Peak | None:
    """As `maximise`, from a curvature known near here and at a gradient a step; None if that stops working.

    The curvature is updated by BFGS, so the result's is only approximate.
    """
    point = density(position)
    for _ in range(30):
        if point.gradient is None or point.log_density == -math.inf:
            return None
        scale = _inverse_root(precision, 0.0)
        step = times(scale, times(scale.T.copy(), point.gradient))
        if (step * point.gradient).sum() < 1e-7:
            return Peak(point, precision, True)
        trial = density(point.position + step)
        if trial.gradient is None or np.abs(step).max() > _LONGEST_STEP or trial.log_density < point.log_density - 1e-4:
            return None
        change, expected = point.gradient - trial.gradient, times(precision, step)
        if min((change * step).sum(), (expected * step).sum()) <= 0:
            return None
        precision = precision + np.outer(change, change) / (change * step).sum()
        point, precision = trial, precision - np.outer(expected, expected) / (expected * step).sum()
    return None


def measured(density: Density, peak: Peak) -> Peak:
    """With the curvature by differences."""
    return peak._replace(precision=_derivatives(density, peak.point)[1])


def _inverse_root(precision: Floats, ridge: float) -> Floats:
    """(L^-1)' for L L' = precision + ridge, with the ridge raised until that is positive definite."""
    identity = np.eye(len(precision))
    while not np.isfinite(lower := cholesky(precision + ridge * identity)).all():
        ridge = max(4 * ridge, 1e-9)
    return invert_lower(lower).T.copy()


def _derivatives(density: Density, point: Point) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian, by central differences where the model gives none."""
    shifts = _DELTA * np.eye(len(point.position))

    def gradient(at: Point) -> Floats:
        if at.gradient is not None:
            return at.gradient
        rises = [density(at.position + shift)[1] - density(at.position - shift)[1] for shift in shifts]
        return np.nan_to_num(np.array(rises) / (2 * _DELTA), posinf=0.0, neginf=0.0)

    rows = [gradient(density(point.position - s)) - gradient(density(point.position + s)) for s in shifts]
    precision = np.array(rows).reshape(shifts.shape) / (2 * _DELTA)
    return gradient(point), (precision + precision.T) / 2
