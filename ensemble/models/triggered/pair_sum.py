"""The aftershocks' rate at each target: in full, or subsampled to a cost linear in the number of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.inference.parameters import Values
from ensemble.kernels import pairs
from ensemble.kernels.arrays import exps
from ensemble.kernels.coefficients import GRADIENT_SIZE, LOG_K, Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.pairs import LANES, Reals
from ensemble.kernels.shortlists import Candidates
from ensemble.kernels.sources import Sources, Targets
from ensemble.models import shortlists
from ensemble.models.triggered.aftershock_term import AftershockGradient, AftershockTerm, added
from ensemble.models.triggered.expansion import LEAST_LIMIT, Evaluated, Stencil
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels.aggregated import Series, WeightedTargets, series_at
from ensemble.models.triggered.windows import typical_productivity

_PAIRS = 64_000  # a small catalog may use this many; up to about 250 events that is all of them
_FEWEST_KEPT = 16
_MORE_WITH_FACTOR = 4
_WEAKER_TAPER = 10
_UNTAPERED_SHARE = 0.25
_FINER = 16
_MOST_FOR_FINER = 50_000  # targets; the error falls as the root of their number
_MOST_IN_DOUBLE = 2_000_000  # targets times sources; with more, what a sample leaves out is summed in single precision
_SHORTLIST = 4000


class PairSample(NamedTuple):
    """Rows of `kernels.pairs` that stand for all the pairs. Block b has those from first_row[b] on."""

    rows: Reals
    first_row: Ints
    row_sources: NDArray[np.int32] | None
    source_factor: Floats | None
    """With a productivity factor: the source in each lane of each row, and the factor that the rows include."""

    def sums(self, coefficients: Coefficients, factor: Floats | None, with_gradient: bool) -> Floats:
        rows = self.rows
        if factor is not None and self.source_factor is not None:
            rows = pairs.scaled_rows(rows, (factor / self.source_factor)[self.row_sources])
        return pairs.pair_sums(coefficients, rows, self.first_row, with_gradient)


class SubsampleCorrection(NamedTuple):
    """What subsampling takes from the log-likelihood, as a Taylor series about the point where it is exact."""

    series: Series
    values: Values
    d_parameters: dict[str, float]
    """By the parameters that act in other ways than through the coefficients."""

    def at(self, values: Values, coefficients: Coefficients) -> tuple[float, AftershockGradient]:
        linear = sum(each * (values[name] - self.values[name]) for name, each in self.d_parameters.items())
        value, gradient, d_linear = series_at(self.series, np.array(coefficients), float(linear))
        return value, AftershockGradient(gradient, added({}, self.d_parameters, d_linear))


@dataclass(frozen=True, eq=False)
class PairSum:
    """The sum over sources at each target."""

    sources: Sources
    targets: Targets
    lists: Sequence[shortlists.Shortlist] | None = None
    """In a very large catalog, these stand for all the sources."""
    sample: PairSample | None = None
    correction: SubsampleCorrection | None = None

    @classmethod
    def of(cls, history: SourceHistory) -> Self:
        """For the likelihood."""
        targets = history.targets(history.observations.first_target)
        return cls(
            history.sources, targets, shortlists_of(history, targets) if targets.size > shortlists.LARGE else None
        )

    @cached_property
    def keeps_everything(self) -> bool:
        """Whether subsampling leaves nothing out."""
        return self._kept >= self.sources.size

    def in_full(self) -> Self:
        return replace(self, sample=None, correction=None)

    def subsampled(self, term: AftershockTerm, values: Values, background: Floats) -> Self:
        """Subsample at these values, given the background's intensity at the targets.

        The subsampled log-likelihood has the full one's value there. A linear term gives it the gradient too,
        so what is left is of second order, and shrinks as the posterior narrows.
        """
        coefficients, factor = term.coefficients, term.source_factor
        if factor is not None and not self.keeps_everything:
            return self._subsampled_broadly(term, values, background)
        precision = np.float64 if self.targets.size * self.sources.size <= _MOST_IN_DOUBLE else np.float32
        full_sums, sample = self._sample(coefficients, factor, self._kept, True, precision)
        if self.keeps_everything:
            return replace(self, sample=sample)
        weight = 1 / (background + self.rates(full_sums))
        lost_sums = full_sums - pairs.pair_sums(coefficients, sample.rows, sample.first_row, True)
        sample = sample._replace(rows=sample.rows.astype(np.float64, copy=False))
        missing = self._d_coefficients(lost_sums.astype(np.float64, copy=False), weight)
        missing[LOG_K] = 0.0
        series = Stencil.around(np.array(coefficients), self.longest_lag(coefficients)).linear(0.0, missing)
        correction = SubsampleCorrection(series._replace(largest=LEAST_LIMIT), dict(values), {})
        return replace(self, sample=sample, correction=correction)

    def _subsampled_broadly(self, term: AftershockTerm, values: Values, background: Floats) -> Self:
        """For a productivity factor, whose sample is never fitted to the posterior.

        The sample is larger, and drawn under a weaker taper: old sources matter where tau is in its long upper tail.
        """
        coefficients, factor = term.coefficients, term.source_factor
        weakly_tapered = coefficients._replace(taper_rate=coefficients.taper_rate / _WEAKER_TAPER)
        sample = self._sample(weakly_tapered, factor, _MORE_WITH_FACTOR * self._kept, False)[1]
        full_sums, own_sums = (self._sums(each, coefficients, factor, True) for each in (None, sample))
        full_weight, own_weight = (1 / (background + self.rates(each)) for each in (full_sums, own_sums))

        d_coefficients = self._d_coefficients(full_sums, full_weight) - self._d_coefficients(own_sums, own_weight)
        d_parameters = added(self._d_factor(term, None, full_weight), self._d_factor(term, sample, own_weight), -1.0)
        if "mu" in values:
            d_parameters["mu"] = float((background * (full_weight - own_weight)).sum()) / values["mu"]
        stencil = Stencil.around(np.array(coefficients), self.longest_lag(coefficients))
        series = stencil.linear(pairs.sum_of_logs(own_weight / full_weight), d_coefficients)
        correction = SubsampleCorrection(series._replace(largest=LEAST_LIMIT), dict(values), d_parameters)
        return replace(self, sample=sample, correction=correction)

    def longest_lag(self, coefficients: Coefficients) -> float:
        """That of the oldest sources that matter."""
        span = max(float(self.targets.time[-1] - self.sources.time[0]), 1e-6)
        return span / (3 + span * coefficients.taper_rate)

    def hessian_corrected(self, background: Floats) -> Self:
        """With the second-order error removed too, as far as a far finer sample can tell it."""
        correction = self.correction
        if correction is None or not self._has_finer_sample:
            return self
        stencil = Stencil.around(correction.series.centre, correction.series.longest_lag)
        own = log_sums(stencil.points, self.rounded(self.weighted_targets(background)))
        finer = self.finer_log_sums(stencil.points, background)
        # The full sum has told the gradient.
        surplus = finer.gradients[0] - own.gradients[0] - correction.series.gradient
        hessian = stencil.difference(finer.plus(stencil.evaluate(stencil.linear(0.0, -surplus))), own).hessian
        return replace(self, correction=correction._replace(series=correction.series._replace(hessian=hessian)))

    def weighted_targets(self, background: Floats) -> WeightedTargets:
        """The sample, with the background's intensity at the targets. Lanes left over have no weight."""
        assert self.sample is not None
        in_lanes = background if self.lists is None else background[self._target_in_lane]
        return WeightedTargets(self.sample.rows, self.sample.first_row, *_filled_lanes(in_lanes))

    def finer_log_sums(self, points: Floats, background: Floats) -> Evaluated:
        """The sum of log(background + rate) at these coefficients, by a far finer sample if the catalog needs one."""
        assert self.sample is not None
        if not self._has_finer_sample:
            return log_sums(points, self.weighted_targets(background))
        coefficients, factor = coefficients_at(points[0]), self.sample.source_factor
        sources = self.sources if factor is None else self.sources.scaled(factor)
        keep, like = _FINER * self._kept, np.empty(0, self._sampling_precision)
        untapered = self._untapered_share
        total = Evaluated(np.zeros(len(points)), np.zeros((len(points), GRADIENT_SIZE)))
        for block, begin in enumerate(range(0, self.targets.size, LANES)):
            rows = pairs.sample_block(
                coefficients, self.targets, begin, sources, keep, block, untapered, False, like
            ).rows
            lanes = _filled_lanes(background[begin : begin + LANES])
            total = total.plus(log_sums(points, WeightedTargets(rows, np.array([0, len(rows)]), *lanes)))
        return total

    def rounded(self, targets: WeightedTargets) -> WeightedTargets:
        """To the precision that is enough for sampling."""
        return targets._replace(rows=targets.rows.astype(self._sampling_precision, copy=False))

    @property
    def _sampling_precision(self) -> type[np.floating]:
        """Rounding the coefficients to single precision changes the log-likelihood by up to 1e-6 for each target."""
        return np.float32 if self._has_finer_sample else np.float64

    @property
    def _has_finer_sample(self) -> bool:
        return self.targets.size <= _MOST_FOR_FINER and not self.lists

    def sums(self, coefficients: Coefficients, factor: Floats | None = None, *, with_gradient: bool = False) -> Floats:
        """For `rates` and `gradient`. `factor` multiplies each source's weight."""
        return self._sums(self.sample, coefficients, factor, with_gradient)

    def rates(self, sums: Floats) -> Floats:
        rates = pairs.rates(sums, self.targets.size)
        return rates if self.lists is None else rates[self._lane_of_target]

    def gradient(self, term: AftershockTerm, sums: Floats, weight: Floats) -> AftershockGradient:
        """Of the weighted sum of the targets' rates."""
        return AftershockGradient(self._d_coefficients(sums, weight), self._d_factor(term, self.sample, weight))

    def _d_coefficients(self, sums: Floats, weight: Floats) -> Floats:
        return pairs.weighted_gradient(sums, weight if self.lists is None else weight[self._target_in_lane])

    def _d_factor(self, term: AftershockTerm, sample: PairSample | None, weight: Floats) -> dict[str, float]:
        """Rates are linear in the productivity factor, so their derivative is a sum with the factor's derivative."""
        factor = term.source_factor
        if factor is None:
            return {}
        derivatives = {}
        for name, d_log_factor in term.d_log_source_factor.items():
            sums = self._sums(sample, term.coefficients, factor * d_log_factor, False)
            derivatives[name] = float((self.rates(sums) * weight).sum())
        return derivatives

    def _sums(
        self, sample: PairSample | None, coefficients: Coefficients, factor: Floats | None, with_gradient: bool
    ) -> Floats:
        if sample is None:
            return self._sample(coefficients, factor, 0, with_gradient)[0]
        return sample.sums(coefficients, factor, with_gradient)

    def _sample(
        self,
        coefficients: Coefficients,
        factor: Floats | None,
        keep: int,
        with_gradient: bool,
        precision: type[np.floating] = np.float64,
    ) -> tuple[Reals, PairSample]:
        """The full sums, and at most `keep` sources for each target."""
        all_sources = self.sources if factor is None else self.sources.scaled(factor)
        blocks = math.ceil(self.targets.size / LANES)
        rows = np.empty((blocks * min(keep, all_sources.size), pairs.ROW_SIZE), precision)
        like, untapered = np.empty(0, precision), self._untapered_share
        sums, row_sources, first_row = [], [], [0]
        for block in range(blocks):
            targets, begin, sources = self.targets, block * LANES, all_sources
            if self.lists is not None:
                shortlist = self.lists[block]
                targets, begin = targets.take(shortlist.targets), 0
                sources = sources.take(shortlist.sources).scaled(shortlist.weight)
            found = pairs.sample_block(
                coefficients, targets, begin, sources, keep, block, untapered, with_gradient, like
            )
            sums.append(found.sums)
            first_row.append(first_row[-1] + len(found.rows))
            rows[first_row[-2] : first_row[-1]] = found.rows
            if factor is not None:
                row_sources.append(found.row_sources if self.lists is None else shortlist.sources[found.row_sources])
        lanes = np.concatenate(row_sources) if row_sources else None
        return np.array(sums), PairSample(rows[: first_row[-1]], np.array(first_row), lanes, factor)

    @cached_property
    def _target_in_lane(self) -> Ints:
        return np.concatenate([each.targets for each in self.lists or ()])

    @cached_property
    def _lane_of_target(self) -> Ints:
        return np.argsort(self._target_in_lane)

    @property
    def _untapered_share(self) -> float:
        """Old sources matter where tau is in its long upper tail. A very large catalog has none."""
        return _UNTAPERED_SHARE if self._has_finer_sample else 0.0

    @property
    def _kept(self) -> int:
        """Sources for each target. The error grows fast as the posterior widens, so smaller catalogs keep more."""
        count = self.targets.size
        return max(_FEWEST_KEPT, _PAIRS * min(count, 1600) // count**2)


def shortlists_of(history: SourceHistory, targets: Targets, blocks: range | None = None) -> list[shortlists.Shortlist]:
    sources = history.sources
    width2 = exps(sources.width_excess) / (KM_PER_DEGREE**2 if history.geometry.flat else 1.0)
    candidates = Candidates(_positions(sources), typical_productivity(sources), width2)
    return shortlists.shortlists(_positions(targets), candidates, _SHORTLIST, blocks)


def triggered_rates(coefficients: Coefficients, sources: Sources, targets: Targets) -> Floats:
    """At each target, by the full sum."""
    if not targets.size:
        return np.empty(0)
    pair_sum = PairSum(sources, targets)
    return pair_sum.rates(pair_sum.sums(coefficients))


def coefficients_at(point: Floats) -> Coefficients:
    """The inverse of `np.array(coefficients)`."""
    *numbers, gaussian = point.tolist()
    return Coefficients._make([*numbers, bool(gaussian)])


def _filled_lanes(background: Floats) -> tuple[Floats, Floats]:
    """The background and the weight of each lane."""
    padding = -len(background) % LANES
    return np.append(background, np.ones(padding)), np.append(np.ones(len(background)), np.zeros(padding))


def log_sums(points: Floats, targets: WeightedTargets) -> Evaluated:
    """At the points of a stencil. Its probes need no gradient."""
    return Evaluated.of([pairs.log_intensity_sum(x, *targets, n <= GRADIENT_SIZE) for n, x in enumerate(points)])


def _positions(table: Sources | Targets) -> Floats:
    return np.column_stack([table.time, table.x, table.y, table.z])
