"""Point estimates of a model whose likelihood is anchored, or that adapts a part of itself."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ensemble.inference.density import Anchored, Density, Likelihood, density_of
from ensemble.inference.maximise import Peak, follow, maximise, measured
from ensemble.inference.parameters import Values

_ROUNDS = 15
_SETTLED = 0.01  # gain in log density; it is a move of about 0.14 standard deviations


class Estimate(NamedTuple):
    density: Density
    """Of the model as it is after the last round."""
    peak: Peak

    @property
    def values(self) -> dict[str, float]:
        return self.density.values(self.peak.point.position)


def climb(
    model: Likelihood,
    values: Values,
    *,
    priors: bool,
    adapt: Callable[[Any, Values], Any] | None = None,
    ready: bool = False,
) -> Estimate:
    """Maximise, then adapt and anchor the model at the maximum, in turns until the maximum stays put.

    A model that is `ready` is anchored near the starting values already.
    """
    peak = None
    for round_ in range(_ROUNDS):
        before = model
        if round_ or not ready:
            model = anchored(adapt(model, values) if adapt and round_ else model, values)
        density = density_of(model, priors=priors)
        start = density.position(values)
        # Far from its anchor a likelihood is rough, so the first rounds stop early.
        followed = follow(density, start, peak.precision) if peak and isinstance(model, Anchored) else None
        peak = followed or maximise(density, start, steps=8 if round_ < 2 and isinstance(model, Anchored) else 200)
        values = density.values(peak.point.position)
        gain = peak.point.log_density - density(start).log_density
        unchanging = adapt is None and (not isinstance(model, Anchored) or (model is before and round_ > 0))
        if peak.converged and (unchanging or (gain < _SETTLED and round_ > 0)):
            return Estimate(density, measured(density, peak) if followed else peak)
    assert peak is not None
    return Estimate(density, peak._replace(converged=False))


def polish(estimate: Estimate) -> Estimate:
    model = estimate.density.model
    if not isinstance(model, Anchored):
        return estimate
    return estimate._replace(density=density_of(model.polished(estimate.values), priors=estimate.density.priors))


def at_limits(estimate: Estimate) -> dict[str, float]:
    """The estimate, with each parameter on its closed limit if the likelihood is as high there."""
    values, model = estimate.values, estimate.density.model
    for each in estimate.density.free:
        moved = values | {each.name: each.limits.lower}
        if each.closed and model.log_likelihood(moved)[0] > model.log_likelihood(values)[0] - 1e-6:
            values = moved
    return values


def anchored(model: Any, values: Values) -> Any:
    return model.anchored(values) if isinstance(model, Anchored) else model


def exact_log_likelihood(model: Likelihood, values: Values) -> float:
    return float(model.exact_log_likelihood(values) if isinstance(model, Anchored) else model.log_likelihood(values)[0])


def standard_errors(estimate: Estimate, derive: Callable[[Values], Values]) -> dict[str, float]:
    """Of the parameters and derived quantities, from the curvature at the maximum, by the delta method.

    A parameter that the data drive to a limit, or leave flat, has none: it reads NaN, and the others' errors
    are those with it held there.
    """
    density, peak = estimate
    position = peak.point.position
    held = np.diag(peak.precision) < 1e-3
    kept = np.flatnonzero(~held)
    scale = peak._replace(precision=peak.precision[np.ix_(kept, kept)]).scale()

    def everything(at: Any) -> dict[str, float]:
        values = density.values(at)
        return values | dict(derive(values))

    names = list(everything(position))
    slopes = np.zeros((len(names), len(kept)))
    for column, shift in enumerate(1e-6 * np.eye(len(position))[kept]):
        above, below = everything(position + shift), everything(position - shift)
        slopes[:, column] = [(above[name] - below[name]) / 2e-6 for name in names]
    errors = {
        name: math.sqrt((((row[:, None] * scale).sum(axis=0)) ** 2).sum())
        for name, row in zip(names, slopes, strict=True)
    }
    return errors | {each.name: math.nan for each, flat in zip(density.free, held, strict=True) if flat}
