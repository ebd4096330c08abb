"""A hierarchical fit over a catalog's past sequences.

Each round samples every sequence under the current priors, on the cluster. Then the regression, the covariance and the
constants take a BHHH scoring step up the sum of the log evidences.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.mainshocks import isolated_mainshocks
from ensemble.executor import Executor
from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.covariates import Covariates
from ensemble.models.aftershocks.evidence import ChainState, Scores, scores_of, variations
from ensemble.models.aftershocks.kernels.records import Events
from ensemble.models.aftershocks.priors import LearnedPriors, PastSequences
from ensemble.models.aftershocks.scoring_step import scoring_step
from ensemble.models.aftershocks.sequence_source import SequenceSource, area_radius
from ensemble.streams import Stream

FOLLOWED_DAYS = 60.0
ROUNDS = 16
_AVERAGED_ROUNDS = 5
"""The last ones take ever shorter steps, which averages their Monte Carlo errors."""
_SEQUENCES_PER_TASK = 100
_STEP = 0.65
_Item = TypeVar("_Item")


class PastSequence(NamedTuple):
    row: int
    events: Events
    covariates: Covariates


def past_sequences(
    source: SequenceSource, threshold: float, step: float, least_mainshock: float, executor: Executor
) -> list[PastSequence]:
    """Each is followed until the catalog ends, or through an event at least as large, or for FOLLOWED_DAYS."""
    days = source.days
    followed = [
        (row, min(FOLLOWED_DAYS, until + 1e-7, days[-1] - days[row]))
        for row, until in isolated_mainshocks(source.catalog, least_mainshock)
        if days[row] < days[-1]
    ]
    tasks = [(executor.share(source), threshold, step, part) for part in _parts(followed)]
    return [each for part in executor.map(_cut, tasks, "Cutting sequences", small=True) for each in part]


def _cut(
    source: SequenceSource, threshold: float, step: float, followed: Sequence[tuple[int, float]]
) -> list[PastSequence]:
    sequences = []
    for row, days in followed:
        radius = area_radius(float(source.catalog.magnitude[row]), threshold)
        decades_ago = float(source.days[-1] - source.days[row]) / 3652.5
        covariates = Covariates.of(source, row, threshold, radius)._replace(decades_ago=decades_ago)
        events = source.events(row, threshold=threshold, step=step, radius=radius, duration=days, recorded_until=days)
        sequences.append(PastSequence(row, events, covariates))
    return sequences


def learn(
    source: SequenceSource, sequences: Sequence[PastSequence], start: LearnedPriors, stream: Stream, executor: Executor
) -> LearnedPriors:
    """`start` is both where the search begins and what few sequences are shrunk towards."""
    threshold = sequences[0].covariates.threshold
    start = replace(start.suited_to(threshold).for_threshold(threshold), local=None)
    magnitudes = [each.covariates.magnitude for each in sequences]
    span = min(magnitudes), float(np.quantile(magnitudes, 0.998, method="lower"))
    if len(start.past.time):
        span = start.magnitudes
    least = min(start.least_mainshock, *magnitudes)
    priors = replace(start, magnitudes=span, least_mainshock=least, past=start.past.take(np.empty(0, int)))
    regressors = np.array([each.covariates.regressors(span) for each in sequences])
    parts, estimates = _parts(sequences), []
    states: list[list[ChainState | None]] = [[None] * len(part) for part in parts]

    for number in executor.track(range(ROUNDS), "Learning"):
        tasks = [
            (executor.share(part), priors, state, stream / number / index)
            for index, (part, state) in enumerate(zip(parts, states, strict=True))
        ]
        results = list(executor.map(_sample, tasks, upcoming=len(tasks) * (ROUNDS - number - 1), small=True))
        states = [state for _, state in results]
        scores = Scores._make(map(np.concatenate, zip(*(each for each, _ in results), strict=True)))
        share = _STEP / max(1, 1 + _STEP * (number + _AVERAGED_ROUNDS - ROUNDS))
        priors = scoring_step(priors, start, scores, regressors, share)
        estimates.append(scores.estimate)

    mainshocks = source.catalog.take(np.array([each.row for each in sequences]))
    new = _as_past(mainshocks, sequences, np.mean(estimates[-_AVERAGED_ROUNDS:], axis=0))
    past = PastSequences._make(map(np.concatenate, zip(start.past.without(mainshocks), new, strict=True)))
    return replace(priors, past=past.take(np.argsort(past.time, kind="stable")))


def _parts(items: Sequence[_Item]) -> list[Sequence[_Item]]:
    return [items[first : first + _SEQUENCES_PER_TASK] for first in range(0, len(items), _SEQUENCES_PER_TASK)]


def _sample(
    sequences: Sequence[PastSequence], priors: LearnedPriors, states: Sequence[ChainState | None], stream: Stream
) -> tuple[Scores, list[ChainState | None]]:
    rng, varied = stream.generator(), variations(priors.constants)
    results = [
        scores_of(each.events, varied, priors.prior(each.covariates), state, rng)
        for each, state in zip(sequences, states, strict=True)
    ]
    scores = Scores._make(map(np.array, zip(*(each for each, _ in results), strict=True)))
    return scores, [state for _, state in results]


def _as_past(mainshocks: Catalog, sequences: Sequence[PastSequence], estimate: Floats) -> PastSequences:
    return PastSequences(
        mainshocks.time,
        mainshocks.longitude,
        mainshocks.latitude,
        np.array([each.covariates.depth for each in sequences]),
        mainshocks.magnitude,
        np.array([each.events.duration for each in sequences]),
        estimate,
    )
