"""A very large catalog's likelihood, split over the cluster.

The search for the mode runs on the driver. The workers keep their parts between its steps, and each step sends them
the coefficients alone. The parts' results are added in their own order.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ensemble.inference.parameters import Values
from ensemble.kernels.coefficients import LOG_K, Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.models import shortlists
from ensemble.models.background import SmoothedBackground
from ensemble.models.triggered import parts
from ensemble.models.triggered.aftershock_term import added
from ensemble.models.triggered.aggregated import AggregatedLikelihood
from ensemble.models.triggered.expansion import LEAST_LIMIT, Stencil
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.pair_sum import PairSum, SubsampleCorrection
from ensemble.models.triggered.parameterisation import Jacobian, chain_rule
from ensemble.models.triggered.parts import HeldEpicentres, HeldParts
from ensemble.runtime.cluster import Cluster

Output = TypeVar("Output")
_SECONDS_PER_TARGET = 1e-4  # of a search, roughly


class _Holdings(NamedTuple):
    """The lists have an entry for each worker. All but the targets stay there."""

    cluster: Cluster
    parts: Sequence[HeldParts]
    targets: Sequence[Ints]
    epicentres: Sequence[HeldEpicentres]


class _Subsample(NamedTuple):
    parts: Sequence[HeldParts]
    correction: SubsampleCorrection
    prefetched: dict[tuple[Coefficients, float], Floats]
    """The totals of `parts.evaluate`, by the coefficients and mu."""


def split(model: Triggered, cluster: Cluster) -> "SplitTriggered | None":
    """None if the catalog is not so large, or the likelihood has a term that cannot be split."""
    count = model.observations.targets
    start = {each.name: each.first_guess() for each in model.parameters}
    if count <= shortlists.LARGE or not model.is_plain(start):
        return None
    total = parts.part_count(count)
    if not cluster.is_started_for(_SECONDS_PER_TARGET * count, total):
        cluster = Cluster()
    workers = min(cluster.workers, total)
    spans = [range(*each) for each in pairwise(n * total // workers for n in range(workers + 1))]
    held = cluster.hold(parts.make_parts, [(cluster.share(model.history), span) for span in spans])
    targets = cluster.ask(parts.targets_of, [(each,) for each in held])
    own = {each.name: getattr(model, each.name) for each in fields(Triggered)}
    background = model.background
    if not isinstance(background, SmoothedBackground) or not len(background.weight):
        return SplitTriggered(**own, whole=model, holdings=_Holdings(cluster, held, targets, []))
    epicentres = cluster.hold(parts.make_epicentres, [(cluster.share(background), span) for span in spans])
    holdings = _Holdings(cluster, held, targets, epicentres)
    return SplitTriggered(**own, whole=model, holdings=holdings).reweighted(background.weight)


@dataclass(frozen=True, eq=False, kw_only=True)
class SplitTriggered(Triggered):
    """It stays on the driver. `joined` gives a model for tasks."""

    whole: Triggered
    holdings: _Holdings
    subsample: _Subsample | None = None

    def joined(self) -> Triggered:
        """After `for_sampler`."""
        changed = {"background": self.background, "aggregated": self.aggregated, "prepared_pairs": self.prepared_pairs}
        return replace(self.whole, **changed)  # type: ignore[arg-type]

    def reweighted(self, weight: Floats) -> Self:
        """With these weights on the epicentres of the background."""
        assert isinstance(self.background, SmoothedBackground)
        peaks = np.empty(len(weight))
        tasks = [(each, weight) for each in self.holdings.epicentres]
        for targets, own in self.holdings.cluster.ask(parts.smoothed_peaks, tasks):
            peaks[targets] = own
        return replace(self, background=self.background.weighted(weight, peaks), subsample=None, aggregated=None)

    def adapted(self, values: Values) -> Self:
        return self.reweighted(self.mean_background_probability([values])) if self.holdings.epicentres else self

    def subsampled(self, values: Values) -> Self:
        cluster, held, targets, _ = self.holdings
        coefficients, density = self.coefficients(values), self.background_term.evaluate(values).at_targets[:, 0]
        tasks = [(each, coefficients, dict(values), density[own]) for each, own in zip(held, targets, strict=True)]
        subsampled = cluster.hold(parts.subsample, tasks, placed=True)
        lost = _total(cluster.ask(parts.lost_gradients, [(each,) for each in subsampled]))
        every_pair = PairSum(self.history.sources, self.history.targets(self.observations.first_target))
        series = Stencil.around(np.array(coefficients), every_pair.longest_lag(coefficients)).linear(0.0, lost)
        correction = SubsampleCorrection(series._replace(largest=LEAST_LIMIT), dict(values), {})
        return replace(self, subsample=_Subsample(subsampled, correction, {}), aggregated=None)

    def prefetch(self, points: Iterable[Values]) -> None:
        """One message to each worker then serves for a whole Hessian."""
        assert self.subsample is not None
        keys = [(self.coefficients(values), values["mu"]) for values in points]
        self.subsample.prefetched.clear()
        self.subsample.prefetched.update(zip(keys, _total(self._ask(parts.evaluate, keys, True)), strict=True))

    def _term_by_term(self, values: Values, with_gradient: bool) -> tuple[float, Values | None]:
        assert self.subsample is not None
        jacobian: Jacobian = defaultdict(dict)
        coefficients, mu = self.coefficients(values, jacobian), values["mu"]
        total = self.subsample.prefetched.get((coefficients, mu)) if with_gradient else None
        if total is None:
            (total,) = _total(self._ask(parts.evaluate, [(coefficients, mu)], with_gradient))
        logs, (d_logs, d_aftershocks) = total[0], np.split(total[1:], 2)
        lost, d_lost = self.subsample.correction.at(values, coefficients)
        count = self.observations.targets
        # The aftershocks are proportional to k, and so are their own derivative by log k.
        value = logs + count * math.log(mu) + lost - d_aftershocks[LOG_K] + self._without_pairs(values)
        if not with_gradient:
            return value, None
        d_mu = (count - d_logs[LOG_K]) / mu - self.history.recorded_days
        direct = {"mu": d_mu, "b_value": self.magnitudes.log_likelihood(values["b_value"])[1]}
        return value, added(chain_rule(jacobian, d_logs + d_lost.coefficients - d_aftershocks), direct)

    def exact_log_likelihood(self, values: Values) -> float:
        each_part = self._ask(parts.evaluate_in_full, self.coefficients(values), values["mu"])
        return math.fsum(each_part) + self._without_pairs(values)

    def mean_background_probability(self, draws: Sequence[Values]) -> Floats:
        points = [(self.coefficients(values), values["mu"]) for values in draws]
        probability = np.empty(self.observations.targets)
        probability[np.concatenate(self.holdings.targets)] = np.concatenate(
            self._ask(parts.background_probabilities, points)
        )
        return probability

    def for_sampler(self, mode: Values, probes: Sequence[Values]) -> Self:
        """One worker collects all the parts, and condenses them."""
        assert self.subsample is not None
        cluster, (held, correction, _) = self.holdings.cluster, self.subsample
        model = cluster.share(self.joined())
        aggregated, pair_sum = cluster.call(_aggregated, model, correction, dict(mode), probes, *held)
        return replace(self, aggregated=aggregated, prepared_pairs=pair_sum)

    def _without_pairs(self, values: Values) -> float:
        of_magnitudes = self.magnitudes.log_likelihood(values["b_value"])[0]
        return self.log_constant + of_magnitudes - values["mu"] * self.history.recorded_days

    def _ask(self, function: Callable[..., list[Output]], *arguments: object) -> list[Output]:
        assert self.subsample is not None
        return self.holdings.cluster.ask(function, [(each, *arguments) for each in self.subsample.parts])


def _aggregated(
    model: Triggered, correction: SubsampleCorrection, mode: Values, probes: Sequence[Values], *held: HeldParts
) -> tuple[AggregatedLikelihood | None, PairSum | None]:
    """What chains evaluate: the first, or failing that the second."""
    ready = replace(model, prepared_pairs=parts.joined_pairs(model.history, correction, held)).for_sampler(mode, probes)
    return ready.aggregated, ready.prepared_pairs if ready.aggregated is None else None


def _total(rows: Sequence[Floats]) -> Floats:
    """Row after row."""
    return sum(rows[1:], rows[0])
