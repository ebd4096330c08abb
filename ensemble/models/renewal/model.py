"""The renewal model on one record: its likelihood, its simulations and its scores."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.date_density import DENSITY, DateDensity, as_rows
from ensemble.catalog.observations import DAYS_PER, Observations, Timestamp, as_timedelta, isoformat
from ensemble.core.batch import Batch
from ensemble.core.model import PointProcess, Rates
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Values, with_priors
from ensemble.inference.priors import Prior
from ensemble.io.chronology import ERROR, ORDER
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.renewal.families import FAMILIES, Family
from ensemble.models.renewal.filters import DatedRecord, FilterState, assimilate
from ensemble.models.renewal.kernels.intervals import IntervalDistribution, continue_sequences
from ensemble.models.renewal.likelihood import MarginalLikelihood
from ensemble.models.renewal.settings import RenewalSettings
from ensemble.streams import Stream

PER_DRAW = 256
"""Particles of the filter that is run for each posterior draw."""


@dataclass(frozen=True, eq=False)
class Renewal(PointProcess):
    """Its clock counts from the record's first event, in the catalog's `time_unit` or else in days."""

    observations: Observations
    options: RenewalSettings
    parameters: Sequence[Parameter]
    rows: Ints
    """The observations in the order of the record. It opens with the last event before `start`, if there is one."""

    @classmethod
    def of(cls, observations: Observations, options: RenewalSettings, priors: Mapping[str, Prior]) -> Self:
        if not len(observations.events):
            observations = _with_an_event_at_the_start(observations)
        unit = (observations.events.time_unit or "days")[:-1]
        parameters = with_priors(FAMILIES[options.distribution].parameters(unit), priors)
        for each in parameters:
            if each.prior == 0 and each.units == unit:
                raise InputError(f"[priors]: {each.name} = 0 leaves no time between events. Give a value above 0.")
        model = cls(observations, options, parameters, _in_order(observations, max(0, observations.first_target - 1)))
        record = model.record
        both_exact = record.spread[1:] + record.spread[:-1] == 0
        out_of_order = both_exact & (np.diff(record.dates) <= 0)
        if out_of_order.any():
            raise InputError(
                f"{model.name_event(int(out_of_order.argmax()) + 1)} has an exact date that is not after the one "
                "before it. Remove the duplicate, or give the two dates their errors."
            )
        return model

    @property
    def family(self) -> Family:
        return FAMILIES[self.options.distribution]

    @property
    def unit(self) -> str:
        return (self.observations.events.time_unit or "days")[:-1]

    @property
    def days_in_unit(self) -> float:
        return DAYS_PER[self.observations.events.time_unit or "days"]

    @property
    def derived(self) -> Sequence[Quantity]:
        return self.family.derived(self.unit)

    @property
    def covers(self) -> Sequence[str]:
        ending = "last event" if self.record.censored_at is None else "end"
        return ["times", f"dating errors, from the first event to the {ending}, per {self.unit}"]

    @cached_property
    def issue_time(self) -> float:
        return float(self.clock(self.observations.end))

    @property
    def has_end(self) -> bool:
        """Without `catalog.end`, the observations stop a second after the last stated date."""
        return bool(self.observations.duration - self.observations.time[-1] > 1.5 / 86400)

    @property
    def survived_until(self) -> float | None:
        """What forecasts are conditional on, whether or not the fit uses the open interval."""
        return self.issue_time if self.has_end else None

    @cached_property
    def record(self) -> DatedRecord:
        censored_at = self.issue_time if self.options.open_interval and self.has_end else None
        return self._record(self.observations, self.rows)._replace(censored_at=censored_at)

    def clock(self, date: Timestamp | np.ndarray) -> Floats:
        elapsed = np.asarray(date) - self.observations.events.time[self.rows[0]]
        return elapsed if self.observations.events.time_unit else elapsed / np.timedelta64(1, "D")

    def date_of(self, time: Floats) -> np.ndarray:
        """The inverse of `clock`."""
        origin = self.observations.events.time[self.rows[0]]
        if self.observations.events.time_unit:
            return origin + time
        return origin + as_timedelta(time)

    def name_event(self, event: int) -> str:
        date = self.observations.events.time[self.rows[event]]
        return f"event {event + 1} of {len(self.rows)} (dated {isoformat(date)})"

    def derive(self, values: Values) -> Values:
        return {name: value for name, value in self.family.describe(values).items() if name not in self.family.names}

    def marginal(self, particles: int, stream: Stream) -> MarginalLikelihood:
        return MarginalLikelihood(self.family, self.record, self.parameters, particles, stream)

    def log_likelihood(self, values: Values) -> tuple[float, None]:
        return self.marginal(self.options.particles, Stream(0)).log_likelihood(values)

    def filtered(
        self, distribution: IntervalDistribution, record: DatedRecord, rng: np.random.Generator, *, keep: bool = False
    ) -> tuple[FilterState, Floats]:
        """A small filter, enlarged if it collapses; and with `keep` its particles at every event."""
        particles = PER_DRAW if record.spread.any() else 1
        while True:
            history = np.empty((len(record.dates) if keep else 0, 2, particles))
            result = assimilate(distribution, record, particles, rng, history=history)
            if result.collapsed_at is None:
                return result, history
            if particles >= max(self.options.particles, PER_DRAW):
                raise self.collapse(result.collapsed_at + len(self.rows) - len(record.dates))
            particles *= 4

    def collapse(self, event: int) -> InputError:
        return InputError(
            f"the filter collapsed at {self.name_event(event)}: no particle can reach that date from the event before. "
            "Check the dates and their errors, and any values fixed in [priors]; or raise model.particles."
        )

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """Each sequence starts from a possible true date of the last event, given the quiet since."""
        exact = np.flatnonzero(self.record.spread == 0)
        record = self.record.part(slice(exact[-1] if len(exact) else 0, None))  # an exact date screens off the past
        seen = self.observations.events.magnitude[self.rows]
        for values, number in draws:
            distribution = self.family.distribution(values)
            last, _ = self.filtered(distribution, record, rng)
            cumulative_weights = last.surviving_weights(distribution, self.survived_until).cumsum()
            magnitude_rng = np.random.Generator(np.random.PCG64(rng.integers(1 << 62)))
            since = last.dates - self.issue_time
            span = horizon / self.days_in_unit
            event_counts, time = continue_sequences(distribution, since, cumulative_weights, number, span, cap, rng)
            magnitude = seen[magnitude_rng.integers(len(seen), size=len(time))]
            yield Batch.without_places(event_counts, event_counts >= cap, time * self.days_in_unit, magnitude)

    def rates(self, values: Values, later: Observations) -> Rates:
        """The rate is the predictive density of the next stated date over the probability of no event until then.

        With exact dates that is the hazard. In any case the scores add up to the ratio of marginal likelihoods.
        """
        distribution = self.family.distribution(values)
        known = len(self.rows)
        rng = Stream(0).generator()
        rows = np.append(self.rows, _in_order(later, len(self.observations.events)))
        record = self._record(later, rows)
        particles = self.options.particles if record.spread.any() else 1
        state = assimilate(distribution, record.part(slice(known)), particles, rng)
        rates = []
        integrals = []
        log_survival_before = state.log_survival(distribution, self.issue_time)
        for event in range(known, len(record.dates)):
            log_survival = state.log_survival(distribution, float(record.dates[event]))
            state = assimilate(distribution, record.part(slice(event + 1)), particles, rng, earlier=state)
            if state.collapsed_at is not None:
                raise InputError(
                    f"[score]: the event dated {isoformat(later.events.time[rows[event]])} is impossible after the one "
                    "before it. Check for a duplicate."
                )
            rates.append(math.exp(state.log_predictive[-1] - log_survival) / self.days_in_unit)
            integrals.append(log_survival_before - log_survival)
            log_survival_before = 0.0
        integrals.append(log_survival_before - state.log_survival(distribution, float(self.clock(later.end))))
        return Rates(np.array(rates), np.cumsum(integrals), None)

    def _record(self, observations: Observations, rows: Ints) -> DatedRecord:
        events = observations.events
        gaussian = self.options.error == "gaussian"
        errors = np.asarray(events.extra.get(ERROR, np.zeros(len(events))), float)[rows]
        if not (np.isfinite(errors) & (errors >= 0)).all():
            raise InputError(f"the catalog's {ERROR} must be numbers of 0 or more. Write 0 for an exact date.")
        spread = errors / self.options.error_sigmas if gaussian else errors
        record = DatedRecord(np.asarray(self.clock(events.time[rows]), float), spread, gaussian)
        if self.options.error in ("gaussian", "uniform") or not errors.any():
            return record
        if DENSITY in events.extra:
            densities = [DateDensity.from_text(text) for text in events.extra[DENSITY][rows]]
        else:
            densities = [DateDensity.triangular(-error, error) for error in errors.tolist()]
        knots, heights = as_rows(densities)
        return record._replace(spread=(knots[:, -1] - knots[:, 0]) / 2, knots=knots, heights=heights)


def _with_an_event_at_the_start(observations: Observations) -> Observations:
    """A simulation from nothing needs an event to count from. Simulated events take its magnitude, the threshold."""
    unknown = np.full(1, np.nan)
    event = replace(
        observations.events,
        time=np.array([observations.start]),
        longitude=unknown,
        latitude=unknown,
        depth=unknown,
        magnitude=np.array([observations.min_magnitude]),
        extra={},
    )
    return replace(observations, events=event)


def _in_order(observations: Observations, first: int) -> Ints:
    order = observations.events.extra.get(ORDER, np.arange(len(observations.events)))
    return first + np.argsort(order[first:], kind="stable")
