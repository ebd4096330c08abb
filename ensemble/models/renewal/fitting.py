"""The fit: maximum likelihood, the posterior, the evidence, and the model's own groups."""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.observations import isoformat
from ensemble.core.model import quantities, with_derived
from ensemble.executor import Executor
from ensemble.inference import mcmc
from ensemble.inference.checkpoints import Checkpoints
from ensemble.inference.density import Density
from ensemble.inference.estimate import Estimate, standard_errors
from ensemble.inference.evidence import Evidence, bridge
from ensemble.inference.groups import Groups, draws_of, evidence_group, mle_group, posterior_group, stats_group
from ensemble.inference.optimisers import Mode
from ensemble.inference.parameters import Values
from ensemble.inference.settings import FitTable
from ensemble.io.chronology import ERROR
from ensemble.models.renewal.comparison import comparison_group
from ensemble.models.renewal.filters import assimilate
from ensemble.models.renewal.intervals import intervals_group
from ensemble.models.renewal.model import Renewal
from ensemble.models.renewal.search import first_guess, search
from ensemble.models.renewal.smoothing import dates_and_hazard
from ensemble.models.renewal.stored import StoredFilter, filter_group
from ensemble.streams import Stream

_SEARCH_PARTICLES = 2048  # at most
_FRESH = 0
"""Within the search's stream, the index of the numbers that score its result."""


class RenewalStream(IntEnum):
    SEARCH = 0
    CHAINS = 1
    NOISE = 2
    EVIDENCE = 3
    FILTER = 4
    SMOOTHING = 5
    COMPARISON = 6


class _ChainTarget(NamedTuple):
    density: Density
    mode: Mode
    particles: int
    noise: float
    """The standard deviation of the log-likelihood at the mode."""


def fit(
    model: Renewal,
    settings: FitTable,
    stream: Stream,
    executor: Executor,
    earlier: StoredFilter | None,
    checkpoints: Checkpoints,
) -> Groups:
    free = [each.name for each in model.parameters if not each.fixed]
    few = len(model.rows) < 3
    sampled = settings.method == "mcmc" and bool(free)
    guess = earlier.values if earlier else None
    shared = executor.share(model)
    groups = {}
    if not (few and free):
        groups["mle"] = executor.call(
            maximum_likelihood, shared, guess, stream / RenewalStream.SEARCH, label="Searching"
        )
    if sampled:
        groups |= _posterior(model, guess, settings, stream, executor, checkpoints)
    elif settings.evidence:
        evidence = _likelihood_alone(model, draws_of(groups)[0], stream / RenewalStream.EVIDENCE)
        groups["evidence"] = evidence_group(*evidence, "the likelihood, with every parameter fixed", "model.particles")
    draws = draws_of(groups)
    central = {name: value for name, value in model.medians(draws).items() if name in model.family.names}
    groups["filter"] = executor.call(
        filter_group, shared, central, earlier, stream / RenewalStream.FILTER, label="Filtering"
    )
    if model.record.spread.any() and len(model.rows) > 1:
        groups["filter_comparison"] = executor.call(
            comparison_group, shared, central, stream / RenewalStream.COMPARISON
        )
    groups["intervals"] = intervals_group(model, draws)
    groups |= dates_and_hazard(model, draws, stream / RenewalStream.SMOOTHING, executor)
    groups["dates"].attrs |= {"notes": list(_notes(model)), "warnings": list(_warnings(model, free))}
    return groups


def find_estimate(model: Renewal, guess: Values | None, stream: Stream, *, priors: bool) -> Estimate:
    """Given an earlier estimate as `guess`, the grid is skipped."""
    density = Density(model.marginal(min(model.options.particles, _SEARCH_PARTICLES), stream), priors=priors)
    halvings = 8 if model.record.spread.any() else 20  # with exact dates there is no noise to stop at
    mode = search(density, guess or first_guess(model.family, model.record), grid=guess is None, halvings=halvings)
    if mode.point.log_density == -math.inf:
        distribution = model.family.distribution(density.values(mode.point.position))
        event = assimilate(distribution, model.record, _SEARCH_PARTICLES, stream.generator()).collapsed_at
        raise model.collapse(len(model.rows) - 1 if event is None else event)
    return Estimate(density, mode)


def maximum_likelihood(model: Renewal, guess: Values | None, stream: Stream) -> xr.Dataset:
    estimate = find_estimate(model, guess, stream, priors=False)
    values = with_derived(model, estimate.values)
    errors = standard_errors(estimate, model.derive)
    # Fresh random numbers: the search has favoured the values that its own happened to suit.
    log_likelihood = model.marginal(model.options.particles, stream / _FRESH).log_likelihood(values)[0]
    counts = {"free": len(estimate.density.free), "events": max(1, len(model.rows) - 1)}
    converged = estimate.mode.converged
    group = mle_group(quantities(model), values, errors, log_likelihood, **counts, converged=converged)
    if not converged and values["aperiodicity"] < 0.01:
        group.attrs["notes"] = ["The dates allow equal intervals, so the likelihood is highest with no scatter at all."]
    return group


def _chain_density(model: Renewal, guess: Values | None, stream: Stream) -> _ChainTarget:
    estimate = find_estimate(model, guess, stream / RenewalStream.SEARCH, priors=True)
    marginal, noise = model.marginal(1, stream / RenewalStream.NOISE).for_chains(
        estimate.values, model.options.particles
    )
    return _ChainTarget(Density(marginal), estimate.mode, marginal.particles, noise)


def _posterior(
    model: Renewal,
    guess: Values | None,
    settings: FitTable,
    stream: Stream,
    executor: Executor,
    checkpoints: Checkpoints,
) -> Groups:
    density, mode, particles, noise = executor.call(_chain_density, executor.share(model), guess, stream)
    sampler, chains = mcmc.sample(
        density,
        mode,
        settings.chains,
        settings.draws,
        stream / RenewalStream.CHAINS,
        executor,
        checkpoints=checkpoints,
        heavy_tails=len(model.rows) < 6,
    )
    rows = [[with_derived(model, density.values(position)) for position in chain.positions] for chain in chains]
    draws = {name: np.array([[row[name] for row in chain] for chain in rows]) for name in rows[0][0]}
    noisy = (
        f"With {particles:,} particles the log-likelihood is uncertain by {noise:.2g}, so chains may stick. "
        "Raise model.particles."
    )
    stats = {"particles": particles, "steps_per_draw": sampler.steps_per_draw, "warnings": [noisy] if noise > 1 else []}
    groups = {
        "posterior": posterior_group(quantities(model), draws, in_superchains=True),
        "sample_stats": stats_group(chains, stats),
    }
    if settings.evidence:
        groups["evidence"] = evidence_group(
            *bridge(density, sampler.proposal, chains, stream / RenewalStream.EVIDENCE, executor)
        )
    return groups


def _likelihood_alone(model: Renewal, values: Values, stream: Stream) -> Evidence:
    """The evidence when every parameter is fixed."""
    runs = np.array([model.marginal(model.options.particles, stream / n).log_likelihood(values)[0] for n in range(8)])
    return Evidence(float(runs.mean()), float(runs.std(ddof=1)) / math.sqrt(len(runs)))


def few_events(model: Renewal) -> str:
    return "one event" if len(model.rows) == 1 else "two events"


def _notes(model: Renewal) -> Iterator[str]:
    options = model.options
    events = model.observations.events
    if ERROR in events.extra:
        yield from events.notes
    if model.record.spread.any():
        yield {
            "gaussian": f"Errors and ranges are read as Gaussian, at {options.error_sigmas:g}σ.",
            "uniform": "Each true date is uniform within its stated range.",
            "triangular": "Each true date is triangular within its stated range, with its peak at the stated date.",
            "tabulated": "Each true date follows its tabulated density, whose mean is the stated date.",
        }[options.error]
    if options.event_size:
        yield f"An event here is an earthquake like those of the record: {options.event_size.rstrip('.')}."
    elif not np.isfinite(events.magnitude).any():
        yield "An event here is an earthquake like those of the record, whose size model.event_size can state."
    if np.isfinite(events.magnitude).any():
        yield "Simulated events take their magnitudes from the observed ones, so none is larger than those."


def _warnings(model: Renewal, free: list[str]) -> Iterator[str]:
    if len(model.rows) < 3 and free:
        ranges = " and ".join(
            f"{each.name} from {each.prior_quantile(0.025):.3g} to {each.prior_quantile(0.975):.3g}"
            for each in model.parameters
            if not each.fixed
        )
        role = "the length and the scatter of the intervals" if len(model.rows) == 1 else "how the intervals scatter"
        yield (
            f"With only {few_events(model)}, the prior and not the record decides {role}, and with that the forecast. "
            f"Its 95% range is {ranges}. State what is known of this fault in [priors]."
        )
    if not model.has_end and model.options.open_interval:
        yield (
            f"catalog.end is not set, so there is no open interval and any forecast is issued at the last event "
            f"({isoformat(model.observations.events.time[-1])}). Set it to the date up to which no further event came."
        )
