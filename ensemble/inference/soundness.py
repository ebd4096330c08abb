"""Signs, seen early, that a fit has failed. Such a fit is never simulated."""

import math
from collections.abc import Sequence

import numpy as np

from ensemble.errors import FitError
from ensemble.inference.estimate import Estimate
from ensemble.inference.parameters import Parameter, Values
from ensemble.inference.priors import Normal
from ensemble.inference.sampler import Draws
from ensemble.kernels.linalg import matvec

_ON_THE_LIMIT = 2e-3  # relative distance from it
_IMPLAUSIBLE = 1e-6  # the prior's probability of so large a value
_WORST_LIKELIHOOD_ERROR = 2.0
_STUCK = 0.01  # acceptance rate
_LONG_ENOUGH = 100  # draws, to judge that by
_CAUSES = "Check the catalog for duplicates, wrong magnitudes and gaps, or choose a simpler model."


def check_mode(estimate: Estimate) -> None:
    if stranded := _on_upper_limits(estimate.density.free, estimate.values):
        raise FitError(f"the search for the mode ran into the model's limits, at {_listed(stranded)}", _CAUSES)


def check_subsample(estimate: Estimate) -> None:
    """At a point as far from the mode as a typical draw is. The stored error is measured at the farthest draws."""
    density, mode = estimate
    if not density.model.subsamples:
        return
    signs = np.resize([1.0, -1.0], len(density.free))
    values = density.values(mode.point.position + matvec(mode.scale(ridge=1.0), signs))
    error = abs(density.model.log_likelihood_value(values) - density.model.exact_log_likelihood(values))
    if error > _WORST_LIKELIHOOD_ERROR:
        raise FitError(f"the fast likelihood is off by {error:.2g} log units within the posterior", _CAUSES)


def check_chains(chains: Sequence[Draws]) -> None:
    for number, chain in enumerate(chains):
        if len(chain.acceptance) >= _LONG_ENOUGH and np.mean(chain.acceptance) < _STUCK:
            raise FitError(f"chain {number} does not move: it refuses over 99% of its steps", _CAUSES)


def check_point_estimate(parameters: Sequence[Parameter], values: Values, events: int) -> None:
    """Whether a maximum-likelihood estimate, which no prior holds back, is fit to forecast from."""
    free = [each for each in parameters if not each.fixed]
    remedy = 'Set fit.method = "mcmc", where the priors make up for that.'
    if events <= len(free):
        raise FitError(
            f"{events:,} fitted event{'' if events == 1 else 's'} cannot fix {len(free)} parameters by maximum "
            f"likelihood, so no forecast is made from them",
            remedy,
        )
    # A scale may go to its limit, as that of a taper does where there is none. Most exponents may not.
    exponents = [each for each in free if isinstance(each.distribution, Normal) and not each.tame_at_upper_limit]
    if stranded := _on_upper_limits(exponents, values):
        raise FitError(
            f"the likelihood has no maximum within the model's limits ({_listed(stranded)}), so no forecast is made "
            f"from it",
            remedy,
        )


def _on_upper_limits(parameters: Sequence[Parameter], values: Values) -> dict[str, float]:
    """Limits that only keep the arithmetic finite, far beyond what the prior allows."""
    return {
        each.name: values[each.name]
        for each in parameters
        if math.isclose(values[each.name], each.limits.upper, rel_tol=_ON_THE_LIMIT)
        and each.distribution.cdf(each.limits.upper * (1 - _ON_THE_LIMIT)) > 1 - _IMPLAUSIBLE
    }


def _listed(values: Values) -> str:
    return ", ".join(f"{name} = {value:.3g}" for name, value in values.items())
