"""Markov chains: a warm-up that fits the sampler to the posterior, then segments of draws.

With many events the posterior is close to normal, and independent proposals are nearly all that is needed.
The warm-up measures that by importance sampling. If they are not good enough, each step also makes a local
move. The sampler is frozen before the first kept draw.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from ensemble.inference.density import Density, Point
from ensemble.inference.maximise import Peak
from ensemble.inference.moves import Shape, glide, jump, walk
from ensemble.kernels.jit import Floats
from ensemble.kernels.linalg import gram, times
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream

SEGMENT = 250
"""Draws in one task."""

_GOOD_ENOUGH = 0.45  # effective share of importance draws at which jumps alone mix well
_REUSABLE = 0.6  # the same, for one jump a draw to be enough
_AS_IT_IS = 0.7  # the same, above which refitting the shape would add more noise than it removes
_ESCAPE = 0.9  # step of the local move that keeps a chain from sticking in a thin arm
_PILOTS = 4


class Sampler(NamedTuple):
    shape: Shape
    step: float
    """Of the local move; 0 when there is none."""
    repeats: int
    """Steps from one kept draw to the next."""


class Segment(NamedTuple):
    positions: Floats
    log_density: Floats
    acceptance: Floats
    step: float


class Checkpoints(Protocol):
    def save(self, name: str, arrays: Mapping[str, Any]) -> None: ...

    def load(self, name: str) -> dict[str, Any] | None: ...


def warm_up(density: Density, peak: Peak, stream: Stream, cluster: Cluster) -> tuple[Sampler, Floats]:
    """A tuned sampler, and positions spread over the posterior for chains to start from."""
    shared = cluster.share(density)
    shape = Shape.of(peak.point.position, gram(peak.scale(least=0.1).T))
    rounds, batches = (4, 3 * _PILOTS) if density.skewed else (2, _PILOTS)
    for round_ in range(rounds):
        tasks = [(shared, shape, stream / 0 / round_ / n) for n in range(batches)]
        positions, log_weights = map(np.concatenate, zip(*cluster.map(_weigh, tasks), strict=True))
        top = log_weights.max()
        if top == -math.inf:
            positions, efficiency = peak.point.position[None], 0.0
            break
        weights = np.array([math.exp(each - top) for each in log_weights])
        efficiency = weights.sum() ** 2 / (weights * weights).sum() / len(weights)
        refitted = shape.refitted(positions, weights)
        positions = positions[log_weights >= max(np.median(log_weights), top - 20)]
        if efficiency >= _AS_IT_IS and not density.skewed:
            break
        shape = refitted
    if efficiency >= _GOOD_ENOUGH:
        return Sampler(
            shape, _ESCAPE if density.skewed else 0.0, math.ceil((1.5 if density.skewed else 1.2) / efficiency)
        ), positions

    sampler = Sampler(shape, 0.5, 1 if peak.point.gradient is not None else 2 * len(shape.centre))
    starts = [positions[n % len(positions)] for n in range(_PILOTS)]
    for round_, length in enumerate((60, 120, SEGMENT)):
        pilots = [(shared, sampler, x, length, stream / 1 / round_ / n, True) for n, x in enumerate(starts)]
        segments = list(cluster.map(advance, pilots, "Warming up"))
        starts = [segment.positions[-1] for segment in segments]
        positions = np.concatenate([segment.positions[length // 5 :] for segment in segments])
        shape = sampler.shape.refitted(positions, np.ones(len(positions)))
        sampler = Sampler(shape, float(np.median([segment.step for segment in segments])), sampler.repeats)
    return sampler._replace(repeats=sampler.repeats * _thinning(segments, shape)), positions[:: -SEGMENT // 5]


def reuse(density: Density, peak: Peak, earlier: Floats, stream: Stream) -> tuple[Sampler, Floats] | None:
    """As `warm_up`, with the shape of earlier draws; or None if the posterior has moved on from them."""
    moved = earlier + (peak.point.position - np.median(earlier, axis=0))
    shape = Shape.of(peak.point.position, gram(peak.scale(least=0.1).T)).refitted(moved, np.ones(len(moved)))
    positions, log_weights = _weigh(density, shape, stream / 5)
    weights = np.array([math.exp(each - log_weights.max()) for each in log_weights])
    if density.skewed or not weights.sum() ** 2 / (weights * weights).sum() / len(weights) >= _REUSABLE:
        return None
    return Sampler(shape, 0.0, 1), positions[log_weights >= np.median(log_weights)]


def advance(
    density: Density, sampler: Sampler, position: Floats, draws: int, stream: Stream, adapt: bool = False
) -> Segment:
    """Continue a chain from a position. With `adapt`, the step is tuned on the way."""
    density = density if sampler.step else density.without_gradient()
    rng, point, step = stream.generator(), density(position), sampler.step
    local, target = (walk, 0.3) if point.gradient is None else (glide, 0.85)
    points: list[Point] = []
    acceptance = np.zeros(draws)
    for draw in range(draws):
        for _ in range(sampler.repeats):
            point, chance = jump(rng, point, density, sampler.shape)
            if step:
                point, chance = local(rng, point, density, sampler.shape, step)
            if adapt:
                step = min(2.0, step * math.exp((chance - target) / math.sqrt(4 + draw)))
            acceptance[draw] += chance / sampler.repeats
        points.append(point)
    positions = np.array([each.position for each in points])
    return Segment(positions, np.array([each.log_density for each in points]), acceptance, step)


def sample(
    density: Density,
    peak: Peak,
    chains: int,
    draws: int,
    stream: Stream,
    cluster: Cluster,
    earlier: Floats | None = None,
    checkpoints: Checkpoints | None = None,
) -> tuple[Sampler, list[Segment]]:
    """The sampler, and each chain whole. Asking for more draws leaves the first ones as they were.

    `earlier` holds positions from a posterior on nearly the same data, which can stand in for the warm-up.
    With `checkpoints`, the tuned sampler and each round of whole segments are kept, and are not made again.
    """
    if checkpoints and (saved := checkpoints.load("chains/sampler")):
        shape = Shape(*(saved[name] for name in Shape._fields))
        sampler, starts = Sampler(shape, float(saved["step"]), int(saved["repeats"])), saved["starts"]
    else:
        tuned = None if earlier is None else reuse(density, peak, earlier, stream)
        sampler, starts = tuned or warm_up(density, peak, stream, cluster)
        if checkpoints:
            tuning = {"step": sampler.step, "repeats": sampler.repeats, "starts": starts[:chains]}
            checkpoints.save("chains/sampler", sampler.shape._asdict() | tuning)
    shared = cluster.share(density)
    lengths = [SEGMENT // 5] + [min(SEGMENT, draws - done) for done in range(0, draws, SEGMENT)]
    positions = [starts[chain % len(starts)] for chain in range(chains)]
    rounds = []
    for number, length in enumerate(cluster.track(lengths, "Sampling")):
        if checkpoints and (saved := checkpoints.load(f"chains/{number}")):
            rounds.append([Segment(*each) for each in zip(*(saved[name] for name in Segment._fields), strict=True)])
        else:
            tasks = [(shared, sampler, x, length, stream / 2 / chain / number) for chain, x in enumerate(positions)]
            rounds.append(list(cluster.map(advance, tasks)))
            if checkpoints and (length == SEGMENT or not number):  # a part of a segment cannot be continued
                checkpoints.save(
                    f"chains/{number}", dict(zip(Segment._fields, zip(*rounds[-1], strict=True), strict=True))
                )
        positions = [segment.positions[-1] for segment in rounds[-1]]
    # The first segment only lets each chain forget its start.
    return sampler, [_join(segments) for segments in zip(*rounds[1:], strict=True)]


def _weigh(density: Density, shape: Shape, stream: Stream) -> tuple[Floats, Floats]:
    rng, density = stream.generator(), density.without_gradient()
    positions = np.array([shape.draw(rng) for _ in range(150)])
    return positions, np.array([density(x).log_density - shape.log_density(x) for x in positions])


def _thinning(segments: Sequence[Segment], shape: Shape) -> int:
    """The lag at which the slowest coordinate's correlation falls below 0.55, at most 10."""
    chains = np.array([[times(shape.unscale, x - shape.centre) for x in each.positions] for each in segments])
    chains = np.concatenate([chains, chains * chains], axis=2)
    chains -= chains.mean(axis=(0, 1))
    variance = (chains * chains).mean(axis=(0, 1))
    for lag in range(1, 10):
        if ((chains[:, lag:] * chains[:, :-lag]).mean(axis=(0, 1)) < 0.55 * variance).all():
            return lag
    return 10


def _join(segments: Sequence[Segment]) -> Segment:
    positions, log_density, acceptance, steps = zip(*segments, strict=True)
    return Segment(np.concatenate(positions), np.concatenate(log_density), np.concatenate(acceptance), steps[0])
