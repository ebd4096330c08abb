"""The renewal model on one record: its likelihood, its simulations and its scores."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from ensemble.catalog.chronology import ERROR, ORDER
from ensemble.catalog.observations import DAYS_PER, Observations, show
from ensemble.core.batch import Batch
from ensemble.core.model import PointProcess, Rates
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Values, with_priors
from ensemble.inference.priors import Prior
from ensemble.kernels.cascade import BACKGROUND
from ensemble.kernels.intervals import Law, continue_sequences
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.renewal.filters import Filtered, Record, assimilate
from ensemble.models.renewal.laws import FAMILIES, Family
from ensemble.models.renewal.likelihood import Marginal
from ensemble.models.renewal.settings import RenewalSettings
from ensemble.runtime.streams import Stream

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
        unit = (observations.events.time_unit or "days")[:-1]
        parameters = with_priors(FAMILIES[options.distribution].parameters(unit), priors)
        for each in parameters:
            if each.prior == 0 and each.units == unit:
                raise InputError(f"[priors]: {each.name} = 0 leaves no time between events. Give a value above 0.")
        model = cls(observations, options, parameters, _in_order(observations, max(0, observations.first_target - 1)))
        dates, spread = model.record[:2]
        for event in np.flatnonzero((np.diff(dates) <= 0) & (spread[1:] + spread[:-1] == 0)).tolist():
            raise InputError(
                f"{model.name_event(event + 1)} has an exact date that is not after the one before it. Remove the "
                "duplicate, or give the two dates their errors."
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
        ending = "last event" if self.record.quiet_until is None else "end"
        return ["times", f"dating errors, from the first event to the {ending}, per {self.unit}"]

    @cached_property
    def issue_time(self) -> float:
        return float(self.clock(self.observations.end))

    @property
    def has_end(self) -> bool:
        """Without `catalog.end`, the observations stop a second after the last stated date."""
        return bool(self.observations.duration - self.observations.time[-1] > 1.5 / 86400)

    @cached_property
    def record(self) -> Record:
        quiet_until = self.issue_time if self.options.open_interval and self.has_end else None
        return self._record(self.observations, self.rows)._replace(quiet_until=quiet_until)

    def clock(self, moment: Any) -> Any:
        elapsed = moment - self.observations.events.time[self.rows[0]]
        return elapsed if self.observations.events.time_unit else elapsed / np.timedelta64(1, "D")

    def moment(self, time: Floats) -> Any:
        """The inverse of `clock`."""
        origin = self.observations.events.time[self.rows[0]]
        if self.observations.events.time_unit:
            return origin + time
        return origin + np.rint(time * 86400e6).astype("timedelta64[us]")

    def name_event(self, event: int) -> str:
        return f"event {event + 1} of {len(self.rows)} (dated {show(self.observations.events.time[self.rows[event]])})"

    def derive(self, values: Values) -> Values:
        return {name: value for name, value in self.family.describe(values).items() if name not in self.family.names}

    def marginal(self, particles: int, stream: Stream) -> Marginal:
        return Marginal(self.family, self.record, self.parameters, particles, stream)

    def log_likelihood(self, values: Values) -> tuple[float, None]:
        return self.marginal(self.options.particles, Stream(0)).log_likelihood(values)

    def filtered(
        self, law: Law, record: Record, rng: np.random.Generator, *, keep: bool = False
    ) -> tuple[Filtered, Floats]:
        """A small filter, enlarged if it collapses; and with `keep` its particles at every event."""
        particles = PER_DRAW if record.spread.any() else 1
        while True:
            history = np.empty((len(record.dates) * keep, 2, particles))
            result = assimilate(law, record, particles, rng, history=history)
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
            law = self.family.law(values)
            last = self.filtered(law, record, rng)[0]
            chances = last.quiet(law, self.issue_time if self.has_end else None)[1].cumsum()
            picks = np.random.Generator(np.random.PCG64(rng.integers(1 << 62)))
            since, span = last.dates - self.issue_time, horizon / self.days_in_unit
            sizes, time = continue_sequences(law, since, chances, number, span, cap, rng)
            magnitude, nowhere = seen[picks.integers(len(seen), size=len(time))], np.full(len(time), np.nan)
            origin = np.full(len(time), BACKGROUND, np.int8)
            yield Batch(sizes, sizes >= cap, time * self.days_in_unit, nowhere, nowhere, magnitude, origin)

    def rates(self, values: Values, later: Observations) -> Rates:
        """The rate is the predictive density of the next stated date over the chance of quiet until then.

        With exact dates that is the hazard. In any case the scores add up to the ratio of marginal likelihoods.
        """
        law, known, rng = self.family.law(values), len(self.rows), Stream(0).generator()
        record = self._record(later, np.append(self.rows, _in_order(later, len(self.observations.events))))
        particles = self.options.particles if record.spread.any() else 1
        state = assimilate(law, record.part(slice(known)), particles, rng)
        rates, waits, before = [], [], state.quiet(law, self.issue_time)[0]
        for event in range(known, len(record.dates)):
            quiet = state.quiet(law, float(record.dates[event]))[0]
            state = assimilate(law, record.part(slice(event + 1)), particles, rng, earlier=state)
            if state.collapsed_at is not None:
                raise InputError(
                    f"[score]: the event dated {show(self.moment(record.dates[event]))} is impossible after the one "
                    "before it. Check for a duplicate."
                )
            rates.append(math.exp(state.log_predictive[-1] - quiet) / self.days_in_unit)
            waits.append(before - quiet)
            before = 0.0
        waits.append(before - state.quiet(law, float(self.clock(later.end)))[0])
        return Rates(np.array(rates), np.cumsum(waits), None)

    def _record(self, observations: Observations, rows: Ints) -> Record:
        events, gaussian = observations.events, self.options.error == "gaussian"
        errors = np.asarray(events.extra.get(ERROR, np.zeros(len(events))), float)[rows]
        if not (np.isfinite(errors) & (errors >= 0)).all():
            raise InputError(f"the catalog's {ERROR} must be numbers of 0 or more. Write 0 for an exact date.")
        spread = errors / self.options.error_sigmas if gaussian else errors
        return Record(np.asarray(self.clock(events.time[rows]), float), spread, gaussian)


def _in_order(observations: Observations, first: int) -> Ints:
    order = observations.events.extra.get(ORDER, np.arange(len(observations.events)))
    return first + np.argsort(order[first:], kind="stable")
