"""The likelihood that chains evaluate: a weighted sample of the targets and their pairs, and merged sources.

The sample is doubled until, with its Taylor series, it matches the whole at probes on the edge of the posterior.
A narrow posterior needs little more than the series, so the cost hardly grows with the catalog.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.kernels import pairs
from ensemble.kernels.arrays import logs
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.pairs import LANES
from ensemble.kernels.sampling import sample_columns
from ensemble.models.triggered.expansion import Stencil
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels import aggregated
from ensemble.models.triggered.kernels.aggregated import Series, WeightedSources, WeightedTargets, series_at
from ensemble.models.triggered.merging import merged_sources
from ensemble.models.triggered.pair_sum import PairSum, coefficients_at, log_sums

_FEWEST_PAIRS = 2**14
_FEWEST_KEPT = 4
_FEWEST_TARGETS = 8192
_TOLERANCE = 0.08  # in the log-likelihood


class ParameterPoint(NamedTuple):
    """The parameters that the pair sum depends on."""

    coefficients: Coefficients
    mu: float

    @property
    def relative(self) -> Floats:
        """The coefficients of the aftershock rate over mu."""
        return np.array(self.coefficients._replace(log_k=self.coefficients.log_k - math.log(self.mu)))


class AggregatedLikelihood(NamedTuple):
    """The arguments of `models.triggered.kernels.aggregated.log_likelihood` that do not depend on the parameters."""

    targets_in_all: float
    days: float
    targets: WeightedTargets
    lost_logs: Series
    sources: WeightedSources
    lost_log_aftershocks: Series

    def at(self, coefficients: Coefficients, mu: float, with_gradient: bool) -> tuple[float, Floats, float]:
        """The value, and its derivatives by the coefficients and by mu."""
        return aggregated.log_likelihood(np.array(coefficients, float), float(mu), *self, with_gradient)


def aggregate(
    history: SourceHistory,
    pair_sum: PairSum,
    background: Floats,
    mode: ParameterPoint,
    probes: Sequence[ParameterPoint],
) -> AggregatedLikelihood:
    """`pair_sum` is subsampled near the mode, and `background` is the density at the targets."""
    longest_lag = pair_sum.longest_lag(mode.coefficients)
    relative = Stencil.around(mode.relative, longest_lag, np.array([each.relative for each in probes]))
    absolute = Stencil.around(
        np.array(mode.coefficients), longest_lag, np.array([each.coefficients for each in probes])
    )
    return AggregatedLikelihood(
        float(pair_sum.targets.size),
        history.recorded_days,
        *_aggregated_targets(pair_sum, background, relative),
        *merged_sources(history, absolute),
    )


def _aggregated_targets(pair_sum: PairSum, background: Floats, stencil: Stencil) -> tuple[WeightedTargets, Series]:
    every = pair_sum.weighted_targets(background)
    if pair_sum.keeps_everything:
        return pair_sum.rounded(every), stencil.linear()
    # The subsample knows the full sum's value and gradient at the centre, and a finer one the rest.
    assert pair_sum.correction is not None
    value, gradient = pairs.log_intensity_sum(stencil.points[0], *every, True)
    lost_value, d_lost, _ = series_at(pair_sum.correction.series, stencil.points[0], 0.0)  # which has no term in k
    whole = pair_sum.finer_log_sums(stencil.points, background)
    whole = whole.plus(
        stencil.evaluate(stencil.linear(value + lost_value - whole.values[0], gradient + d_lost - whole.gradients[0]))
    )
    for targets in _target_samples(pair_sum, every, stencil):
        targets = pair_sum.rounded(targets)
        sample = log_sums(stencil.points, targets)
        series = stencil.difference(whole, sample)
        if stencil.error(whole, sample, series) < _TOLERANCE:
            break
    return targets, series


def _target_samples(pair_sum: PairSum, every: WeightedTargets, stencil: Stencil) -> Iterator[WeightedTargets]:
    """Ever larger ones: first with more targets, and then with more pairs for each."""
    count = pair_sum.targets.size
    budget = max(_FEWEST_PAIRS, _FEWEST_KEPT * min(count, _FEWEST_TARGETS))
    nonlinearity = _nonlinearity(every, stencil)[:count] if count * _FEWEST_KEPT > budget else None
    while budget < 0.75 * len(every.rows) * LANES:
        keep = max(_FEWEST_KEPT, budget // count)
        lanes, weight = np.arange(count), np.ones(count)
        if nonlinearity is not None and count * keep > budget:
            lanes, weight = _sample(nonlinearity, budget // keep)
        padding = -len(lanes) % LANES
        lanes, weight = np.pad(lanes, (0, padding), "edge"), np.pad(weight, (0, padding))
        rows = pairs.resampled(np.vstack([stencil.points[0], stencil.probes]), every.rows, every.first_row, lanes, keep)
        yield WeightedTargets(rows, np.arange(0, len(rows) + 1, keep), every.background[lanes], weight)
        budget *= 2
    yield every


def _nonlinearity(every: WeightedTargets, stencil: Stencil) -> Floats:
    """For each lane, how far its log intensity is from linear across the posterior; and a floor."""

    def log_intensities(point: Floats) -> Floats:
        sums = pairs.pair_sums(coefficients_at(point), every.rows, every.first_row, False)
        return logs(every.background + pairs.rates(sums, len(every.background)))

    at_centre, squares = log_intensities(stencil.points[0]), np.zeros(len(every.background))
    for one, opposite in zip(stencil.probes[::2], stencil.probes[1::2], strict=True):
        curvature = log_intensities(one) + log_intensities(opposite) - 2 * at_centre
        squares += curvature * curvature
    size = np.sqrt(np.nan_to_num(squares, posinf=0.0))
    return size + size.mean() / 4 + 1e-12


def _sample(importance: Floats, keep: int) -> tuple[Ints, Floats]:
    """At most `keep` indices, ascending, and their weights."""
    picked, weight = sample_columns(importance[:, None].copy(), keep, 0)
    total = np.bincount(picked[:, 0], weight[:, 0], len(importance)).astype(np.float64)
    return np.flatnonzero(total), total[total > 0]
