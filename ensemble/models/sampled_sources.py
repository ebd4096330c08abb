"""Sums over all pairs at a cost near linear in the events, for catalogs too large to visit every pair even once.

Targets are halved again and again, in time or in space. Each half inherits its parent's list of sources, and keeps
those that matter to it and a weighted sample of the rest. Every sum stays unbiased.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ensemble.executor import Executor, Output
from ensemble.kernels.jit import Floats, Ints, kernel
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.sources import BLOCK_WIDTH

LARGE = 20_000
"""More targets than this are given samples of the sources."""
_PER_TARGET = 24
_FEWEST_IN_A_PART = 64  # lists
_TIME_WEIGHT = 2.0  # in choosing where to halve; of 1/64 to 50, this gave the least bias in the sums' logarithms


class SourceSample(NamedTuple):
    """For BLOCK_WIDTH targets, or fewer in the last list. Both kinds of index ascend."""

    targets: Ints
    sources: np.ndarray
    weight: np.ndarray


class Candidates(NamedTuple):
    """The sources that samples are chosen from."""

    position: Floats
    """Rows of time and three coordinates. A time of NaN makes a source act at all times alike."""
    productivity: Floats
    width2: Floats


@kernel
def relevance(candidates: Candidates, listed: Ints, weight: Floats, low: Floats, high: Floats) -> Floats:
    """Roughly the root mean square of each listed source's rate over a box of time and space, as a column.

    The rate is that of typical coefficients, so the same sample serves all.
    """
    position, productivity, width2 = candidates
    result = np.empty((len(listed), 1))
    diagonal2 = (high[1] - low[1]) ** 2 + (high[2] - low[2]) ** 2 + (high[3] - low[3]) ** 2
    for n in range(len(listed)):
        j = listed[n]
        softened2 = width2[j]
        for axis in range(1, 4):
            softened2 += max(low[axis] - position[j, axis], position[j, axis] - high[axis], 0.0) ** 2
        time = position[j, 0]
        wait = max(low[0] - time, 0.0) + 0.01
        in_time = 1.0 if math.isnan(time) else (time < high[0]) / (wait * (wait + high[0] - low[0]))
        mean_square = in_time * width2[j] / (softened2 + diagonal2)
        result[n, 0] = weight[n] * productivity[j] * math.sqrt(mean_square) / softened2
    return result


class SampledSources:
    """Those of all targets. Each worker makes and keeps some; a copy that is sent elsewhere makes them again there."""

    def __init__(self, targets: Floats, sources: Candidates, length: int, tables: object, executor: Executor) -> None:
        """`targets` has rows of time and three coordinates. The `tables` stay beside the lists, for `map`."""
        self._inputs, self._executor = _Inputs(targets, sources, length, tables), executor

    def map(self, function: Callable[..., Output], *arguments: object) -> list[Output]:
        """`function(tables, number, sample, *arguments)` for each list."""
        return self._executor.ask(_for_each, [(part, function, *arguments) for part in self._parts])

    @cached_property
    def columns(self) -> Ints:
        """Where each target stands among those of all lists, end to end."""
        return np.argsort(np.concatenate(self.map(_targets_of)))

    @cached_property
    def _parts(self) -> list["_HeldLists"]:
        blocks = math.ceil(len(self._inputs.targets) / BLOCK_WIDTH)
        workers = min(self._executor.workers, math.ceil(blocks / _FEWEST_IN_A_PART))
        spans = [range(*each) for each in pairwise(n * blocks // workers for n in range(workers + 1))]
        return self._executor.hold(_part, [(self._executor.share(self._inputs), span) for span in spans])

    def __getstate__(self) -> dict[str, object]:
        return {name: each for name, each in vars(self).items() if name != "_parts"} | {"_executor": Executor()}


class _Inputs(NamedTuple):
    targets: Floats
    sources: Candidates
    length: int
    tables: object


@dataclass(frozen=True, eq=False)
class _HeldLists:
    tables: object
    lists: dict[int, SourceSample]

    def __sizeof__(self) -> int:
        return sum(each.sources.nbytes + each.weight.nbytes for each in self.lists.values())


def _for_each(part: _HeldLists, function: Callable[..., Output], *arguments: object) -> list[Output]:
    return [function(part.tables, number, each, *arguments) for number, each in part.lists.items()]


def _targets_of(tables: object, number: int, sample: SourceSample) -> Ints:
    return sample.targets


def _part(inputs: _Inputs, blocks: range) -> _HeldLists:
    """With the lists that have these numbers."""
    targets, sources, length, tables = inputs
    extent = np.ptp(targets, axis=0)
    scale = np.array([extent[0] / _TIME_WEIGHT, *[extent[1:].max()] * 3]).clip(1e-300)
    lists: dict[int, SourceSample] = {}
    pending = [(0, np.arange(len(targets)), np.arange(len(sources.width2)), np.ones(len(sources.width2)))]
    while pending:
        first, own, listed, weight = pending.pop()
        if not blocks.start - len(own) / BLOCK_WIDTH < first < blocks.stop:
            continue
        low, high = targets[own].min(axis=0), targets[own].max(axis=0)
        keep = max(length, _PER_TARGET * len(own))
        if len(listed) > keep:
            picked, multiplier = sample_columns(relevance(sources, listed, weight, low, high), keep, first)
            factor = np.bincount(picked[:, 0], multiplier[:, 0], len(listed))
            listed, weight = listed[factor > 0], (weight * factor)[factor > 0]
        if len(own) <= BLOCK_WIDTH:
            lists[first] = SourceSample(np.sort(own), listed.astype(np.int32), weight.astype(np.float32))
            continue
        longest_axis = np.argmax((high - low) / scale)
        own = own[np.argsort(targets[own, longest_axis], kind="stable")]
        half = math.ceil(len(own) / (2 * BLOCK_WIDTH)) * BLOCK_WIDTH
        pending += [(first + half // BLOCK_WIDTH, own[half:], listed, weight), (first, own[:half], listed, weight)]
    return _HeldLists(tables, lists)
