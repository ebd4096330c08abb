"""The aftershocks' rate at each target: in full, or subsampled to a cost linear in the number of events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.inference.parameters import Values
from ensemble.kernels import pairs
from ensemble.kernels.arrays import exps
from ensemble.kernels.coefficients import GRADIENT_SIZE, LOG_K, TAPER_RATE, Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.linalg import matvec
from ensemble.kernels.pairs import LANES
from ensemble.kernels.shortlists import Candidates
from ensemble.kernels.sources import Sources, Targets
from ensemble.models import shortlists
from ensemble.models.triggered.aftershock_term import AftershockGradient, AftershockTerm, added
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.windows import typical_productivity

_PAIRS = 64_000  # a small catalog may use this many; up to about 250 events that is all of them
_FEWEST_KEPT = 16
_FINER = 24
_MOST_FOR_HESSIAN = 50_000  # targets; the error falls as the root of their number
_LARGEST_CORRECTION = 10.0
_SHORTLIST = 4000


class PairSample(NamedTuple):
    """Rows of `kernels.pairs` that stand for all the pairs. Block b has those from first_row[b] on."""

    rows: Floats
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

    values: Values
    coefficients: Floats
    """At that point, as a vector."""
    gradient: AftershockGradient
    longest_lag: float
    """That of the oldest sources that matter."""
    hessian: Floats = np.zeros((GRADIENT_SIZE, GRADIENT_SIZE))
    """By the coefficients."""

    def at(self, values: Values, coefficients: Coefficients) -> "CorrectionValue":
        """It levels off far away, where a polynomial could otherwise make a false mode."""
        shift = np.array(coefficients[:GRADIENT_SIZE]) - self.coefficients[:GRADIENT_SIZE]
        # The taper's error comes from old sources, and stops growing once they have tapered off.
        levelling = 1 / math.hypot(1, shift[TAPER_RATE] * self.longest_lag)
        shift[TAPER_RATE] *= levelling
        quadratic = matvec(self.hessian, shift)
        series = float(((self.gradient.coefficients + quadratic / 2) * shift).sum())
        for name, derivative in self.gradient.parameters.items():
            series += derivative * (values[name] - self.values[name])
        damping = 1 / math.hypot(1, series / _LARGEST_CORRECTION)
        return CorrectionValue(series * damping, self.gradient, quadratic, levelling, damping)


class CorrectionValue(NamedTuple):
    value: float
    linear: AftershockGradient
    quadratic: Floats
    """The series' gradient is the sum of these two."""
    levelling: float
    damping: float
    """Each of these is a factor 1 / sqrt(1 + x^2) on some x, and its cube is that product's derivative."""

    def gradient(self) -> AftershockGradient:
        levelling, damping = self.levelling, self.damping
        d_series = self.linear.coefficients + self.quadratic
        d_coefficients = d_series * damping
        d_coefficients[TAPER_RATE] = d_series[TAPER_RATE] * (damping * levelling * levelling * levelling)
        d_parameters = {name: derivative * damping**3 for name, derivative in self.linear.parameters.items()}
        return AftershockGradient(d_coefficients * damping**2, d_parameters)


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
        observations, sources = history.observations, history.sources
        targets = history.targets(observations.first_target)
        if targets.size <= shortlists.LARGE:
            return cls(sources, targets)
        width2 = exps(sources.width_excess) / (KM_PER_DEGREE**2 if history.geometry.flat else 1.0)
        candidates = Candidates(_positions(sources), typical_productivity(sources), width2)
        return cls(sources, targets, shortlists.shortlists(_positions(targets), candidates, _SHORTLIST))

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
        full_sums, sample = self._sample(coefficients, factor, self._kept, with_gradient=True)
        if self.keeps_everything:
            return replace(self, sample=sample)
        weight = 1 / (background + self.rates(full_sums))
        lost_sums = full_sums - pairs.pair_sums(coefficients, sample.rows, sample.first_row, True)
        d_factor = added(self._d_factor(term, None, weight), self._d_factor(term, sample, weight), -1.0)
        missing = AftershockGradient(self._d_coefficients(lost_sums, weight), d_factor)
        missing.coefficients[LOG_K] = 0.0

        span = self.targets.time[-1] - self.sources.time[0]
        longest_lag = span / (3 + span * coefficients.taper_rate)
        correction = SubsampleCorrection(dict(values), np.array(coefficients), missing, longest_lag)
        return replace(self, sample=sample, correction=correction)

    def hessian_corrected(self, background: Floats) -> Self:
        """With the second-order error removed too, as far as a far finer sample can tell it."""
        sample, correction = self.sample, self.correction
        if sample is None or correction is None or self.targets.size > _MOST_FOR_HESSIAN or self.lists:
            return self
        centre = correction.coefficients
        *numbers, gaussian = centre.tolist()
        coefficients = Coefficients._make([*numbers, bool(gaussian)])
        sources = self.sources if sample.source_factor is None else self.sources.scaled(sample.source_factor)
        steps = np.where(np.arange(GRADIENT_SIZE) == TAPER_RATE, 1e-8, 1e-5)
        points = centre + np.vstack([np.zeros(len(centre)), np.eye(GRADIENT_SIZE, len(centre)) * steps[:, None]])
        missing = np.zeros((len(points), GRADIENT_SIZE))
        for block, (first, last) in enumerate(pairwise(sample.first_row)):
            begin = block * LANES
            finer = pairs.sample_block(coefficients, self.targets, begin, sources, _FINER * self._kept, block, False)
            own_background = background[begin : begin + LANES].copy()
            fine_gradients = pairs.log_rate_gradients(points, finer.rows, own_background)
            missing += fine_gradients - pairs.log_rate_gradients(points, sample.rows[first:last], own_background)
        hessian = (missing[1:] - missing[0]) / steps[:, None]
        return replace(self, correction=correction._replace(hessian=(hessian + hessian.T) / 2))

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
        self, coefficients: Coefficients, factor: Floats | None, keep: int, with_gradient: bool
    ) -> tuple[Floats, PairSample]:
        """The full sums, and at most `keep` sources for each target."""
        all_sources = self.sources if factor is None else self.sources.scaled(factor)
        blocks = math.ceil(self.targets.size / LANES)
        rows = np.empty((blocks * min(keep, all_sources.size), pairs.ROW_SIZE))
        sums, row_sources, first_row = [], [], [0]
        for block in range(blocks):
            targets, begin, sources = self.targets, block * LANES, all_sources
            if self.lists is not None:
                shortlist = self.lists[block]
                targets, begin = targets.take(shortlist.targets), 0
                sources = sources.take(shortlist.sources).scaled(shortlist.weight)
            found = pairs.sample_block(coefficients, targets, begin, sources, keep, block, with_gradient)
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
    def _kept(self) -> int:
        """Sources for each target. The error grows fast as the posterior widens, so smaller catalogs keep more."""
        count = self.targets.size
        return max(_FEWEST_KEPT, _PAIRS * min(count, 1600) // count**2)


def triggered_rates(coefficients: Coefficients, sources: Sources, targets: Targets) -> Floats:
    """At each target, by the full sum."""
    if not targets.size:
        return np.empty(0)
    pair_sum = PairSum(sources, targets)
    return pair_sum.rates(pair_sum.sums(coefficients))


def _positions(table: Sources | Targets) -> Floats:
    return np.column_stack([table.time, table.x, table.y, table.z])
