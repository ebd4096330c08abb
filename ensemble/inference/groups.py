"""Estimates and draws as groups of the store."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ensemble.inference.diagnostics import SUPERCHAINS, are_many_and_short, diagnose, has_converged
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.inference.sampler import Draws
from ensemble.kernels.jit import Floats
from ensemble.variables import Variable, dataset, variable

Groups = dict[str, xr.Dataset]
"""Groups of a store, by name."""
DRAWS = "chain", "draw"
_PRIOR_QUANTILES = 50
_ROUGH = 0.1  # standard error of a log evidence


def mle_group(
    quantities: Sequence[Parameter | Quantity],
    values: Values,
    errors: Values,
    log_likelihood: float,
    *,
    free: int,
    events: int,
    converged: bool,
) -> xr.Dataset:
    """`free` counts the parameters that `log_likelihood` was maximised over."""
    estimates = {}
    for each in quantities:
        error = f"{each.name}_standard_error"
        estimates[each.name] = variable((), values[each.name], each.long_name, each.units, ancillary_variables=error)
        estimates[error] = variable((), errors[each.name], f"standard error of {each.name}", each.units)
    return dataset(
        {"converged": converged, "free_parameters": free, "names": [each.name for each in quantities]},
        **estimates,
        log_likelihood=variable((), log_likelihood, "maximum log-likelihood"),
        aic=variable((), 2 * free - 2 * log_likelihood, "Akaike information criterion"),
        bic=variable((), free * math.log(events) - 2 * log_likelihood, "Bayesian information criterion"),
    )


def posterior_group(
    quantities: Sequence[Parameter | Quantity], draws: Mapping[str, Floats], *, in_superchains: bool = False
) -> xr.Dataset:
    """Draws shaped (chain, draw). Diagnostics and priors go into each variable's attributes.

    `in_superchains` says that the chains of a superchain began at one point.
    """
    variables = {}
    for each in quantities:
        attrs: dict[str, object] = {}
        if isinstance(each, Parameter) and not each.fixed:
            levels = (np.arange(_PRIOR_QUANTILES) + 0.5) / _PRIOR_QUANTILES
            attrs["prior"] = each.distribution.model_dump(exclude_none=True)
            attrs["prior_quantiles"] = [each.prior_quantile(level) for level in levels.tolist()]
        if attrs or np.ptp(draws[each.name]):
            attrs |= diagnose(draws[each.name], in_superchains=in_superchains)
        variables[each.name] = variable(DRAWS, draws[each.name], each.long_name, each.units, **attrs)
    names = [each.name for each in quantities]
    shape = draws[names[0]].shape
    described: dict[str, object] = {"names": names}
    if in_superchains and are_many_and_short(*shape):
        note = f"The chains are many and short, so R-hat is nested R-hat, of {SUPERCHAINS} superchains."
        described |= {"superchains": SUPERCHAINS, "notes": [note]}
    return dataset(described, **variables, **draw_axes(*shape))


def stats_group(chains: Sequence[Draws], attrs: dict[str, object], **more: Variable) -> xr.Dataset:
    return dataset(
        attrs,
        lp=variable(DRAWS, [chain.log_density for chain in chains], "log posterior density, as sampled"),
        acceptance_rate=variable(DRAWS, [chain.acceptance for chain in chains], "mean chance of acceptance"),
        diverging=variable(DRAWS, [chain.diverging for chain in chains], "whether a trajectory diverged"),
        **more,
        **draw_axes(len(chains), len(chains[0].positions)),
    )


def evidence_group(
    value: float, error: float, method: str = "bridge sampling", remedy: str = "fit.draws"
) -> xr.Dataset:
    attrs: dict[str, object] = {"method": method}
    if error > _ROUGH:
        attrs["warnings"] = [f"The log evidence is uncertain by {error:.2g}. Raise {remedy}."]
    return dataset(
        attrs,
        log_evidence=variable((), value, "log marginal likelihood"),
        standard_error=variable((), error, "Monte Carlo standard error of log_evidence"),
    )


def draw_axes(chains: int, draws: int) -> dict[str, Variable]:
    return {
        "chain": variable("chain", np.arange(chains), "chain"),
        "draw": variable("draw", np.arange(draws), "draw"),
    }


def draws_of(groups: Groups | xr.DataTree) -> list[dict[str, float]]:
    """The posterior's draws, one chain after another; or the maximum-likelihood estimate alone."""
    group = groups["posterior" if "posterior" in groups else "mle"]
    columns = {name: group[name].to_numpy().ravel().tolist() for name in group.attrs["names"]}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def chains_converged(groups: Groups) -> bool:
    """True also if there are none."""
    if "posterior" not in groups:
        return True
    checks = [each.attrs for each in groups["posterior"].data_vars.values() if "r_hat" in each.attrs]
    return all(has_converged(each["r_hat"], each["ess_bulk"], each["ess_tail"]) for each in checks)
