"""The parts of a very large catalog's likelihood, and what a worker does with those that it holds.

A part has some blocks of targets with their shortlists, and some sources. The catalog alone decides the parts. Each
gives a result of its own, so the totals do not depend on which worker holds which.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels import pairs
from ensemble.kernels.coefficients import GRADIENT_SIZE, Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.pairs import LANES
from ensemble.models.background import SmoothedBackground
from ensemble.models.shortlists import Shortlist
from ensemble.models.triggered.aftershock_term import AftershockTerm
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels.aggregated import WeightedTargets
from ensemble.models.triggered.pair_sum import PairSample, PairSum, SubsampleCorrection, shortlists_of

BLOCKS_IN_A_PART = 64
_BYTES_PER_TARGET = 500  # of its share of a shortlist; a sample takes as much again


class LikelihoodPart(NamedTuple):
    targets: Ints
    """Their numbers among all targets, ascending."""
    pair_sum: PairSum
    history: SourceHistory
    """With only the sources whose aftershocks this part counts."""
    sample: WeightedTargets | None = None
    density: Floats | None = None
    """The background's at the targets. Both come with subsampling."""


@dataclass(frozen=True, eq=False)
class HeldParts:
    """Successive ones, on one worker."""

    parts: Sequence[LikelihoodPart]

    def __sizeof__(self) -> int:
        return _BYTES_PER_TARGET * sum(len(each.targets) for each in self.parts)


@dataclass(frozen=True, eq=False)
class HeldEpicentres:
    """Successive shortlists of a smoothed background, on one worker."""

    background: SmoothedBackground
    lists: Sequence[Shortlist]

    def __sizeof__(self) -> int:
        return _BYTES_PER_TARGET * LANES * len(self.lists)


def part_count(targets: int) -> int:
    return math.ceil(targets / (LANES * BLOCKS_IN_A_PART))


def make_parts(history: SourceHistory, numbers: range) -> HeldParts:
    targets, sources = history.targets(history.observations.first_target), history.sources
    lists = shortlists_of(history, targets, _blocks_of(numbers))
    parts = []
    for index, number in enumerate(numbers):
        own_lists = lists[index * BLOCKS_IN_A_PART :][:BLOCKS_IN_A_PART]
        own = np.sort(np.concatenate([each.targets for each in own_lists]))
        renumbered = [each._replace(targets=np.searchsorted(own, each.targets)) for each in own_lists]
        first, last = (n * sources.size // part_count(targets.size) for n in (number, number + 1))
        counted = replace(history, sources=sources.take(np.arange(first, last)))
        parts.append(LikelihoodPart(own, PairSum(sources, targets.take(own), renumbered), counted))
    return HeldParts(parts)


def make_epicentres(background: SmoothedBackground, numbers: range) -> HeldEpicentres:
    return HeldEpicentres(background, background.shortlists(_blocks_of(numbers)))


def _blocks_of(parts: range) -> range:
    return range(parts.start * BLOCKS_IN_A_PART, parts.stop * BLOCKS_IN_A_PART)


def smoothed_peaks(held: HeldEpicentres, weight: Floats) -> list[tuple[Ints, Floats]]:
    return [held.background.peaks_of(held.lists, weight)]


def targets_of(held: HeldParts) -> list[Ints]:
    return [np.concatenate([part.targets for part in held.parts])]


def subsample(held: HeldParts, coefficients: Coefficients, values: Values, density: Floats) -> HeldParts:
    """`density` is the background's at the targets of these parts, one part after another."""
    ends = np.cumsum([len(part.targets) for part in held.parts])
    parts = []
    for part, own in zip(held.parts, np.split(density, ends[:-1]), strict=True):
        pair_sum = part.pair_sum.subsampled(_term(part, coefficients), values, values["mu"] * own)
        parts.append(part._replace(pair_sum=pair_sum, sample=pair_sum.weighted_targets(own), density=own))
    return HeldParts(parts)


def lost_gradients(held: HeldParts) -> list[Floats]:
    """What subsampling took from each part's gradient."""
    corrections = [part.pair_sum.correction for part in held.parts]
    return [np.zeros(GRADIENT_SIZE) if each is None else each.series.gradient for each in corrections]


def evaluate(held: HeldParts, points: Sequence[tuple[Coefficients, float]], with_gradient: bool) -> list[Floats]:
    """For each part, a row for each point of coefficients and mu. A part stays in the cache for all of them."""
    return [np.array([_evaluate(part, *point, with_gradient) for point in points]) for part in held.parts]


def _evaluate(part: LikelihoodPart, coefficients: Coefficients, mu: float, with_gradient: bool) -> Floats:
    """The sum of log(intensity / mu), its gradient, and the gradient of the expected aftershocks."""
    assert part.sample is not None
    relative = np.array(coefficients._replace(log_k=coefficients.log_k - math.log(mu)), float)
    logs, d_logs = pairs.log_intensity_sum(relative, *part.sample, with_gradient)
    return np.hstack([logs, d_logs, _term(part, coefficients).integral()[1].coefficients])


def evaluate_in_full(held: HeldParts, coefficients: Coefficients, mu: float) -> list[float]:
    """For each part: the sum of the log intensities, less the expected aftershocks."""
    values = []
    for part in held.parts:
        assert part.density is not None
        rates = part.pair_sum.rates(part.pair_sum.in_full().sums(coefficients))
        values.append(pairs.sum_of_logs(mu * part.density + rates) - _term(part, coefficients).integral()[0])
    return values


def background_probabilities(held: HeldParts, draws: Sequence[tuple[Coefficients, float]]) -> list[Floats]:
    """For each part, the mean over draws of the coefficients and mu."""
    means = []
    for part in held.parts:
        assert part.density is not None
        total = np.zeros(len(part.targets))
        for coefficients, mu in draws:
            background = mu * part.density
            total += background / (background + part.pair_sum.rates(part.pair_sum.sums(coefficients)))
        means.append(total / len(draws))
    return means


def joined_pairs(history: SourceHistory, correction: SubsampleCorrection, held: Sequence[HeldParts]) -> PairSum:
    """The subsampled pair sum of the whole catalog."""
    parts = [part for each in held for part in each.parts]
    lists = [each._replace(targets=part.targets[each.targets]) for part in parts for each in part.pair_sum.lists or ()]
    samples = [part.sample for part in parts if part.sample is not None]
    first_row = np.append(0, np.cumsum(np.concatenate([np.diff(each.first_row) for each in samples])))
    sample = PairSample(np.concatenate([each.rows for each in samples]), first_row, None, None)
    return PairSum(history.sources, history.targets(history.observations.first_target), lists, sample, correction)


def _term(part: LikelihoodPart, coefficients: Coefficients) -> AftershockTerm:
    """Magnitudes play no part in the term of a model that is split."""
    return AftershockTerm(part.history, coefficients, math.nan, math.nan, None)
