"""Whether a model's gradient, simulator and intensity agree with its likelihood.

If catalogs are simulated at some parameters, the gradient of their log-likelihood there has mean 0 (Bartlett's first
identity), and so has their number of events less the integral of the intensity.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.model import PointProcess, with_derived
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Values
from ensemble.models.custom.adapter import CustomProcess
from ensemble.models.custom.base import ModelData

_STEP = 1e-5  # of central differences, in unconstrained coordinates
_GRADIENT_TOLERANCE = 1e-3
_MOST_STANDARD_ERRORS = 4.0
_MAX_EVENTS = 10_000


class ModelCheck(NamedTuple):
    """What `check_model` found.

    Attributes
    ----------
    gradient_errors : dict
        For each parameter, the gradient's relative difference from central differences. Empty without a gradient.
    z_scores : dict
        For each statistic of the simulated catalogs that should be 0 on average, its mean in standard errors.

    Examples
    --------
    >>> import ensemble
    >>> events = ensemble.simulate("poisson", {"mu": 1}, start="2020-01-01", end="2020-06-01")
    >>> found = ensemble.check_model(events, "poisson", {"mu": 1})
    >>> found.passed, found.problems
    (True, [])
    """

    gradient_errors: dict[str, float]
    z_scores: dict[str, float]

    @property
    def problems(self) -> list[str]:
        """A sentence for each relative difference above 0.001, and each z-score beyond 4."""
        gradient = [
            f"The gradient by {name} differs from the log-likelihood's own by {error:.2g}, relatively."
            for name, error in self.gradient_errors.items()
            if not error <= _GRADIENT_TOLERANCE
        ]
        simulator = [
            f"In simulated catalogs, {name} is {z:.1f} standard errors from 0."
            for name, z in self.z_scores.items()
            if not abs(z) <= _MOST_STANDARD_ERRORS
        ]
        return gradient + simulator

    @property
    def passed(self) -> bool:
        """Whether there are no `problems`."""
        return not self.problems

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        if self.passed:
            return f"passed: {len(self.gradient_errors)} derivatives, {len(self.z_scores)} statistics of simulations"
        return "\n".join(["FAILED:", *self.problems])


def check(model: PointProcess, values: Values, days: float, catalogs: int, rng: np.random.Generator) -> ModelCheck:
    free = [each for each in model.parameters if each.limits.contains(values[each.name])]
    if not math.isfinite(model.log_likelihood_value(values)):
        raise InputError("check_model: the catalog is impossible at these parameters. Give others.")
    batch = Batch.join(list(model.simulate([(with_derived(model, values), catalogs)], days, _MAX_EVENTS, rng)))
    if batch.capped.any():
        raise InputError(f"check_model: a catalog reached {_MAX_EVENTS:,} events. Give a shorter horizon.")
    batch = batch.where(model.recorded(batch, rng))
    rows = [_statistics(model, free, values, later) for later in _continuations(model.observations, batch, days)]
    z_scores = {name: _z_score(np.array([row[name] for row in rows])) for name in rows[0]}
    return ModelCheck(_gradient_errors(model, free, values), z_scores)


def _gradient_errors(model: PointProcess, free: Sequence[Parameter], values: Values) -> dict[str, float]:
    _, gradient = model.log_likelihood(values)
    if gradient is None:
        return {}
    errors = {}
    for each in free:
        jacobian = each.limits.constrain(each.limits.unconstrain(values[each.name]))[1]
        expected = _derivative(model.log_likelihood_value, each, values)
        # Near a maximum the gradient is 0, and there the difference is judged against 1.
        errors[each.name] = abs(gradient[each.name] * jacobian - expected) / max(1.0, abs(expected))
    return errors


def _statistics(
    model: PointProcess, free: Sequence[Parameter], values: Values, later: Observations
) -> dict[str, float]:
    """Those that should be 0 on average, for one simulated continuation."""
    functions: dict[str, Callable[[Values], float]] = {}
    statistics = {}
    if isinstance(model, CustomProcess):
        continued = model.create(ModelData(later, model.magnitudes))
        functions["log-likelihood"] = lambda at: continued.log_likelihood(at) - model.model.log_likelihood(at)
    if rates := model.rates(with_derived(model, values), later):
        functions["log-likelihood from the intensity"] = lambda at: _from_intensity(model, at, later)
        statistics["the count less the intensity's integral"] = len(rates.regional) - rates.integral[-1]
    for meaning, function in functions.items():
        for each in free:
            statistics[f"the derivative by {each.name} of the {meaning}"] = _derivative(function, each, values)
    return statistics


def _from_intensity(model: PointProcess, values: Values, later: Observations) -> float:
    rates = model.rates(with_derived(model, values), later)
    assert rates is not None
    return float(np.log(rates.regional if rates.local is None else rates.local).sum() - rates.integral[-1])


def _derivative(function: Callable[[Values], float], parameter: Parameter, values: Values) -> float:
    """By the parameter's unconstrained coordinate."""
    centre = parameter.limits.unconstrain(values[parameter.name])
    above, below = (parameter.limits.constrain(centre + step)[0] for step in (_STEP, -_STEP))
    return (function({**values, parameter.name: above}) - function({**values, parameter.name: below})) / (2 * _STEP)


def _z_score(sample: np.ndarray) -> float:
    if np.abs(sample).max() < 1e-4:  # the parameter has no effect, but for rounding
        return 0.0
    with np.errstate(divide="ignore"):
        return float(sample.mean() / (sample.std(ddof=1) / math.sqrt(len(sample))))


def _continuations(observations: Observations, batch: Batch, days: float) -> Iterator[Observations]:
    """The observations, followed by each simulated catalog."""
    known = observations.events
    end = observations.timestamp(observations.duration + days)
    for stop, size in zip(np.cumsum(batch.sizes).tolist(), batch.sizes.tolist(), strict=True):
        new = slice(stop - size, stop)
        events = replace(
            known,
            time=np.append(known.time, observations.timestamp(observations.duration + batch.time[new])),
            longitude=np.append(known.longitude, (batch.longitude[new] + 180) % 360 - 180),
            latitude=np.append(known.latitude, batch.latitude[new]),
            depth=np.append(known.depth, np.full(size, np.nan) if batch.depth is None else batch.depth[new]),
            magnitude=np.append(known.magnitude, batch.magnitude[new]),
        )
        yield replace(observations, events=events, end=end)
