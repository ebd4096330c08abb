"""A hierarchical fit over a catalog's past sequences.

Each round samples every sequence under the current priors, on the cluster. Then the regression, the covariance and the
constants take a BHHH scoring step up the sum of the log evidences, and the fields take in what each
sequence says of its place. A sequence's prior never uses its own value of a field.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.catalog.mainshocks import isolated_mainshocks
from ensemble.executor import Executor
from ensemble.kernels.arrays import logs
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.aftershocks.covariates import NAMES, History, Setting
from ensemble.models.aftershocks.evidence import ChainState, Scores, scores_of, variations
from ensemble.models.aftershocks.kernels.kriging import krige, nearest
from ensemble.models.aftershocks.kernels.records import Events
from ensemble.models.aftershocks.learned import LearnedPriors, PastSequences
from ensemble.models.aftershocks.scoring_step import scoring_step
from ensemble.models.aftershocks.sequence_source import SequenceSource
from ensemble.streams import Stream

FOLLOWED_DAYS = 60.0
ROUNDS = 16
_AVERAGED_ROUNDS = 5
"""The last ones take ever shorter steps, which averages their Monte Carlo errors."""
_SEQUENCES_PER_TASK = 100
_LEAST_INFORMATION = 0.02
_STEP = 0.65
_VARIANCE_FACTOR = 1.4
_SEQUENCES_FOR_A_VARIANCE = 300


class PastSequence(NamedTuple):
    row: int
    events: Events
    setting: Setting


class FieldMoments(NamedTuple):
    """At each sequence, from all the others: (sequence, parameter)."""

    mean: Floats
    variance: Floats


Neighbours = tuple[Ints, Floats]


def past_sequences(
    source: SequenceSource, threshold: float, step: float, least_mainshock: float, executor: Executor
) -> list[PastSequence]:
    """Each is followed until the catalog ends, or through an event at least as large, or for FOLLOWED_DAYS."""
    days = source.archive.days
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
        setting = Setting.of(source, row, threshold).completed(History(0.0, 0.0, 0.0, 0.0))
        setting = setting._replace(decades_ago=float(source.archive.days[-1] - source.archive.days[row]) / 3652.5)
        events = source.events(
            row, threshold=threshold, step=step, radius=setting.radius, duration=days, last_news=days
        )
        sequences.append(PastSequence(row, events, setting))
    return sequences


def learn(
    source: SequenceSource,
    sequences: Sequence[PastSequence],
    start: LearnedPriors,
    stream: Stream,
    executor: Executor,
    rounds: int = ROUNDS,
) -> LearnedPriors:
    """`start` is both where the search begins and what few sequences are shrunk towards."""
    start = start.for_threshold(sequences[0].setting.threshold)
    magnitudes = [each.setting.magnitude for each in sequences]
    span = min(magnitudes), float(np.quantile(magnitudes, 0.998, method="lower"))
    if len(start.past.time):
        span = start.magnitudes
    priors = replace(start, magnitudes=span, past=_with_new(start.past, source, sequences))
    own = slice(len(start.past.time), None)
    neighbours = [_others_near(priors.points, site) for site in range(own.start, len(priors.past.time))]
    covariates = np.array([each.setting.covariates(span) for each in sequences])
    parts = _parts(sequences)
    states: list[list[ChainState | None]] = [[None] * len(part) for part in parts]

    for number in executor.track(range(rounds), "Learning"):
        fields = _fields(priors, neighbours, priors.field_variance)
        without_past = replace(priors, past=priors.past.take(np.empty(0, int)))
        tasks = [
            (executor.share(part), without_past, mean, variance, state, stream / number / index)
            for index, (part, mean, variance, state) in enumerate(
                zip(parts, _parts(fields.mean), _parts(fields.variance), states, strict=True)
            )
        ]
        results = list(executor.map(_sample, tasks, upcoming=len(tasks) * (rounds - number - 1), small=True))
        states = [state for _, state in results]
        scores = Scores._make(map(np.concatenate, zip(*(each for each, _ in results), strict=True)))
        share = _STEP / max(1, 1 + _STEP * (number + _AVERAGED_ROUNDS - rounds))
        priors = scoring_step(priors, start, scores, covariates, share)
        if number:
            priors = replace(priors, past=_with_fields(priors.past, own, fields, scores, share))
        if 1 < number < rounds - _AVERAGED_ROUNDS and len(sequences) >= _SEQUENCES_FOR_A_VARIANCE:
            factor = _VARIANCE_FACTOR if number % 2 else 1 / _VARIANCE_FACTOR
            priors = replace(priors, field_variance=_better_variances(priors, own, neighbours, factor))
    return replace(priors, past=priors.past.take(np.argsort(priors.past.time, kind="stable")))


def _parts(items: Sequence | np.ndarray) -> list:
    return [items[first : first + _SEQUENCES_PER_TASK] for first in range(0, len(items), _SEQUENCES_PER_TASK)]


def _with_new(earlier: PastSequences, source: SequenceSource, sequences: Sequence[PastSequence]) -> PastSequences:
    """The new ones say nothing of the fields yet."""
    mainshocks = source.catalog.take(np.array([each.row for each in sequences]))
    shape = len(sequences), len(NAMES)
    new = PastSequences(
        mainshocks.time,
        mainshocks.longitude,
        mainshocks.latitude,
        np.array([each.setting.depth for each in sequences]),
        mainshocks.magnitude,
        days=np.array([each.events.duration for each in sequences]),
        history=np.array([each.setting.history for each in sequences]),
        estimate=np.zeros(shape),
        field_value=np.zeros(shape),
        field_noise=np.full(shape, 1e6),
    )
    return PastSequences._make(map(np.concatenate, zip(earlier, new, strict=True)))


def _others_near(points: Floats, site: int) -> Neighbours:
    return nearest(points, site, points, np.arange(len(points)) != site)


def _fields(priors: LearnedPriors, neighbours: Sequence[Neighbours], variances: Floats) -> FieldMoments:
    past = priors.past
    found = [krige(*near, priors.points, past.field_value, past.field_noise, variances) for near in neighbours]
    return FieldMoments(np.array([mean for mean, _ in found]), np.array([variance for _, variance in found]))


def _sample(
    sequences: Sequence[PastSequence],
    priors: LearnedPriors,
    field_means: Floats,
    field_variances: Floats,
    states: Sequence[ChainState | None],
    stream: Stream,
) -> tuple[Scores, list[ChainState | None]]:
    rng, varied = stream.generator(), variations(priors.constants)
    results = [
        scores_of(each.events, varied, priors.given_field(each.setting, mean, variance), state, rng)
        for each, mean, variance, state in zip(sequences, field_means, field_variances, states, strict=True)
    ]
    scores = Scores._make(map(np.array, zip(*(each for each, _ in results), strict=True)))
    return scores, [state for _, state in results]


def _with_fields(past: PastSequences, own: slice, fields: FieldMoments, scores: Scores, share: float) -> PastSequences:
    """Each sequence's evidence, as a function of the field at its place, is taken to be normal."""
    information = scores.information.clip(_LEAST_INFORMATION, 1) * scores.precision
    noise = np.maximum(1 / information - fields.variance, 0.2 / information)
    value = fields.mean + scores.d_mean / information
    estimate, field_value, field_noise = past.estimate.copy(), past.field_value.copy(), past.field_noise.copy()
    estimate[own] += share * (scores.estimate - estimate[own])
    weight = (1 - share) / field_noise[own] + share / noise
    field_value[own] = ((1 - share) * field_value[own] / field_noise[own] + share * value / noise) / weight
    field_noise[own] = 1 / weight
    return past._replace(estimate=estimate, field_value=field_value, field_noise=field_noise)


def _better_variances(priors: LearnedPriors, own: slice, neighbours: Sequence[Neighbours], factor: float) -> Floats:
    """Each field's variance times the factor, if its sites are then better predicted from the others."""

    def misfit(variances: Floats) -> Floats:
        fields = _fields(priors, neighbours, variances)
        spread = fields.variance + priors.past.field_noise[own]
        squares = (priors.past.field_value[own] - fields.mean) ** 2 / spread
        return (squares + logs(spread.ravel()).reshape(spread.shape)).sum(axis=0)

    other = factor * priors.field_variance
    return np.where(misfit(other) < misfit(priors.field_variance), other, priors.field_variance)
