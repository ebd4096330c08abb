"""The aftershocks' rate at each target: in full, or subsampled to a cost linear in the number of events."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.region import KM_PER_DEGREE
from ensemble.executor import Executor, Output
from ensemble.kernels.arrays import exps
from ensemble.kernels.drift import Rate
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.sources import BLOCK_WIDTH, Sources, Targets
from ensemble.kernels.triggering_law import LOG_K, TAPER_RATE, Coefficients, as_vector, from_vector
from ensemble.models import sampled_sources
from ensemble.models.sampled_sources import Candidates, SampledSources, SourceSample
from ensemble.models.triggered.expansion import Series, series_at
from ensemble.models.triggered.history import SourceHistory
from ensemble.models.triggered.kernels import pairs
from ensemble.models.triggered.kernels.pairs import BlockSample, Reals
from ensemble.models.triggered.windows import typical_productivity
from ensemble.threads import in_threads

_PAIRS = 40_000  # a small catalog may use this many; up to 200 events that is all of them
_FEWEST_KEPT = 16
_KEPT = 32  # in a very large catalog, the posterior is narrow enough for the fewest
_UNTAPERED_SHARE = 0.25
_FINER = 16
_LARGEST_CORRECTION = 10.0
_LARGEST_PER_TARGET = 0.01  # the same with lists, whose correction changes by several units across the posterior
_MOST_IN_DOUBLE = 2_000_000  # targets times sources; with more, what a sample leaves out is summed in single precision
_MOST_ANCHORED = 100_000  # targets; one sum over all their pairs takes a quarter of a minute
_LISTED, _LISTED_IF_ANCHORED = 4000, 1500  # sources for each target

OfRates = Callable[[Floats], tuple[float, Rate, Rate]]
"""`drift_likelihood.log_likelihood`, from the aftershocks' rates at the targets."""


class PairSample(NamedTuple):
    """Rows of `kernels.pairs` that stand for all the pairs. Block b has those from first_row[b] on."""

    rows: Reals
    first_row: Ints


class _Request(NamedTuple):
    """What `pairs.sample_block` is asked of each block."""

    coefficients: Coefficients
    keep: int
    untapered_share: float
    with_gradient: bool
    precision: type[np.floating]


class _Block(NamedTuple):
    """Up to BLOCK_WIDTH targets, and the sources that stand for all at them."""

    number: int
    rows: Ints
    """Among all the targets."""
    targets: Targets
    begin: int
    """Where the block begins in `targets`."""
    sources: Sources


@dataclass(frozen=True, eq=False)
class PairSum:
    """The sum over sources at each target."""

    sources: Sources
    targets: Targets
    lists: SampledSources | None = None
    """In a very large catalog, these stand for all the sources."""
    sample: PairSample | None = None
    correction: Series | None = None
    """What the sample takes from the log-likelihood, and the lists if they are anchored."""
    lost_by_lists: float = 0.0
    list_correction: Series | None = None
    """What the lists alone take from it at the mode, and how that changes."""

    @classmethod
    def of(cls, history: SourceHistory, executor: Executor) -> Self:
        """For the likelihood."""
        sources, targets = history.sources, history.targets(history.observations.first_target)
        if targets.size <= sampled_sources.LARGE:
            return cls(sources, targets)
        width2 = exps(sources.width_excess) / (KM_PER_DEGREE**2 if history.geometry.flat else 1.0)
        candidates = Candidates(_positions(sources), typical_productivity(sources), width2)
        length = _LISTED_IF_ANCHORED if targets.size <= _MOST_ANCHORED else _LISTED
        return cls(
            sources, targets, SampledSources(_positions(targets), candidates, length, (targets, sources), executor)
        )

    @cached_property
    def columns(self) -> Ints:
        """Where each target stands, counted across the blocks."""
        return np.arange(self.targets.size) if self.lists is None else self.lists.columns

    def sums(self, coefficients: Coefficients, *, with_gradient: bool = False) -> Reals:
        """For `rates` and `gradient`."""
        if self.sample is None:
            return self._sampled(_Request(coefficients, 0, 0.0, with_gradient, np.float64))[0]
        return pairs.pair_sums(coefficients, *self.sample, with_gradient)

    def rates(self, sums: Reals) -> Floats:
        return pairs.rates(sums, self.columns)

    def gradient(self, sums: Reals, weight: Floats) -> Floats:
        """Of the weighted sum of the targets' rates."""
        return pairs.weighted_gradient(sums, self.columns, weight)

    # Subsampling

    @property
    def keeps_everything(self) -> bool:
        return self._kept >= self.sources.size

    def in_full(self) -> Self:
        return replace(self, sample=None, correction=self.list_correction)

    def thinned(self, coefficients: Coefficients) -> PairSample:
        """The fewest pairs. Their rates are exact at these coefficients, and nothing corrects them elsewhere."""
        return self._sampled(_Request(coefficients, _FEWEST_KEPT, 0.0, False, np.float32))[1]

    @property
    def can_be_anchored(self) -> bool:
        return self.lists is not None and self.targets.size <= _MOST_ANCHORED

    def anchored(
        self, coefficients: Coefficients, mu: float, of_rates: OfRates, of_waits: Callable[[Floats], Floats]
    ) -> Self:
        """With the value and the gradient of the sum over all pairs, at these values.

        The lists' sums are unbiased, but their logarithms are not. `of_waits` is the gradient of the aftershocks
        expected in the waits, with weights.
        """
        totals = []
        for pair_sum in (PairSum(self.sources, self.targets), self):
            sums = pair_sum._sampled(_Request(coefficients, 0, 0.0, True, np.float32))[0]
            value, d_aftershocks, _ = of_rates(pair_sum.rates(sums))
            totals.append(
                np.append(value, pair_sum.gradient(sums, d_aftershocks.at_events) + of_waits(d_aftershocks.expected))
            )
        lost = totals[0] - totals[1]
        return replace(self, lost_by_lists=float(lost[0]), list_correction=self._linear(coefficients, mu, lost[1:]))

    def subsampled(self, coefficients: Coefficients, mu: float, of_rates: OfRates) -> Self:
        """At these values.

        The subsampled log-likelihood has the full one's value there. A linear term gives it the gradient too,
        so what is left is of second order, and shrinks as the posterior narrows.
        """
        precision = np.float64 if self.targets.size * self.sources.size <= _MOST_IN_DOUBLE else np.float32
        full_sums, sample = self._sampled(_Request(coefficients, self._kept, self._untapered_share, True, precision))
        d_rates = of_rates(self.rates(full_sums))[1].at_events
        lost = self.gradient(full_sums - pairs.pair_sums(coefficients, *sample, True), d_rates)
        lost[LOG_K] = 0.0
        correction = self._linear(coefficients, mu, lost)
        if self.list_correction is not None:
            of_lists, gradient, _ = series_at(self.list_correction, as_vector(coefficients), mu)
            correction = correction._replace(constant=of_lists, gradient=lost + gradient)
        in_double = sample._replace(rows=sample.rows.astype(np.float64, copy=False))
        return replace(self, sample=in_double, correction=correction)

    def _linear(self, coefficients: Coefficients, mu: float, gradient: Floats) -> Series:
        span = max(float(self.targets.time[-1] - self.sources.time[0]), 1e-6)
        largest = _LARGEST_CORRECTION if self.lists is None else _LARGEST_PER_TARGET * self.targets.size
        return Series.linear(coefficients, mu, gradient, span / (3 + span * coefficients.taper_rate), largest)

    def hessian_corrected(self, background: Floats) -> Self:
        """With the second-order error removed too, as far as a far finer sample can tell it.

        `background` is what the aftershocks' rate competes with at each target, over mu.
        """
        assert self.correction is not None
        if self.keeps_everything:
            return self
        stencil = [from_vector(row) for row in self.correction.stencil]
        finer = _Request(stencil[0], _FINER * self._kept, self._untapered_share, False, np.float32)
        of_finer = self._for_each_block(_finer_gradients, finer, stencil, background)
        lost = sum(of_finer) - _log_gradients(stencil, self.for_chains, self.columns, background)
        of_sample = self.correction.gradient - (0.0 if self.list_correction is None else self.list_correction.gradient)
        return replace(self, correction=self.correction.of_second_order(lost, float(of_sample[TAPER_RATE])))

    @cached_property
    def for_chains(self) -> PairSample:
        """In single precision if that is enough: it changes the log-likelihood by up to 1e-6 for each target."""
        assert self.sample is not None
        return self.sample._replace(rows=self.sample.rows.astype(np.float32)) if self.lists is None else self.sample

    def _sampled(self, request: _Request) -> tuple[Reals, PairSample]:
        """The full sums, and at most `keep` sources for each target."""
        sums, rows = zip(*self._for_each_block(_sample_of, request), strict=True)
        return np.array(sums), PairSample(np.concatenate(rows), np.cumsum([0, *map(len, rows)]))

    def _for_each_block(self, function: Callable[..., Output], *arguments: object) -> list[Output]:
        """`function(block, *arguments)`, wherever the block's sources are held."""
        if self.lists is not None:
            return self.lists.map(_on_listed, function, *arguments)
        rows = np.split(np.arange(self.targets.size), range(BLOCK_WIDTH, self.targets.size, BLOCK_WIDTH))
        blocks = (_Block(n, own, self.targets, int(own[0]), self.sources) for n, own in enumerate(rows) if len(own))
        return list(in_threads(function, ((each, *arguments) for each in blocks)))

    @property
    def _untapered_share(self) -> float:
        """Old sources matter where tau is in its long upper tail. A very large catalog has none."""
        return _UNTAPERED_SHARE if self.lists is None else 0.0

    @property
    def _kept(self) -> int:
        """Sources for each target. The error grows fast as the posterior widens, so smaller catalogs keep more."""
        return max(_KEPT if self.lists is None else _FEWEST_KEPT, _PAIRS // self.targets.size)


def _on_listed(
    tables: tuple[Targets, Sources], number: int, sample: SourceSample, function: Callable[..., Output], *more: object
) -> Output:
    targets, sources = tables[0].take(sample.targets), tables[1].take(sample.sources).scaled(sample.weight)
    return function(_Block(number, sample.targets, targets, 0, sources), *more)


def _sample_of(block: _Block, request: _Request) -> BlockSample:
    coefficients, keep, untapered_share, with_gradient, precision = request
    number, _, targets, begin, sources = block
    like = np.empty(0, precision)
    return pairs.sample_block(coefficients, targets, begin, sources, keep, number, untapered_share, with_gradient, like)


def _finer_gradients(block: _Block, request: _Request, points: list[Coefficients], background: Floats) -> Floats:
    rows, columns = _sample_of(block, request).rows, np.arange(len(block.rows))
    return _log_gradients(points, PairSample(rows, np.array([0, len(rows)])), columns, background[block.rows])


def triggered_rates(coefficients: Coefficients, sources: Sources, targets: Targets) -> Floats:
    """At each target, by the full sum."""
    if not targets.size:
        return np.empty(0)
    pair_sum = PairSum(sources, targets)
    return pair_sum.rates(pair_sum.sums(coefficients))


def _log_gradients(points: list[Coefficients], sample: PairSample, columns: Ints, background: Floats) -> Floats:
    """Of the sum of log(background + rate), at each point."""
    gradients = []
    for coefficients in points:
        sums = pairs.pair_sums(coefficients, *sample, True)
        gradients.append(pairs.weighted_gradient(sums, columns, 1 / (background + pairs.rates(sums, columns))))
    return np.array(gradients)


def _positions(table: Sources | Targets) -> Floats:
    return np.column_stack([table.time, table.x, table.y, table.z])
