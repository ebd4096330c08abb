"""The marginal likelihood by bridge sampling (Meng and Wong, 1996), with its error (Frühwirth-Schnatter, 2004)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.density import Density
from ensemble.inference.parameters import Parameter
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Draws
from ensemble.kernels.arrays import exps, log_mean_exp
from ensemble.kernels.jit import Floats
from ensemble.streams import Stream

_TASK = 1000  # proposals
_BATCHES = 32


class Evidence(NamedTuple):
    log_evidence: float
    standard_error: float


def bridge(
    density: Density, proposal: StudentTProposal, chains: Sequence[Draws], stream: Stream, executor: Executor
) -> Evidence:
    """Between the posterior and the sampler's proposal, which was fitted before the chains began."""
    positions = np.concatenate([chain.positions for chain in chains])
    log_density = np.concatenate([chain.log_density for chain in chains])
    # Logs of the posterior's density over the proposal's, at draws from each.
    at_posterior = log_density - proposal.log_densities(positions)
    tasks = [(executor.share(density), proposal, stream / n) for n in range(max(2, len(positions) // _TASK))]
    at_proposal = np.concatenate(list(executor.map(_log_ratios, tasks, "Bridging", small=True)))
    odds = len(at_posterior) / len(at_proposal)
    estimate = float(np.median(at_posterior))
    for _ in range(500):
        numerators = 1 / (odds + exps(np.minimum(estimate - at_proposal, 700.0)))
        denominators = 1 / (1 + odds * exps(np.minimum(at_posterior - estimate, 700.0)))
        change = math.log(numerators.mean() / denominators.mean())
        estimate += change
        if abs(change) < 1e-10:
            break
    # Means of long batches are nearly independent, although successive draws are not.
    batches = np.array([part.mean() for part in np.array_split(denominators, min(_BATCHES, len(positions)))])
    variance = sum(each.var(ddof=1) / len(each) / each.mean() ** 2 for each in (numerators, batches))
    return Evidence(estimate - proposal.log_constant(), math.sqrt(variance))


def integrate(parameter: Parameter, log_likelihood: Callable[[float], float]) -> float:
    """The log evidence of a likelihood with one peak in one parameter, by the trapezoid rule around that peak."""
    if parameter.fixed:
        return log_likelihood(parameter.first_guess())

    def log_density(z: float) -> float:
        x, jacobian, _ = parameter.support.constrain(z)
        log_prior, _ = parameter.distribution.log_density(x)
        return log_likelihood(x) + log_prior + math.log(jacobian / parameter.prior_mass)

    low, high = -30.0, 30.0
    for _ in range(4):
        grid, step = np.linspace(low, high, 401, retstep=True)
        heights = np.array([log_density(z) for z in grid.tolist()])
        kept = grid[heights > heights.max() - 35]
        low, high = kept[0] - step, kept[-1] + step
    return log_mean_exp(heights) + math.log(len(grid) * step)


def harmonic_mean(log_likelihoods: Floats) -> float:
    """The log of the likelihood's harmonic mean over posterior draws. Its variance is usually infinite."""
    return -log_mean_exp(-log_likelihoods.ravel())


def _log_ratios(density: Density, proposal: StudentTProposal, stream: Stream) -> Floats:
    rng = stream.generator()
    positions = proposal.draws(rng, _TASK)
    return density.log_densities(positions) - proposal.log_densities(positions)
