"""The marginal likelihood by bridge sampling (Meng and Wong, 1996), with its error (Frühwirth-Schnatter, 2004)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.mcmc import Segment
from ensemble.inference.moves import Shape
from ensemble.inference.parameters import Parameter
from ensemble.kernels.arrays import exps, log_mean_exp
from ensemble.kernels.jit import Floats
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream

_TASK = 1000  # proposals
_BATCHES = 32


class Evidence(NamedTuple):
    log_evidence: float
    standard_error: float


def bridge(density: Density, shape: Shape, chains: Sequence[Segment], stream: Stream, cluster: Cluster) -> Evidence:
    """Between the posterior and the sampler's Student-t shape, which was fitted before the chains began."""
    constant = shape.log_constant()
    inside = np.array(
        [
            lp - shape.log_density(x)
            for chain in chains
            for x, lp in zip(chain.positions, chain.log_density, strict=True)
        ]
    )
    tasks = [(cluster.share(density), shape, stream / n) for n in range(max(2, len(inside) // _TASK))]
    outside = np.concatenate(list(cluster.map(_log_ratios, tasks, "Bridging")))
    odds, estimate = len(inside) / len(outside), float(np.median(inside))
    for _ in range(500):
        from_shape = 1 / (odds + exps(np.minimum(estimate - outside, 700.0)))
        from_posterior = 1 / (1 + odds * exps(np.minimum(inside - estimate, 700.0)))
        change = math.log(from_shape.mean() / from_posterior.mean())
        estimate += change
        if abs(change) < 1e-10:
            break
    # Means of long batches are nearly independent, although successive draws are not.
    batches = np.array([part.mean() for part in np.array_split(from_posterior, min(_BATCHES, len(inside)))])
    variance = sum(each.var(ddof=1) / len(each) / each.mean() ** 2 for each in (from_shape, batches))
    return Evidence(estimate - constant, math.sqrt(variance))


def integrate(parameter: Parameter, log_likelihood: Callable[[float], float]) -> float:
    """The log evidence of a likelihood with one peak in one parameter, by the trapezoid rule around that peak."""
    if parameter.fixed:
        return log_likelihood(parameter.first_guess())

    def log_density(z: float) -> float:
        x, slope, _ = parameter.support.bound(z)
        return log_likelihood(x) + parameter.distribution.log_density(x)[0] + math.log(slope / parameter.prior_mass)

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


def _log_ratios(density: Density, shape: Shape, stream: Stream) -> Floats:
    rng = stream.generator()
    positions = [shape.draw(rng) for _ in range(_TASK)]
    return np.array([density(x).log_density - shape.log_density(x) for x in positions])
