"""The default fitter: the mode, the maximum likelihood, MCMC and the evidence, all from the likelihood."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar, cast

import numpy as np
import xarray as xr

from ensemble.core.model import PointProcess, quantities, with_derived
from ensemble.errors import InputError
from ensemble.inference import independence, mcmc
from ensemble.inference.checkpoints import Checkpoints
from ensemble.inference.density import BatchedDensity, Density
from ensemble.inference.draws import median_of, spaced
from ensemble.inference.estimate import Estimate, at_limits, find_mode, maximise, standard_errors
from ensemble.inference.evidence import Evidence, bridge, integrate
from ensemble.inference.groups import DRAWS, Groups, draws_of, evidence_group, mle_group, posterior_group, stats_group
from ensemble.inference.parameters import Values
from ensemble.inference.sampler import Draws, FitStream, Sampler
from ensemble.inference.settings import FitTable
from ensemble.inference.soundness import check_chains, check_mode, check_subsample
from ensemble.inference.surrogate import with_surrogate
from ensemble.inference.truncated import for_sampling
from ensemble.runtime.cluster import Cluster
from ensemble.stages import earlier_fit
from ensemble.stages.fitting import estimates_of
from ensemble.stages.roles import Fitter, RunContext
from ensemble.streams import Stream
from ensemble.variables import variable

P = TypeVar("P", bound=PointProcess)
_DRAWS_FOR_ADAPTED_GROUPS = 100


class LikelihoodFitter(Fitter[P]):
    def check(self, model: P, settings: FitTable) -> None:
        if settings.evidence and settings.method == "mle":
            raise InputError('fit.evidence needs posterior draws. Set fit.method = "mcmc", or fit.evidence = false.')

    def estimate(self, model: P, settings: FitTable, context: RunContext) -> Groups:
        earlier = earlier_fit.read_earlier_fit(settings, context.store)
        return self.fit(model, settings, context.stream, context.cluster, earlier, context.store)

    def fit(
        self,
        model: P,
        settings: FitTable,
        stream: Stream,
        cluster: Cluster,
        earlier: Groups | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> Groups:
        """`earlier` holds the groups of a fit to fewer events, from which the search and the sampler start."""
        near = None
        if earlier is not None:
            estimates = estimates_of(earlier)
            near = median_of(estimates.draws, list(estimates.draws[0]))
            model = model.restored(estimates)
        # A model that is split uses the cluster itself, so the work on it is led from here.
        split = self.split(model, cluster)
        on_model = cluster if split is None else cluster.only_here()
        estimate = on_model.call(find_mode, on_model.share(split or model), near, label="Finding the mode")
        if settings.method == "mcmc":
            check_mode(estimate)
            on_model.call(check_subsample, on_model.share(estimate))
        model = cast(P, estimate.density.model)
        groups = {"mle": on_model.call(maximum_likelihood, on_model.share(model), estimate.values)}

        def exact(draws: Sequence[Values]) -> list[float]:
            return list(on_model.map(_exact_log_likelihood, [(on_model.share(model), values) for values in draws]))

        if settings.method == "mcmc":
            groups |= sample_posterior(estimate, settings, stream, cluster, earlier, checkpoints, exact)
        if model.adapts:
            draws = spaced(draws_of(groups), _DRAWS_FOR_ADAPTED_GROUPS)
            groups |= on_model.call(self.adapted_groups, on_model.share(model), draws)
        return groups

    def split(self, model: P, cluster: Cluster) -> P | None:
        """For a large catalog: the model with its likelihood spread over the workers."""
        return None

    def adapted_groups(self, model: P, draws: Sequence[Values]) -> Groups:
        """For a model that `adapts`, as it was sampled: the groups from which `restored` makes it again."""
        return {}


def maximum_likelihood(model: PointProcess, start: Values) -> xr.Dataset:
    """From the model and the values of `find_mode`."""
    estimate = maximise(model, start, priors=False, prepared=True)
    values = with_derived(model, at_limits(estimate))
    errors = standard_errors(estimate, model.derive)
    log_likelihood = float(estimate.density.model.exact_log_likelihood(estimate.values))
    free = [each.name for each in estimate.density.free]
    if model.gutenberg_richter is not None:
        log_likelihood -= model.gutenberg_richter.log_likelihood(values["b_value"])[0]
        free = [name for name in free if name != "b_value"]
    return mle_group(
        quantities(model),
        values,
        errors,
        log_likelihood,
        free=len(free),
        events=model.observations.targets,
        converged=estimate.mode.converged,
    )


def sample_posterior(
    estimate: Estimate,
    settings: FitTable,
    stream: Stream,
    cluster: Cluster,
    earlier: Groups | None = None,
    checkpoints: Checkpoints | None = None,
    exact: Callable[[Sequence[Values]], list[float]] | None = None,
) -> Groups:
    """`exact` gives the log-likelihoods of some draws without subsampling."""
    density = estimate.density
    model = cast(PointProcess, density.model)
    earlier_positions = earlier_fit.usable_positions(density, earlier)
    shifted = evidence = None
    if earlier is not None and earlier_positions is not None and not settings.evidence:
        shifted = earlier_fit.shifted_chains(estimate, earlier_positions, earlier["sample_stats"], settings, cluster)
    if shifted is not None:
        chains, attrs = shifted
    else:
        chains, attrs, evidence = _run_sampler(estimate, settings, stream, cluster, earlier, checkpoints)

    described = list(cluster.map(_describe_chain, [(cluster.share(density), chain) for chain in chains], small=True))
    draws = {name: np.array([chain.values[name] for chain in described]) for name in described[0].values}
    if model.subsamples and exact is not None:
        lowest = [(chain.positions[chain.log_density.argmin()], chain.log_density.min()) for chain in chains[:4]]
        positions, log_densities = map(np.array, zip(*lowest, strict=True))
        outermost, log_priors = density.values_and_log_priors(positions)
        attrs["likelihood_error"] = float(np.abs(log_densities - log_priors - exact(outermost)).max())
    attrs["ranges"] = earlier_fit.ranges_of(density)
    likelihoods = [chain.log_likelihood for chain in described]
    total = variable(DRAWS, likelihoods, "log-likelihood, of the same data as in /mle")
    groups = {
        "posterior": posterior_group(quantities(model), draws, in_superchains=True),
        "sample_stats": stats_group(chains, attrs, total_log_likelihood=total),
    }
    if evidence is not None:
        groups["evidence"] = evidence_group(evidence.log_evidence - _magnitude_evidence(model), evidence.standard_error)
    return groups


def _run_sampler(
    estimate: Estimate,
    settings: FitTable,
    stream: Stream,
    cluster: Cluster,
    earlier: Groups | None,
    checkpoints: Checkpoints | None,
) -> tuple[list[Draws], dict[str, object], Evidence | None]:
    """The chains in the estimate's own coordinates, whichever they were run in; and their attributes."""
    density, mode = cluster.call(for_sampling, cluster.share(estimate))
    sample: Callable[..., tuple[Sampler, list[Draws]]] = mcmc.sample
    if isinstance(density, BatchedDensity):
        sample = independence.sample
    elif density.model.is_nearly_normal and density.free:
        density = with_surrogate(Estimate(density, mode), stream / FitStream.SURROGATE, cluster)
    sampler, chains = sample(
        density,
        mode,
        settings.chains,
        settings.draws,
        stream,
        cluster,
        earlier=earlier_fit.usable_positions(density, earlier),
        checkpoints=checkpoints,
    )
    check_chains(chains)
    evidence = None
    if settings.evidence:
        evidence = bridge(density, sampler.proposal, chains, stream / FitStream.EVIDENCE, cluster)
    if type(density) is not type(estimate.density):
        tasks = [(cluster.share(density), cluster.share(estimate.density), chain) for chain in chains]
        chains = list(cluster.map(_in_other_coordinates, tasks, small=True))
    return chains, {"local_moves": sampler.step_size > 0, "steps_per_draw": sampler.steps_per_draw}, evidence


def _in_other_coordinates(sampled: Density, other: Density, chain: Draws) -> Draws:
    draws, old_log_priors = sampled.values_and_log_priors(chain.positions)
    positions = np.array([other.position(values) for values in draws])
    _, log_priors = other.values_and_log_priors(positions)
    return chain._replace(positions=positions, log_density=chain.log_density + (log_priors - old_log_priors))


class _DescribedChain(NamedTuple):
    values: dict[str, list[float]]
    log_likelihood: np.ndarray


def _describe_chain(density: Density, chain: Draws) -> _DescribedChain:
    model = cast(PointProcess, density.model)
    draws, log_priors = density.values_and_log_priors(chain.positions)
    rows = [with_derived(model, each) for each in draws]
    values = {name: [row[name] for row in rows] for name in rows[0]}
    log_likelihood = chain.log_density - log_priors
    if (magnitudes := model.gutenberg_richter) is not None:
        log_likelihood -= [magnitudes.log_likelihood(b_value)[0] for b_value in values["b_value"]]
    return _DescribedChain(values, log_likelihood)


def _exact_log_likelihood(model: PointProcess, values: Values) -> float:
    return float(model.exact_log_likelihood(values))


def _magnitude_evidence(model: PointProcess) -> float:
    """That of magnitudes which are independent of the history. It is divided out, as their likelihood is in /mle."""
    if (magnitudes := model.gutenberg_richter) is None:
        return 0.0
    b_value = next(each for each in model.parameters if each.name == "b_value")
    return integrate(b_value, lambda b: magnitudes.log_likelihood(b)[0])
