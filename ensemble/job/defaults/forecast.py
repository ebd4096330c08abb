"""The keys of [forecast]. They rest on the fitted events alone, so a stored fit gets the same as its job would."""

import math
from collections.abc import Iterator

import numpy as np

from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import YEAR, Observations
from ensemble.errors import InputError
from ensemble.models.table import ModelTable
from ensemble.settings import Choice
from ensemble.stages.flows import own_flow
from ensemble.stages.injection_settings import USUAL_PLANS
from ensemble.stages.settings import MOST_EVENTS_IN_A_CATALOG, ForecastTable, sequence_cell

SEQUENCE_MAGNITUDES = 3.0, 4.0, 5.0, 6.0, 7.0
_USUAL = ForecastTable()
_CELLS = 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0
_SITE_CELLS = 0.00005, 0.0001, 0.0002, 0.0005, 0.001, 0.002, 0.005
_SHORT_HORIZONS = "1min", "10min", "1h", "6h", "1d", "7d", "30d"
_FEWEST_CELLS, _MOST_CELLS = 1000, 20_000
_MANY_EVENTS = 450  # in a simulated catalog
_ROOM = 100  # times the usual number of events in one
_WIDE_RANGE = 3.0  # from the threshold to a mainshock, beyond which its catalogs are large


def choose_forecast(asked: ForecastTable, observations: Observations, model: ModelTable) -> Iterator[Choice]:
    """For the keys that `asked` lacks, among others."""
    stated = asked.model_fields_set
    horizons = _horizons(observations, model)
    if observations.injection is not None:
        horizons = _within_the_plan(horizons, observations, asked)
        yield Choice("forecast.plans", USUAL_PLANS, "factors on the flow from now on")
    yield horizons
    if model.is_of_one_sequence:
        yield Choice("forecast.magnitudes", SEQUENCE_MAGNITUDES, "those below the threshold are extrapolated")
    elif not math.isnan(observations.min_magnitude):
        magnitudes = usual_magnitudes(observations, model)
        yield Choice("forecast.magnitudes", magnitudes, "the least that the catalog holds in full, then whole ones")
    if observations.region is not None:
        yield Choice("forecast.cell", usual_cell(observations, model), "degrees, to suit the region")
    if model.is_of_one_sequence:
        sizes = _sequence_sizes(observations)
    elif model.is_point_process:
        longest = (asked.horizons if "horizons" in stated else horizons.value)[-1]
        events = events_in_a_catalog(observations, days_in(longest))
        sizes = _regional_sizes(events) if observations.injection is None else _sizes_for_plans(events)
        if "max_events" not in stated:
            yield from _max_events(events, longest)
    else:
        return
    # Whoever states the number of catalogs may need them all, as a CSEP test does.
    if "catalogs" not in stated:
        yield from sizes


def usual_magnitudes(observations: Observations, model: ModelTable) -> tuple[float, ...]:
    threshold = observations.min_magnitude
    top = min(max(7.0, threshold + 1) + 0.5, threshold + model.widest_forecast + 1e-9)
    if observations.injection is not None:
        top = min(top, float(observations.events.magnitude.max(initial=threshold)) + 2.5)
    least = model.complete_from(observations)
    return least, *np.arange(math.floor(least) + 1.0, top).tolist()


def usual_cell(observations: Observations, model: ModelTable) -> float:
    """That of CSEP's experiments, unless the map would then be crude or huge."""
    region, cells = observations.region, (*_SITE_CELLS, *_CELLS) if observations.is_of_a_site else _CELLS
    assert region is not None
    if model.is_of_one_sequence:
        return sequence_cell(region)
    west, east, south, north = region.bounds
    area = (east - west) * (north - south)
    if area / _USUAL.cell**2 < _FEWEST_CELLS:
        return max((size for size in cells if area / size**2 >= _FEWEST_CELLS), default=cells[0])
    return min(size for size in _CELLS if size >= _USUAL.cell and area / size**2 <= _MOST_CELLS)


def _horizons(observations: Observations, model: ModelTable) -> Choice:
    if model.is_of_one_sequence:
        return Choice("forecast.horizons", (*_USUAL.horizons, "365d"), "a day, a week, a month and a year")
    days = observations.duration
    is_short_scale = observations.is_of_a_site or observations.events.time_unit in ("seconds", "minutes", "hours")
    if is_short_scale and 2 * days < days_in(_SHORT_HORIZONS[-1]):
        count = max(3, sum(days_in(each) <= 2 * days for each in _SHORT_HORIZONS))
        return Choice("forecast.horizons", _SHORT_HORIZONS[count - 3 : count], "to suit the length of the catalog")
    if days < 10 * YEAR or days <= 60 * observations.targets:
        return Choice("forecast.horizons", _USUAL.horizons, "the usual ones for aftershocks")
    wait = days / max(observations.targets, 1) / YEAR
    spans = ("30d", "1y", "10y") if wait < 10 else ("1y", "30y", "100y")
    return Choice("forecast.horizons", spans, f"there is an event every {float(f'{wait:.2g}'):g} years")


def _within_the_plan(horizons: Choice, observations: Observations, asked: ForecastTable) -> Choice:
    """If the flow does not reach even ten minutes ahead, they stay, and are refused."""
    flow, now = own_flow(observations, asked), observations.days(observations.issue_time)
    spans = sorted({*_SHORT_HORIZONS[1:], *horizons.value}, key=days_in)
    spans = spans[: spans.index(horizons.value[-1]) + 1]
    covered = [each for each in spans if flow.covers(observations.timestamp(now + days_in(each)))]
    if not covered or covered == spans:
        return horizons
    return Choice(horizons.key, tuple(covered[-3:]), "as far as the flow is planned")


def _sizes_for_plans(events: float) -> Iterator[Choice]:
    catalogs = 5000 if events > _MANY_EVENTS else 20_000
    yield Choice("forecast.catalogs", catalogs, "for each plan; raise it for smaller Monte Carlo errors")
    yield Choice("forecast.keep_catalogs", catalogs // 20, "for later questions and exports")


def _sequence_sizes(observations: Observations) -> Iterator[Choice]:
    is_wide = observations.excess[observations.time == 0].max() > _WIDE_RANGE
    catalogs, kept = (5000, 1000) if is_wide else (10_000, 10_000)
    yield Choice("forecast.catalogs", catalogs, "raise it for smaller Monte Carlo errors")
    yield Choice("forecast.keep_catalogs", kept, "for shaking, later questions and exports")


def _regional_sizes(events: float) -> Iterator[Choice]:
    if events > _MANY_EVENTS:
        catalogs = 10_000 if events < 10 * _MANY_EVENTS else 2500
        yield Choice("forecast.catalogs", catalogs, "each holds many events")
        yield Choice("forecast.keep_catalogs", catalogs // 10, "each holds many events")


def _max_events(events: float, horizon: str) -> Iterator[Choice]:
    if events > MOST_EVENTS_IN_A_CATALOG:
        raise InputError(
            f"forecast.horizons: {horizon} would hold some {events:,.0f} events, and the limit for a simulated "
            f"catalog is {MOST_EVENTS_IN_A_CATALOG:,}. Shorten it, or raise catalog.min_magnitude."
        )
    room = int(float(f"{max(2 * events, min(_ROOM * events, 2e6)):.1g}"))
    if room > _USUAL.max_events:
        yield Choice("forecast.max_events", min(room, MOST_EVENTS_IN_A_CATALOG), "room for a sequence that grows")


def events_in_a_catalog(observations: Observations, days: float) -> float:
    """Roughly: by the mean rate, the last day's events, or the last week's largest shock."""
    age = observations.duration - observations.time
    # A file of under a year may be one sequence, whose rate does not last.
    lasting = days if observations.duration >= YEAR else min(days, max(30.0, observations.duration))
    by_rate = lasting * observations.targets / max(observations.duration, 7.0)
    largest = np.nanmax(observations.excess[age < 7], initial=0.0)
    by_baths_law = 10 ** (min(largest, 7.0) - 1.2)  # with b = 1
    return float(max(by_rate, 5 * (age < 1).sum(), by_baths_law))
