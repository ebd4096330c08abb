"""Point estimates and their errors, also of a model that subsamples its likelihood or adapts a part of itself."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density, Likelihood, Maximum
from ensemble.inference.optimisers import Mode, bfgs, newton, precision_at
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats

_ROUNDS = 15
_SETTLED = 0.01  # gain in log density; it is a move of about 0.14 standard deviations
_REFINEMENTS, _NEAR_ENOUGH = 3, 0.5  # the gain of a move of one standard deviation
_FLAT = 1e-3  # a precision below which a coordinate has no standard error


class Estimate(NamedTuple):
    density: Density
    """Of the model as it is after the last round."""
    mode: Mode

    @property
    def values(self) -> dict[str, float]:
        return self.density.values(self.mode.point.position)


def maximise(model: Likelihood, values: Values, *, priors: bool, prepared: bool = False) -> Estimate:
    """Maximise, then adapt and subsample the model at the maximum, in turns until the maximum stays put.

    A model that is `prepared` has been adapted for good, and is subsampled near the starting values already.
    """
    if not priors and (maximum := model.global_maximum()) is not None:
        return _estimate_at(model, maximum)
    adapting = model.adapts and not prepared
    model = model.for_search()
    mode = None
    for round_ in range(_ROUNDS):
        previous_model = model
        if adapting and round_ > 0:
            model = model.adapted(values)
        if round_ > 0 or not prepared:
            model = model.subsampled(values)
        density = model.density(priors=priors)
        start = density.position(values)
        at_start = density(start)
        continued = bfgs(density, at_start, mode.precision) if mode and model.subsamples else None
        if continued and not continued.converged:
            start, continued = continued.point.position, None
        # Far from where it was subsampled a likelihood is rough, so the first rounds stop early.
        rough = round_ < 2 and model.subsamples
        mode = continued or newton(density, start, steps=8 if rough else 200, rough=rough)
        values = density.values(mode.point.position)

        gain = mode.point.log_density - at_start.log_density
        settled = round_ > 0 and gain < _SETTLED
        exact = not model.subsamples or (round_ > 0 and model is previous_model)
        if mode.converged and (settled or (exact and not adapting)):
            if continued or rough:
                mode = mode._replace(precision=precision_at(density, mode.point))
            return Estimate(density, mode)
    assert mode is not None
    return Estimate(density, mode._replace(converged=False))


def _estimate_at(model: Likelihood, maximum: Maximum) -> Estimate:
    """A parameter on an edge has no curvature, and so gets no standard error."""
    density = model.density(priors=False)
    point = density(density.position(maximum.values))
    smooth = np.array([each.name not in maximum.on_edges for each in density.free], float)
    precision = precision_at(density, point) * np.outer(smooth, smooth)
    return Estimate(density, Mode(point, precision, converged=maximum.finite and point.log_density > -math.inf))


def find_mode(model: Likelihood, near: Values | None = None) -> Estimate:
    """The posterior mode, with a density that is ready to be sampled. The search starts `near` these values."""
    start = {each.name: each.first_guess() for each in model.parameters}
    for each in model.parameters:
        if near and not each.fixed and each.support.contains(near.get(each.name, math.nan)):
            start[each.name] = near[each.name]
    estimate = maximise(model, start, priors=True)
    for _ in range(_REFINEMENTS):
        if (refined := estimate.density.model.refined(estimate.values)) is estimate.density.model:
            break
        density = refined.density(priors=True)
        before = density(estimate.mode.point.position)
        moved = bfgs(density, before, estimate.mode.precision)
        mode = estimate.mode._replace(point=moved.point) if moved.converged else newton(density, moved.point.position)
        estimate = Estimate(density, mode)
        if mode.point.log_density - before.log_density < _NEAR_ENOUGH:
            break
    model = estimate.density.model.for_sampler(estimate.values)
    return estimate._replace(density=model.density(priors=True))


def at_limits(estimate: Estimate) -> dict[str, float]:
    """The estimate, with each parameter on its closed limit if the likelihood is as high there."""
    model = estimate.density.model
    values = estimate.values
    for each in estimate.density.free:
        moved = values | {each.name: each.limits.lower}
        if each.closed and model.log_likelihood(moved)[0] > model.log_likelihood(values)[0] - 1e-6:
            values = moved
    return values


def standard_errors(estimate: Estimate, derive: Callable[[Values], Values]) -> dict[str, float]:
    """Of the parameters and derived quantities, from the curvature at the maximum, by the delta method.

    A parameter that the data drive to a limit, or leave flat, has none: it reads NaN, and the others' errors
    are those with it held there.
    """
    density, mode = estimate
    position = mode.point.position
    flat = np.diag(mode.precision) < _FLAT
    curved = np.flatnonzero(~flat)
    scale = mode._replace(precision=mode.precision[np.ix_(curved, curved)]).scale()

    def quantities_at(position: Floats) -> dict[str, float]:
        values = density.values(position)
        return values | dict(derive(values))

    names = list(quantities_at(position))
    jacobian = np.zeros((len(names), len(curved)))
    for column, shift in enumerate(1e-6 * np.eye(len(position))[curved]):
        above = quantities_at(position + shift)
        below = quantities_at(position - shift)
        jacobian[:, column] = [(above[name] - below[name]) / 2e-6 for name in names]
    errors = {}
    for name, row in zip(names, jacobian, strict=True):
        loadings = (row[:, None] * scale).sum(axis=0)
        errors[name] = math.sqrt((loadings**2).sum())
    return errors | {each.name: math.nan for each, held in zip(density.free, flat, strict=True) if held}
