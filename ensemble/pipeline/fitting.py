"""The fit: from a model to the groups /observed_data, /mle, /posterior, /sample_stats and /evidence."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import xarray as xr

from ensemble.catalog.observations import Observations
from ensemble.inference import mcmc
from ensemble.inference.carrying import carry
from ensemble.inference.density import Anchored, Density
from ensemble.inference.evidence import bridge, integrate
from ensemble.inference.fit import Estimate, at_limits, climb, exact_log_likelihood, polish, standard_errors
from ensemble.inference.groups import DRAWS, draws_of, evidence_group, mle_group, posterior_group, spaced, stats_group
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.job.tables import Job
from ensemble.kernels.jit import Floats
from ensemble.models.base import Adaptive, Annotates, Clocked, Covers, Fits, Maps, Model
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import FIT, Stream
from ensemble.store.variables import dataset, places, variable

_ANNOTATED = 100  # draws behind each model's own groups


def fit_model(
    model: Model, job: Job, cluster: Cluster, earlier: Any = None, checkpoints: mcmc.Checkpoints | None = None
) -> dict[str, xr.Dataset]:
    """`earlier` holds the groups of a fit to fewer events, from which the search and the sampler start."""
    before = draws_of(earlier) if earlier is not None else []
    near = {name: float(np.median([draw[name] for draw in before])) for name in before[0]} if before else None
    if earlier is not None and isinstance(model, Adaptive):
        model = cast(Model, model.restored(earlier))
    mode = cluster.call(find_mode, cluster.share(model), near, label="Finding the mode")
    model = cast(Model, mode.density.model)
    groups = {"mle": cluster.call(maximum_likelihood, cluster.share(model), mode.values)}
    if job.fit.method == "mcmc":
        groups |= sample_posterior(mode, job, cluster, earlier, checkpoints)
    if isinstance(model, Annotates):
        groups |= cluster.call(model_groups, cluster.share(model), spaced(draws_of(groups), _ANNOTATED))
    return groups


def find_mode(model: Model, near: Values | None = None) -> Estimate:
    start = {each.name: each.first_guess() for each in model.parameters}
    for each in model.parameters:
        if near and not each.fixed and each.support.lower < near.get(each.name, np.nan) < each.support.upper:
            start[each.name] = near[each.name]
    return polish(climb(model, start, priors=True, adapt=type(model).adapted if isinstance(model, Adaptive) else None))


def maximum_likelihood(model: Model, start: Values) -> xr.Dataset:
    """From the model and the values of `find_mode`."""
    estimate = climb(model, start, priors=False, ready=True)
    values = at_limits(estimate)
    values |= model.derive(values)
    errors = standard_errors(estimate, model.derive)
    log_likelihood = exact_log_likelihood(estimate.density.model, estimate.values)
    count = len(estimate.density.free)
    if model.magnitudes is not None:
        log_likelihood -= model.magnitudes.log_likelihood(values["b_value"])[0]
        count -= any(each.name == "b_value" for each in estimate.density.free)
    sizes = {"free": count, "events": model.observations.targets}
    return mle_group(quantities(model), values, errors, log_likelihood, **sizes, converged=estimate.peak.converged)


def sample_posterior(
    mode: Estimate,
    job: Job,
    cluster: Cluster,
    earlier: Any = None,
    checkpoints: mcmc.Checkpoints | None = None,
) -> dict[str, xr.Dataset]:
    density, model = mode.density, cast(Model, mode.density.model)
    stream = Stream(job.seed) / FIT
    sizes, before = (job.fit.chains, job.fit.draws), _positions(density, earlier)
    if before is not None and not job.fit.evidence and (carried := _carried(mode, before, earlier, sizes, cluster)):
        chains, stats = carried
    else:
        sampler, chains = mcmc.sample(density, mode.peak, *sizes, stream, cluster, before, checkpoints)
        stats = {"local_moves": sampler.step > 0, "steps_per_draw": sampler.repeats}
    tasks = [(cluster.share(density), chain) for chain in chains]
    columns, likelihoods = zip(*cluster.map(describe_chain, tasks), strict=True)
    draws = {name: np.array([column[name] for column in columns]) for name in columns[0]}
    if isinstance(model, Anchored):
        outermost = [density.values(chain.positions[chain.log_density.argmin()]) for chain in chains[:4]]
        errors = cluster.map(likelihood_error, [(cluster.share(model), values) for values in outermost])
        stats["likelihood_error"] = max(errors)
    total = variable(DRAWS, list(likelihoods), "log-likelihood, of the same data as in /mle")
    groups = {
        "posterior": posterior_group(quantities(model), draws),
        "sample_stats": stats_group(chains, stats | {"ranges": _ranges(density)}, total_log_likelihood=total),
    }
    if job.fit.evidence:
        value, error = bridge(density, sampler.shape, chains, stream / 3, cluster)
        groups["evidence"] = evidence_group(value - _magnitude_evidence(model), error)
    return groups


def _positions(density: Density, earlier: Any) -> Floats | None:
    """Of an earlier posterior's draws, if there are enough that this job's priors allow."""
    draws = draws_of(earlier) if earlier is not None else []
    usable = [
        draw
        for draw in draws
        if all(p.support.lower < draw.get(p.name, np.nan) < p.support.upper for p in density.free)
    ]
    return np.array([density.position(draw) for draw in usable]) if len(usable) >= 100 else None


def _ranges(density: Density) -> list[str]:
    return [f"{each.support.lower:.9g} < {each.name} < {each.support.upper:.9g}" for each in density.free]


def _carried(
    mode: Estimate, positions: Floats, earlier: Any, sizes: tuple[int, int], cluster: Cluster
) -> tuple[list[mcmc.Segment], dict[str, Any]] | None:
    """The earlier chains and their attributes, if they can be shifted onto this posterior."""
    stats = earlier["sample_stats"]
    # The stored density is of the earlier coordinates, and those depend on the parameters' ranges.
    if stats.attrs.get("ranges") != _ranges(mode.density) or stats["lp"].shape != sizes:
        return None
    if len(positions) != stats["lp"].size:  # some lay on a limit
        return None
    carried = cluster.call(carry, cluster.share(mode.density), mode.peak, positions, stats["lp"].to_numpy().ravel())
    if carried is None:
        return None
    columns = carried.positions.reshape(*sizes, -1), carried.log_density.reshape(sizes), stats["acceptance_rate"].values
    note = f"The earlier fit's draws were shifted, and fit the new posterior to {carried.error:.1g} log units."
    attrs = {name: stats.attrs[name] for name in ("local_moves", "steps_per_draw")}
    chains = [mcmc.Segment(position, lp, acceptance, 0.0) for position, lp, acceptance in zip(*columns, strict=True)]
    return chains, attrs | {"carry_error": carried.error, "notes": [note]}


def _magnitude_evidence(model: Model) -> float:
    """That of magnitudes which are independent of the history. It is divided out, as their likelihood is in /mle."""
    if (law := model.magnitudes) is None:
        return 0.0
    b_value = next(each for each in model.parameters if each.name == "b_value")
    return integrate(b_value, lambda b: law.log_likelihood(b)[0])


def describe_chain(density: Any, chain: mcmc.Segment) -> tuple[dict[str, list[float]], Any]:
    """The values of its draws, and their log-likelihoods."""
    columns = natural_values(density, chain.positions)
    likelihood = chain.log_density - [density.log_prior(position) for position in chain.positions]
    if (law := density.model.magnitudes) is not None:
        likelihood -= [law.log_likelihood(b_value)[0] for b_value in columns["b_value"]]
    return columns, likelihood


def natural_values(density: Any, positions: Any) -> dict[str, list[float]]:
    rows = [values | dict(density.model.derive(values)) for values in map(density.values, positions)]
    return {name: [row[name] for row in rows] for name in rows[0]}


def likelihood_error(model: Model, values: Values) -> float:
    return abs(model.log_likelihood(values)[0] - exact_log_likelihood(model, values))


def model_groups(model: Annotates, draws: Sequence[Values]) -> Mapping[str, xr.Dataset]:
    return model.annotate(draws)


def quantities(model: Model) -> list[Parameter | Quantity]:
    return [*model.parameters, *model.derived]


def coverage(model: Model, name: str) -> dict[str, Any]:
    """Attributes that say what the stored log-likelihood and evidence are densities of, and per what time."""
    placed = isinstance(model, Maps) and model.observations.region is not None
    usual = ["times", *["places"] * placed, *[f"as {name} counts them"] * isinstance(model, Fits)]
    return {
        "likelihood_covers": list(model.covers) if isinstance(model, Covers) else usual,
        "likelihood_unit_days": model.unit_days if isinstance(model, Clocked) else 1.0,
    }


def observed_data(observations: Observations) -> xr.Dataset:
    events = observations.events
    return dataset(
        None,
        time=variable("event", events.time, "origin time", observations.time_units),
        **places("event", events.longitude, events.latitude),
        depth=variable("event", events.depth, "depth", "km"),
        magnitude=variable("event", events.magnitude, "magnitude, rounded to the step"),
        target=variable("event", observations.time >= 0, "whether the event is fitted, or only history"),
        **{name: variable("event", column, name) for name, column in events.extra.items()},
    )
