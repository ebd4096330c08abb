"""The rate that the flow drives: for each well, its productivity times the response to its flow.

A model adds this to its background, so that the background's drifting factor multiplies both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.injection import Injection
from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.inference.density import Arm
from ensemble.inference.parameters import Parameter, Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.drift import Drift, Factor, Rate
from ensemble.kernels.jit import Floats
from ensemble.models.injection.clouds import CloudDensity, Clouds, FromWell
from ensemble.models.injection.kernels import (
    AT_CUT,
    D_LOG_DELAY,
    D_LOG_TAIL,
    INTEGRAL,
    VALUE,
    FlowSteps,
    response,
    simulate_times,
    weighted_sums,
)
from ensemble.models.injection.parameters import (
    B_RATIO,
    DELAY,
    DIFFUSIVITY,
    INDUCED_SHARE,
    RADIUS,
    TAIL,
    productivities,
)
from ensemble.models.simulation.given_background import GivenBackground
from ensemble.models.simulation.simulator import CascadeDraw

MOST_ROWS = 4000
"""Of the flow before the end of the data. More are averaged in runs, which keeps their volume."""
_KNOTS = np.arange(257) / 256
_EARLY_KNOTS = 96  # eight to each halving of the horizon


class Waits(NamedTuple):
    """For each of some successive events, and then for the end."""

    steps: FlowSteps
    places: Sequence[FromWell]
    """For each well, if the model has places."""


class InjectedRate(NamedTuple):
    at_events: Floats
    expected: Floats
    responses: Sequence[Floats]
    densities: Sequence[CloudDensity]
    """These two are of each well, and serve the gradient."""

    def added_to(self, background: Rate) -> Rate:
        return Rate(background.at_events + self.at_events, background.expected + self.expected, background.drift)


@dataclass(frozen=True, eq=False)
class InjectionTerm:
    observations: Observations
    clouds: Clouds | None = None

    @property
    def parameters(self) -> list[Parameter]:
        """While the wells pump, b is taken to stay: else the prior's width alone would count against shutting in."""
        is_shut_in = np.searchsorted(self._switches, self.observations.duration) % 2
        b_ratio = B_RATIO if is_shut_in else replace(B_RATIO, prior=1.0)
        return [*self._productivities, DELAY, TAIL, *((RADIUS, DIFFUSIVITY) if self.clouds else ()), b_ratio]

    def derive(self, values: Values) -> Values:
        """With the drifting factor at 1. Before any time has passed, it is 0."""
        induced = float(self.regional(values, self._whole_fit)[INTEGRAL, -1])
        natural = values["mu"] * self.observations.observed_days(np.array([self.observations.duration]))[0]
        return {INDUCED_SHARE.name: induced / (induced + natural) if induced else 0.0}

    def arms(self) -> list[Arm]:
        """Either the flow or the natural background may account for nearly all the events."""
        observations, steps = self.observations, self._whole_fit
        events, shape = 0.7 * observations.targets, dict.fromkeys((DELAY.name, TAIL.name))
        volume = float((steps.flow * steps.days * steps.cut).sum())
        names = [each.name for each in self._productivities]
        natural: Arm = {"mu": events / max(observations.duration, 1e-9), **dict.fromkeys(names), **shape}
        return [natural, {"mu": None, **dict.fromkeys(names, events / volume if volume else None), **shape}]

    # The rate

    def steps(self, cuts: Floats) -> FlowSteps:
        """The cuts ascend."""
        rows, flow = self._rows
        gaps = self.observations.interior_gaps.ravel()
        changes = np.concatenate([rows, gaps])
        edges = np.concatenate([cuts, changes[changes < cuts[-1]]])
        order = np.argsort(edges, kind="stable")
        edges, is_cut = edges[order], order < len(cuts)
        starts = np.append(edges[0], edges[:-1])
        row = np.searchsorted(rows, starts, side="right") - 1
        return FlowSteps(
            days=edges - starts,
            flow=np.ascontiguousarray(np.where(row >= 0, flow[:, row], 0.0)),
            recorded=np.where(np.searchsorted(gaps, starts, side="right") % 2, 0.0, 1.0),
            cut=np.cumsum(is_cut) - is_cut,
        )

    def waits(self, start: float, first: int) -> Waits:
        """From a time, for the events from `first` on."""
        observations = self.observations
        time = observations.time[first:]
        steps = self.steps(np.hstack([start, time, observations.duration]))
        return Waits(steps, self._seen_from_wells(observations.events.take(slice(first, None)), time))

    @cached_property
    def fitted_waits(self) -> Waits:
        return self.waits(0.0, self.observations.first_target)

    def over(self, values: Values, waits: Waits) -> InjectedRate:
        responses = self._responses(values, waits.steps)
        densities = self._densities(values, waits.places)
        cuts = responses[0].shape[-1]
        at_events, expected = np.zeros(cuts - 2), np.zeros(cuts - 1)
        for well, parameter in enumerate(self._productivities):
            regional = values[parameter.name] * responses[well][AT_CUT, VALUE, 1:-1]
            at_events += regional * densities[well].value if densities else regional
            expected += values[parameter.name] * responses[well][INTEGRAL, VALUE, 1:]
        return InjectedRate(at_events, expected, responses, densities)

    def gradient(self, values: Values, rate: InjectedRate, d_rate: Rate) -> dict[str, float]:
        """Of a function of the rate, from its derivatives by that."""
        gradient, d_logs = {}, dict.fromkeys((DELAY.name, TAIL.name), 0.0)
        for well, parameter in enumerate(self._productivities):
            productivity, d_at_events = values[parameter.name], d_rate.at_events
            if rate.densities:
                density = rate.densities[well]
                d_at_events = d_at_events * density.value
                d_log_density = productivity * d_at_events * rate.responses[well][AT_CUT, VALUE, 1:-1]
                for name, d_log in (RADIUS.name, density.d_log_radius), (DIFFUSIVITY.name, density.d_log_diffusivity):
                    d_logs[name] = d_logs.get(name, 0.0) + float((d_log_density * d_log).sum())
            sums = weighted_sums(rate.responses[well], d_at_events, d_rate.expected).tolist()
            gradient[parameter.name] = sums[VALUE]
            d_logs[DELAY.name] += productivity * sums[D_LOG_DELAY]
            d_logs[TAIL.name] += productivity * sums[D_LOG_TAIL]
        return gradient | {name: d_log / values[name] for name, d_log in d_logs.items()}

    def regional(self, values: Values, steps: FlowSteps) -> Floats:
        """Over the whole region: at each cut, and its integral since the cut before."""
        return self.by_well(values, steps).sum(axis=0)

    def local(self, values: Values, events: Catalog, time: Floats) -> Floats:
        """Per km^2, at events in the order of their times."""
        if not len(time):
            return np.empty(0)
        densities = [each.value for each in self._densities(values, self._seen_from_wells(events, time))]
        return (self.by_well(values, self.steps(time))[:, AT_CUT] * densities).sum(axis=0)

    # Magnitudes

    def shut_in_part(self, magnitudes: GutenbergRichter) -> GutenbergRichter:
        events, total = self._while_shut_in
        return magnitudes._replace(events=events, total=total)

    def magnitude_gain(self, values: Values, magnitudes: GutenbergRichter) -> tuple[float, dict[str, float]]:
        """What the change of b adds to the log-likelihood of the magnitudes, and its gradient."""
        shut_in, b_value, ratio = self.shut_in_part(magnitudes), values["b_value"], values[B_RATIO.name]
        usual, d_usual = shut_in.log_likelihood(b_value)
        changed, d_changed = shut_in.log_likelihood(b_value * ratio)
        return changed - usual, {"b_value": ratio * d_changed - d_usual, B_RATIO.name: b_value * d_changed}

    # Simulation

    def future(self, horizon: float, rng: np.random.Generator) -> "Future":
        now, (rows, _) = self.observations.duration, self._rows
        early = exps(-math.log(2) / 8 * np.arange(1.0, _EARLY_KNOTS))
        changes = rows[(rows > now) & (rows < now + horizon)] - now
        knots = np.unique(np.concatenate([horizon * _KNOTS, horizon * early, changes]))
        # Streams of their own, so that a catalog does not depend on how many are simulated ahead of the cascades.
        for_times, for_places = map(np.random.default_rng, rng.integers(2**63, size=2).tolist())
        return Future(self, knots, self.steps(now + knots), self._switches - now, for_times, for_places)

    # What does not depend on the parameters

    @cached_property
    def began(self) -> Floats:
        """The day on which each well first injects; infinite if it never does."""
        rows, flow = self._rows
        return np.where(flow.any(axis=1), rows[(flow > 0).argmax(axis=1)], math.inf)

    @property
    def _injection(self) -> Injection:
        assert self.observations.injection is not None
        return self.observations.injection

    @cached_property
    def _productivities(self) -> list[Parameter]:
        return productivities(self.observations)

    @cached_property
    def _rows(self) -> tuple[Floats, Floats]:
        """The days on which the flow changes, and the flow. Flowback counts as none."""
        days, flow = np.asarray(self.observations.days(self._injection.time), float), self._injection.flow.clip(0)
        changes = np.append(True, np.diff(flow).any(axis=0))
        days, flow = days[changes], flow[:, changes]
        past = int(np.searchsorted(days, self.observations.duration)) - 1
        if past <= MOST_ROWS:
            return days, flow
        edges = np.append(np.arange(0, past, -(-past // MOST_ROWS)), past)
        volumes = np.add.reduceat(flow[:, :past] * np.diff(days[: past + 1]), edges[:-1], axis=1)
        return np.append(days[edges[:-1]], days[past:]), np.hstack([volumes / np.diff(days[edges]), flow[:, past:]])

    @cached_property
    def _switches(self) -> Floats:
        """The days on which the wells are shut in, and opened again, in turns."""
        switches = np.diff(self._injection.is_shut_in, prepend=False)
        return np.asarray(self.observations.days(self._injection.time[switches]), float)

    @cached_property
    def _while_shut_in(self) -> tuple[int, float]:
        """The number of such targets, and the sum of their magnitudes above the threshold."""
        targets = slice(self.observations.first_target, None)
        is_shut_in = np.searchsorted(self._switches, self.observations.time[targets], side="right") % 2 == 1
        return int(is_shut_in.sum()), float(self.observations.excess[targets][is_shut_in].sum())

    @cached_property
    def _whole_fit(self) -> FlowSteps:
        return self.steps(np.array([0.0, self.observations.duration]))

    def _seen_from_wells(self, events: Catalog, time: Floats) -> list[FromWell]:
        if self.clouds is None:
            return []
        return [self.clouds.seen_from(well, events, time - began) for well, began in enumerate(self.began.tolist())]

    def _densities(self, values: Values, places: Sequence[FromWell]) -> list[CloudDensity]:
        return [self.clouds.density(values, well, each) for well, each in enumerate(places)] if self.clouds else []

    def _responses(self, values: Values, steps: FlowSteps) -> list[Floats]:
        delay, tail = float(values[DELAY.name]), float(values[TAIL.name])
        return [response(steps, well, delay, tail) for well in range(len(steps.flow))]

    def by_well(self, values: Values, steps: FlowSteps) -> Floats:
        """Shaped (well, AT_CUT or INTEGRAL, cut)."""
        pairs = zip(self._productivities, self._responses(values, steps), strict=True)
        return np.array([values[parameter.name] * each[:, VALUE] for parameter, each in pairs])


class Future(NamedTuple):
    """The time after the data, in which the background and the flow's events are simulated together."""

    term: InjectionTerm
    knots: Floats
    """Days after the data. The number expected is exact up to each, and linear between them."""
    steps: FlowSteps
    switches: Floats
    for_times: np.random.Generator
    for_places: np.random.Generator

    def as_background(self, draw: CascadeDraw, cap: int) -> CascadeDraw:
        """The draw with those events given, in place of its background and that factor."""
        term, knots, values = self.term, self.knots, draw.values
        natural = values["mu"] * np.diff(knots, prepend=0.0)
        parts = np.cumsum(np.vstack([term.by_well(values, self.steps)[:, INTEGRAL], natural]), axis=0)
        expected = np.append(0.0, np.cumsum(parts[-1, 1:]))
        time = simulate_times(
            knots, expected, draw.factors[1], draw.drifts[1], int(draw.catalogs), int(cap), self.for_times
        )
        place = np.empty((2, 0))
        if term.clouds is not None:
            began = term.began - term.observations.duration
            place = term.clouds.simulate(values, began, time, knots, parts, self.for_places)
        # Of the switches that have passed, only whether they were an odd number matters.
        passed = int(np.searchsorted(self.switches, 0.0, side="right"))
        switches = self.switches[passed - passed % 2 : np.searchsorted(self.switches, knots[-1])].copy()
        other_beta = LN10 * values["b_value"] * values[B_RATIO.name]
        given = GivenBackground(time, place, np.zeros(1, np.int64), switches, other_beta)
        return draw._replace(
            background=draw.background._replace(given=given),
            drifts=(draw.drifts[0], Drift()),
            factors=(draw.factors[0], Factor()),
        )
