"""The Bayesian space-time model of one sequence."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.mainshocks import days_after
from ensemble.catalog.observations import Observations
from ensemble.core.batch import BATCH_EVENTS, Batch
from ensemble.core.model import Estimates, PointProcess, Rates
from ensemble.core.parentage import Parentage
from ensemble.core.sequence import Extrapolation, Focus
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.extrapolation import PoissonExtrapolation
from ensemble.models.aftershocks.kernels import simulator
from ensemble.models.aftershocks.kernels.compensator import expected_in_zone
from ensemble.models.aftershocks.kernels.likelihood import log_likelihood_once, recorded_rates
from ensemble.models.aftershocks.kernels.magnitudes import MagnitudeBins, bin_probabilities, magnitude_bins
from ensemble.models.aftershocks.kernels.plane import Disc, project, unproject
from ensemble.models.aftershocks.kernels.records import Constants, Events, Parameters
from ensemble.models.aftershocks.kernels.tables import Tables, tabulate
from ensemble.models.aftershocks.parameters import BRANCHING_RATIO, parameters_of
from ensemble.models.aftershocks.parents import sequence_parentage
from ensemble.models.aftershocks.priors import NormalPrior
from ensemble.models.aftershocks.sequence_source import USUAL_DEPTH, SequenceSource
from ensemble.models.aftershocks.zones import mainshock_row

_B_VALUE, _B_VALUE_SPREAD = 0.9, 0.25
"""Below the threshold. The spread also covers the change to another magnitude scale."""


def events_of(observations: Observations, radius: float) -> Events:
    """The clock of the observations starts at the mainshock."""
    source, duration = SequenceSource(observations.events), observations.duration
    whole = observations.events if observations.whole is None else observations.whole
    recorded_until = float(days_after(whole.take(slice(-1, None)), observations.start)[0])
    return source.events(
        mainshock_row(observations),
        threshold=observations.min_magnitude,
        step=observations.magnitude_step,
        radius=radius,
        duration=duration,
        recorded_until=max(recorded_until, float(observations.interior_gaps.max(initial=0.0))),
        interior_gaps=observations.interior_gaps,
    )


@dataclass(frozen=True, eq=False)
class Aftershocks(PointProcess):
    observations: Observations
    own_focus: Focus
    events: Events
    constants: Constants
    prior: NormalPrior
    fixed: Mapping[str, float]
    """The parameters that the job gives as numbers. Their priors are so narrow that they might as well be."""

    @property
    def focus(self) -> Focus:
        return self.own_focus

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        return parameters_of(self.prior, self.fixed, self.max_lag)

    @property
    def max_lag(self) -> float:
        """The days at the end of the file in which it may be lagging."""
        return self.events.duration - self.events.recorded_until

    @property
    def derived(self) -> Sequence[Quantity]:
        return (BRANCHING_RATIO,)

    def derive(self, values: Values) -> Values:
        return {"branching_ratio": values["branching_odds"] / (1 + values["branching_odds"])}

    @property
    def has_places(self) -> bool:
        return True

    @property
    def covers(self) -> Sequence[str]:
        return ["times", "places", "binned magnitudes", "after the mainshock"]

    @cached_property
    def tables(self) -> Tables:
        return tabulate(self.events, self.constants, np.empty(0))

    @cached_property
    def bins(self) -> MagnitudeBins:
        return magnitude_bins(self.events.mainshock, self.events.threshold, self.events.step, self.constants)

    def restored(self, estimates: Estimates) -> Self:
        constants = Constants(*estimates.array("sequence", "constant_value").tolist())
        prior = NormalPrior(estimates.array("sequence", "prior_mean"), estimates.array("sequence", "prior_covariance"))
        return replace(self, constants=constants, prior=prior)

    def log_likelihood(self, values: Values) -> tuple[float, None]:
        return log_likelihood_once(record_of(values), self.tables), None

    def rates(self, values: Values, later: Observations) -> Rates:
        events = events_of(later, self.events.radius)
        events = events._replace(recorded_until=events.duration)
        tested = events.time[events.time >= self.events.duration]
        tables = tabulate(events, self.constants, np.append(self.events.duration, tested))
        regional, local, by_span = recorded_rates(record_of({**values, "lag": 0.0}), tables)
        edges, integral = np.append(tables.spans.start, events.duration), np.append(0.0, np.cumsum(by_span))
        since_fit = integral[np.searchsorted(edges, [self.events.duration, *tested, events.duration])]
        first = len(regional) - len(tested)
        return Rates(regional[first:], since_fit[1:] - since_fit[0], local[first:])

    def parentage(self, values: Values) -> Parentage:
        return sequence_parentage(self.observations, record_of(values), self.tables)

    def shares_above(self, levels: Floats, draws: Sequence[Values]) -> Floats:
        mean = np.mean([bin_probabilities(self.bins, record_of(values)) for values in draws], axis=0)
        above = np.append(np.cumsum(mean[::-1])[::-1], 0.0)
        edges = self.bins.magnitude[0] + self.bins.width * np.arange(len(above))
        step = self.events.step
        return np.interp(step * np.ceil(levels / step - 1e-6) if step else levels, edges, above)

    @property
    def extrapolation(self) -> Extrapolation:
        return _FromCompensator(self)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        work = simulator.workspace_for(self.events, self.constants, cap)
        out = _room_for(sum(number for _, number in draws), BATCH_EVENTS + cap)
        catalogs = events = 0
        for values, left in draws:
            parameters = record_of(values)
            while left:
                rest = _after(out, catalogs, events)
                given = parameters, self.events, self.constants, self.bins, float(horizon), values["drift"]
                made, more = simulator.simulate(*given, left, work, rest, BATCH_EVENTS - events, rng)
                left, catalogs, events = left - made, catalogs + made, events + more
                if events >= BATCH_EVENTS:
                    yield self._batch(out, catalogs, events)
                    catalogs = events = 0
        if catalogs:
            yield self._batch(out, catalogs, events)

    def _batch(self, out: simulator.Simulated, catalogs: int, events: int) -> Batch:
        mainshock = self.focus.mainshock
        longitude, latitude = unproject(out.x[:events], out.y[:events], mainshock.longitude, mainshock.latitude)
        # Each event takes the depth of an observed one. The last digits of its place pick which.
        picks = (np.abs(out.x[:events]) * 1e6).astype(np.int64) % len(self._depths)
        return Batch(
            out.sizes[:catalogs].copy(),
            out.capped[:catalogs].copy(),
            out.time[:events].copy(),
            longitude,
            latitude,
            out.magnitude[:events].copy(),
            out.origin[:events].copy(),
            self._depths[picks],
        )

    @cached_property
    def _depths(self) -> Floats:
        """Of the mainshock, thrice, and of the events in its zone since."""
        since = self.observations.events.take(self.observations.time > 0)
        depths = since.depth[self.focus.zone.contains(since.longitude, since.latitude)]
        own = self.focus.mainshock.depth
        return np.append(np.full(3, USUAL_DEPTH if math.isnan(own) else own), depths[np.isfinite(depths)])


def record_of(values: Values) -> Parameters:
    return Parameters(*(float(values[name]) for name in Parameters._fields))


def _room_for(catalogs: int, events: int) -> simulator.Simulated:
    time, x, y, magnitude = (np.empty(events) for _ in range(4))
    sizes, capped = np.empty(catalogs, np.int64), np.empty(catalogs, bool)
    return simulator.Simulated(sizes, capped, time, x, y, magnitude, np.empty(events, np.int8))


def _after(out: simulator.Simulated, catalogs: int, events: int) -> simulator.Simulated:
    return simulator.Simulated._make([*(each[catalogs:] for each in out[:2]), *(each[events:] for each in out[2:])])


class _FromCompensator(PoissonExtrapolation):
    def __init__(self, model: Aftershocks) -> None:
        super().__init__(model.observations, _B_VALUE, _B_VALUE_SPREAD)
        self._model = model

    def expected(self, batch: Batch, draws: Sequence[tuple[Values, int]], edges: Floats) -> Floats:
        model = self._model
        (mainshock, zone), events = model.focus, model.events
        x, y = project(batch.longitude, batch.latitude, mainshock.longitude, mainshock.latitude)
        centre = project(np.array([zone.longitude]), np.array([zone.latitude]), mainshock.longitude, mainshock.latitude)
        disc = Disc(centre[0].item(), centre[1].item(), min(zone.radius, events.radius))
        columns = batch.time + events.duration, x, y, batch.magnitude
        starts, edges = np.append(0, np.cumsum(batch.sizes)), edges + events.duration
        parts, first = [], 0
        for values, number in draws:
            own = [column[starts[first] : starts[first + number]] for column in columns]
            sizes = batch.sizes[first : first + number]
            given = record_of(values), values["drift"], events, model.constants, model.bins
            parts.append(expected_in_zone(*given, disc, edges, sizes, *own))
            first += number
        return np.concatenate(parts)
