"""Particle MCMC in segments, with a checkpoint after each round of them."""

import hashlib

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.maximise import Peak
from ensemble.inference.mcmc import SEGMENT, Sampler, Segment, advance, warm_up
from ensemble.inference.moves import Shape
from ensemble.models.base import Workshop

_CHECKPOINT = "renewal_chains"


def run_chains(
    density: Density, peak: Peak, chains: int, draws: int, workshop: Workshop, *, heavy_tails: bool
) -> tuple[Sampler, list[Segment]]:
    """A rerun continues from the last checkpoint, and gives the same bits as a run that was never stopped."""
    stream, cluster, store = workshop
    # The density at the peak changes with the data, the priors, the options and the seed.
    identity = repr((chains, stream, peak.point.position.tolist(), density(peak.point.position).log_density))
    mark = np.frombuffer(hashlib.sha256(identity.encode()).digest(), np.uint8)
    state = store.load(_CHECKPOINT)
    if state is None or not np.array_equal(state["mark"], mark):
        sampler, starts = warm_up(density, peak, stream, cluster)
        if heavy_tails:  # independent proposals alone would stick in them
            sampler = sampler._replace(step=sampler.step or 1.5, repeats=max(sampler.repeats, 4))
        state = {
            "mark": mark,
            **sampler.shape._asdict(),
            "tuning": np.array([sampler.step, sampler.repeats], float),
            "positions": np.array([starts[chain % len(starts)][None] for chain in range(chains)]),
            "log_density": np.zeros((chains, 1)),
            "acceptance": np.zeros((chains, 1)),
        }
    step, repeats = state["tuning"].tolist()
    sampler = Sampler(Shape(*(state[name] for name in Shape._fields)), step, int(repeats))
    # Before the draws come the start, and a short segment that lets each chain forget it.
    unkept, columns = 1 + SEGMENT // 5, Segment._fields[:3]
    ends = [unkept, *range(unkept + SEGMENT, unkept + draws, SEGMENT), unkept + draws]
    shared = cluster.share(density)
    for number, end in enumerate(cluster.track(ends, "Sampling")):
        if (length := end - state["positions"].shape[1]) <= 0:
            continue
        tasks = [(shared, sampler, x[-1], length, stream / 2 / c / number) for c, x in enumerate(state["positions"])]
        segments = list(cluster.map(advance, tasks))
        for name in columns:
            state[name] = np.concatenate([state[name], [getattr(each, name) for each in segments]], axis=1)
        if length == SEGMENT or not number:  # a part of a segment cannot be continued
            store.save(_CHECKPOINT, state)
    positions, log_density, acceptance = (state[name][:, unkept : unkept + draws] for name in columns)
    return sampler, [Segment(positions[c], log_density[c], acceptance[c], step) for c in range(chains)]
