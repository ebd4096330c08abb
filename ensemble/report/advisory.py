"""The forecast of one sequence in plain words."""

import datetime
import math

import numpy as np

from ensemble.catalog.durations import days_in
from ensemble.catalog.region import distances
from ensemble.catalog.towns import world_towns
from ensemble.report.summary_types import ForecastRow, SequenceSummary, Summary
from ensemble.report.wording import TextTable, format_horizon, format_magnitude, format_probability, format_time
from ensemble.scoring.mainshock_record import MeanScore

DAMAGING, FELT = 5.0, 3.0
_FARTHEST_TOWN_KM = 500.0
_DECAY = "Aftershocks become less frequent with time, but a large one sets off more."
_SWARM = (
    "This is a swarm: no earthquake in it is large enough to explain the others as its aftershocks. A swarm can grow, "
    "pause or stop at any time, and its largest earthquake may be still to come."
)
_OFF_CENTRE = 0.2  # of the zone's radius
_POINTS = "north", "northeast", "east", "southeast", "south", "southwest", "west", "northwest"
_USUAL_NAMES = {1.0: "day", 7.0: "week", 30.0: "month", 365.0: "year", 365.25: "year"}


def advisory_days(days_since: float) -> float:
    """The span that an advisory speaks of: a week, a month or a year. It changes when the USGS's does."""
    return 7.0 if days_since < 26 else 30.0 if days_since < 343 else 365.0


def main_horizon(summary: Summary) -> str:
    """The one that is shown first: for a sequence the nearest to its advisory's span, and otherwise the longest."""
    horizons = [row["horizon"] for row in summary["forecast"]["rows"]]
    if "sequence" not in summary:
        return horizons[-1]
    span = advisory_days(summary["sequence"]["days_since"])
    return min(horizons, key=lambda each: abs(math.log(days_in(each) / span)))


def paragraphs(summary: Summary) -> list[str]:
    """What happened, the chances, and the number likely."""
    horizon = main_horizon(summary)
    rows = [row for row in summary["forecast"]["rows"] if row["horizon"] == horizon]
    span = _USUAL_NAMES.get(days_in(horizon)) or format_horizon(horizon)
    return [
        _what_happened(summary) + _centre(summary["sequence"]),
        _probabilities(summary, rows, span),
        _number(rows, span, _SWARM if summary["sequence"].get("is_swarm") else _DECAY),
    ]


def _what_happened(summary: Summary) -> str:
    sequence, catalog = summary["sequence"], summary["catalog"]
    time = sequence["mainshock_time"]
    when = f"at {format_time(time, catalog['time_unit'])}"
    if isinstance(time, str):
        date = datetime.datetime.fromisoformat(time)
        when = f"on {date.day} {date:%B %Y at %H:%M} UTC"
    longitude, latitude, depth = (
        sequence["mainshock_longitude"],
        sequence["mainshock_latitude"],
        sequence["mainshock_depth"],
    )
    where = _coordinates(longitude, latitude)
    deep = "" if depth is None else f", {max(depth, 0):,.0f} km deep"
    text = f"A magnitude {sequence['mainshock_magnitude']:.1f} earthquake struck {when}, at {where}{deep}."
    text += _near_a_town(longitude, latitude)
    count, size = sequence["aftershocks"], f"of magnitude {catalog['min_magnitude']:g} or more"
    zone = f"within {sequence['zone_radius']:,.0f} km"
    if sequence["days_since"] < 1 / 1440:
        return text
    text += f" In the {_duration(sequence['days_since'])} since, "
    if not count:
        return f"{text}no aftershock {size} has been recorded {zone}."
    largest = f"{sequence['largest_aftershock']:.1f}"
    if count == 1:
        return f"{text}one aftershock {size} has been recorded {zone}. It had magnitude {largest}."
    return f"{text}{count:,} aftershocks {size} have been recorded {zone}. The largest had magnitude {largest}."


def _centre(sequence: SequenceSummary) -> str:
    """Of the circle that is counted, unless the epicentre will do for it."""
    longitude, latitude = sequence["zone_longitude"], sequence["zone_latitude"]
    epicentre = sequence["mainshock_longitude"], sequence["mainshock_latitude"]
    apart = float(distances(np.array(longitude), np.array(latitude), *epicentre))
    if apart < _OFF_CENTRE * sequence["zone_radius"]:
        return ""
    text = f" The sequence's centre is {apart:,.0f} km from the epicentre, at {_coordinates(longitude, latitude)}."
    return text + _near_a_town(longitude, latitude)


def _coordinates(longitude: float, latitude: float) -> str:
    return f"{abs(latitude):.2f}°{'N' if latitude >= 0 else 'S'} {abs(longitude):.2f}°{'E' if longitude >= 0 else 'W'}"


def _near_a_town(longitude: float, latitude: float) -> str:
    """Of those about as near as the nearest, the largest."""
    towns = world_towns()
    apart = distances(towns.longitude, towns.latitude, longitude, latitude)
    town = int(np.argmax(apart <= 1.3 * apart.min() + 10))
    if apart[town] > _FARTHEST_TOWN_KM:
        return ""
    east = ((longitude - towns.longitude[town] + 180) % 360 - 180) * math.cos(math.radians(latitude))
    bearing = math.atan2(east, latitude - towns.latitude[town])
    return f" That is {apart[town]:,.0f} km {_POINTS[round(8 * bearing / math.tau) % 8]} of {towns.name[town]}."


def _duration(days: float) -> str:
    amount, unit = (days, "day") if days >= 2 else (24 * days, "hour") if days >= 1.5 / 24 else (1440 * days, "minute")
    return unit if round(amount) == 1 else f"{amount:,.0f} {unit}s"


def _probabilities(summary: Summary, rows: list[ForecastRow], span: str) -> str:
    def in_words(probability: float) -> str:
        text = format_probability(probability, summary["forecast"]["catalogs"])
        return text.replace("< ", "less than ").replace("> ", "more than ")

    larger = f"at least as large as the magnitude {summary['sequence']['mainshock_magnitude']:.1f}"
    of_larger = in_words(summary["forecast"]["larger"][rows[0]["horizon"]])
    where = f"In the next {span}, and within {summary['sequence']['zone_radius']:,.0f} km of the sequence's centre"
    damaging = _first_from(rows, DAMAGING)
    if damaging is None:
        return f"{where}, the chance of an earthquake {larger} is {of_larger}."
    return (
        f"{where}, the chance of an aftershock that could do damage, of magnitude {damaging['magnitude']:g} "
        f"or more, is {in_words(damaging['probability'])}. The chance of an earthquake {larger} is {of_larger}."
    )


def _number(rows: list[ForecastRow], span: str, ending: str) -> str:
    felt = _first_from(rows, FELT)
    row = felt or rows[-1]
    low, median, high = map(_rounded, (row["count_lower"], row["count_median"], row["count_upper"]))
    size = f"of magnitude {row['magnitude']:g} or more" + (", which can be felt nearby," if felt else "")
    if not high:
        return f"Most likely there will be no aftershock {size} there in that {span}. {ending}"
    likely = f"That is the 95% range, and the middle estimate is {median:,}."
    if row["extrapolated"]:
        likely += " These numbers are extrapolated from larger events."
    return f"Between {low:,} and {high:,} aftershocks {size} are likely there in that {span}. {likely} {ending}"


def _first_from(rows: list[ForecastRow], least: float) -> ForecastRow | None:
    return next((row for row in rows if row["magnitude"] is not None and row["magnitude"] >= least), None)


def _rounded(count: int) -> int:
    """To two figures."""
    return int(float(f"{count:.2g}"))


def extrapolation_note(summary: Summary) -> str:
    if not any(row.get("extrapolated") for row in summary["forecast"]["rows"]):
        return ""
    least = summary["catalog"]["min_magnitude"]
    return f"* Extrapolated with a b-value near 1: the model sees only the events of M ≥ {least:g}."


def backtest_sentence(summary: Summary) -> str:
    record = summary["mainshock_backtest"]
    horizons = ", ".join(map(format_horizon, record["horizons"]))
    return (
        f"Backtest: {record['forecasts']:,} forecasts after {record['mainshocks']:,} mainshocks, for the number of "
        f"events of {format_magnitude(record['magnitude'])} within {horizons}. The first forecasts expected "
        f"{record['larger_expected']:.1f} mainshocks to be followed by one at least as large, and "
        f"{record['larger_observed']} were."
    )


def backtest_table(summary: Summary) -> TextTable:
    record = summary["mainshock_backtest"]
    scores: list[tuple[str, MeanScore | None, str]] = [("Log score (higher is better)", record["log_score"], ".3f")]
    scores += [(f"  after {format_horizon(lag)}", each, ".3f") for lag, each in record["log_score_by_lag"].items()]
    scores += [
        ("CRPS of log(1 + count) (lower is better)", record["crps"], ".3f"),
        ("Outcomes in the 95% range", record["in_95_range"], ".1%"),
        ("Outcomes in the 50% range", record["in_50_range"], ".1%"),
        ("Log gain of the maps over a uniform zone, per event", record["spatial_gain"], ".3f"),
    ]
    rows = [
        [name, f"{x['mean']:{form}}", f"{x['lower']:{form}} to {x['upper']:{form}}"] for name, x, form in scores if x
    ]
    return TextTable(["Score", "Mean", "95% interval"], rows)
