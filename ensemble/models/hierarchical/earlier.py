"""One period's posterior as the next period's prior, converted if the step's length changes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.catalog.durations import parse_timestamp
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter
from ensemble.inference.priors import LogNormal, Normal, Prior
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.gridding import GriddedCatalog
from ensemble.models.hierarchical.stability import scale_behind, scale_of
from ensemble.models.hierarchical.system import NOISES, CellPrior

_LEVEL_CHANGE = Normal(mean=0, sd=0.5)
_MEMORY_CHANGE = LogNormal(median=0.006, sigma=0.7)
"""Of variance_a. Scaled weights hardly notice a large one, so the default's heavy tail would come through."""
_POWERS = {"variance_strain": 1, "variance_growth": 3, "variance_cycle": 1, "variance_conjugate": 1}
"""A variance per step grows with this power of the step's length."""


def inherit(
    tree: xr.DataTree,
    path: Path,
    observations: Observations,
    gridded: GriddedCatalog,
    parameters: Sequence[Parameter],
    cell_priors: Mapping[str, CellPrior],
    *,
    stable: bool,
) -> tuple[list[Parameter], dict[str, CellPrior]]:
    """The default priors, replaced wherever the earlier store has the same term.

    The earlier mu and a become the centres of the new ones. Their levels, variances and couplings then describe
    the change between the periods, about which the earlier period says nothing.
    """
    _check(tree, path, observations, gridded)
    fields = tree["fields"].to_dataset()
    posterior = tree["posterior"]
    ratio = gridded.step / fields.attrs["step_days"]
    draws = {name: posterior[name].to_numpy().ravel() for name in posterior.attrs["names"]}

    def cells(name: str) -> Floats:
        return gridded.to_cells(fields[name].to_numpy()).reshape(-1, gridded.lattice.size).astype(float)

    samples = {name: draws[name] * ratio**power for name, power in _POWERS.items() if name in draws}
    samples |= {name: draws[name] for name in NOISES}
    priors: dict[str, Prior] = {"mu_level": _LEVEL_CHANGE}
    by_cell = {}
    total_variance = float(np.mean(draws[NOISES[0]] + draws[NOISES[1]]))
    if "a" in fields:
        a = cells("a")
        names = [f"a_{each}" for each in gridded.lattice.directions]
        # It is the weights in force that are converted: after any scaling, taken as that of a typical cell.
        weights = np.array([a.mean(axis=1), *(draws[name] for name in names)])
        if fields.attrs["stable"]:
            scale = scale_of(weights.mean(axis=1))
            a, weights = a * scale, weights * scale
        own, whole = weights[0], weights.sum(axis=0)
        memory = np.clip(own, 0.05, 0.95)
        # Both a cell's own memory and that of a uniform field decay as before, and the variance stays.
        converted = np.array([_power(own, ratio), *(weights[1:] * _secant(own, whole, ratio))])
        scale = scale_behind(converted.mean(axis=1)) if stable else np.ones(1)
        level, *neighbours = converted / scale
        samples |= dict(zip(names, neighbours, strict=True))
        stationary = draws["variance_short_term"] / (1 - memory * memory)
        samples["variance_short_term"] = stationary * (1 - _power(memory, 2 * ratio))
        total_variance += float(stationary.mean())
        departures = (a - own[:, None]) * (_secant(own, own, ratio) / scale)[:, None]
        by_cell["a_0"] = _fitted_normals(departures + level.mean())
        priors["variance_a"] = _MEMORY_CHANGE
        priors["a_level"] = Normal(mean=0, sd=max(float(level.std()), 0.01))
    mu = cells("mu")
    earlier_mu = _fitted_normals(mu)
    centre = _same_rate(earlier_mu.mean, float(fields["limit"][-1]), math.sqrt(total_variance), ratio)
    by_cell["mu_0"] = CellPrior(centre, earlier_mu.sd)
    if "mu_0" not in cell_priors:
        priors["mu_level"] = Normal(mean=float(centre.mean()), sd=math.hypot(0.5, mu.mean(axis=1).std()))
    if "beta" in fields:
        by_cell["beta"] = _fitted_normals(cells("beta") * ratio)
    if abs(_gap(tree, observations)) <= gridded.step:
        for name in ("short_term", "strain", "cycle", "conjugate"):
            if f"last_{name}" in fields:
                last = cells(f"last_{name}")
                if name == "strain":  # an event in the last step has released it
                    had_event = ~np.isnan(gridded.to_cells(fields["magnitude"][-1].to_numpy()))
                    last = np.where(had_event, 0.0, last)
                by_cell[f"{name}_0"] = _fitted_normals(last)
    priors |= {name: _matched(name, sample) for name, sample in samples.items()}
    changed = [replace(each, prior=priors.get(each.name, each.prior)) for each in parameters]
    return changed, {name: by_cell.get(name, default) for name, default in cell_priors.items()}


def _check(tree: xr.DataTree, path: Path, observations: Observations, gridded: GriddedCatalog) -> None:
    if "fit" not in tree.attrs["stages"] or tree.attrs["job"]["model"]["name"] != "hierarchical":
        raise InputError(f"model.earlier: {path} holds no finished fit of hierarchical. Run that job to its end.")
    fields = tree["fields"].to_dataset()
    axes = gridded.axes()
    if fields["mu"].dims[2:] != gridded.dims or not all(np.array_equal(fields[d], axes[d][1]) for d in gridded.dims):
        raise InputError(f"model.earlier: {path} has another grid. Give both jobs the same region, cell and depths.")
    if tree.attrs["job"]["catalog"].get("time_unit") != observations.events.time_unit:
        raise InputError(f"model.earlier: {path} counts time in another way. Give both jobs the same time_unit.")
    if _gap(tree, observations) < -1e-9:
        raise InputError(
            f"model.earlier: {path} ends after this job's catalog.start, so events would count twice. Start this "
            "job where that one ends."
        )


def _gap(tree: xr.DataTree, observations: Observations) -> float:
    """Days from the earlier period's end to this one's start."""
    return -float(observations.days(parse_timestamp(tree.attrs["job"]["catalog"]["end"])))


def _fitted_normals(draws: Floats) -> CellPrior:
    return CellPrior(draws.mean(axis=0), draws.std(axis=0).clip(1e-9))


def _matched(name: str, sample: Floats) -> Prior:
    if np.ptp(sample) == 0:
        return float(sample[0])
    if not name.startswith("variance_"):
        return Normal(mean=float(sample.mean()), sd=float(sample.std()))
    logs = np.array([*map(math.log, sample.tolist())])
    return LogNormal(median=math.exp(logs.mean()), sigma=float(logs.std()))


def _power(memory: Floats, ratio: float) -> Floats:
    """memory^ratio, continued in a straight line below 0.05, where it is steep or undefined."""
    return np.array([math.pow(x, ratio) if x > 0.05 else x * math.pow(0.05, ratio - 1) for x in memory.tolist()])


def _secant(one: Floats, other: Floats, ratio: float) -> Floats:
    other = np.where(abs(other - one) < 1e-6, one + 1e-6, other)
    return (_power(other, ratio) - _power(one, ratio)) / (other - one)


def _same_rate(mu: Floats, limit: float, sd: float, ratio: float) -> Floats:
    """The mu that keeps the probability per day of an event above the earlier limit."""
    from scipy.special import log_ndtr, ndtri_exp

    return limit - sd * ndtri_exp(ratio * log_ndtr(((limit - mu) / sd).clip(-30, 30)))
