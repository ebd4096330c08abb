"""A forecast in plain words, and in one small table."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.catalog.durations import DAYS_PER, days_in, parse_timestamp
from ensemble.catalog.local import NOWHERE, to_local
from ensemble.catalog.region import distances
from ensemble.catalog.towns import world_towns
from ensemble.forecast.stored import date_after
from ensemble.report.formatting import TextTable, format_horizon, format_probability, printable
from ensemble.report.phrases import Phrases, load_phrases
from ensemble.report.shaking import level_label, main_level, site_probabilities
from ensemble.report.summary_types import ForecastRow, Summary
from ensemble.report.traffic_light import PlanWording
from ensemble.shaking.measures import start_of_numeral

DAMAGING, FELT = 5.0, 3.0
_FARTHEST_TOWN_KM = 500.0
_OFF_CENTRE = 0.2  # of the zone's radius
_NAMED_SITES, _TABLED_SITES, _TABLED_HORIZONS, _TABLED_MAGNITUDES = 3, 5, 4, 5


def advisory_days(days_since: float) -> float:
    """The span that an advisory speaks of: a week, a month or a year. It changes when the USGS's does."""
    return 7.0 if days_since < 26 else 30.0 if days_since < 343 else 365.0


def leading_horizon(horizons: Sequence[str], days_since: float | None) -> str:
    """The one that is shown first: after a mainshock the nearest to its advisory's span, and otherwise the longest."""
    if days_since is None:
        return horizons[-1]
    return min(horizons, key=lambda each: abs(math.log(days_in(each) / advisory_days(days_since))))


def main_horizon(summary: Summary) -> str:
    days_since = summary["sequence"]["days_since"] if "sequence" in summary else None
    return leading_horizon([row["horizon"] for row in summary["forecast"]["rows"]], days_since)


class NearTown(NamedTuple):
    name: str
    km: float
    direction: int
    """From the town, in eighths of a turn from the north."""


def near_town(longitude: float, latitude: float) -> NearTown:
    """Of those about as near as the nearest, the largest."""
    towns = world_towns()
    apart = distances(towns.longitude, towns.latitude, longitude, latitude)
    town = int(np.argmax(apart <= 1.3 * apart.min() + 10))
    east = ((longitude - towns.longitude[town] + 180) % 360 - 180) * math.cos(math.radians(latitude))
    bearing = math.atan2(east, latitude - towns.latitude[town])
    return NearTown(towns.name[town], float(apart[town]), round(8 * bearing / math.tau) % 8)


def coordinates(say: Phrases, longitude: float, latitude: float) -> str:
    longitude = (longitude + 180) % 360 - 180
    north, east = say("hemispheres", int(latitude < 0)), say("hemispheres", 2 + (longitude < 0))
    return f"{say.number(abs(latitude), '.2f')}°{north} {say.number(abs(longitude), '.2f')}°{east}"


class Advisory:
    """Of a summary that has a forecast."""

    def __init__(self, summary: Summary, phrases: Phrases | None = None) -> None:
        self.summary, self.say = summary, phrases or load_phrases()
        if sequence := summary.get("sequence"):
            self.say = self.say.at(sequence["mainshock_longitude"], sequence["mainshock_latitude"])
            self.say = self.say.of_a_swarm() if sequence.get("is_swarm") else self.say
        self.horizon = main_horizon(summary)
        self.plans = PlanWording(summary, self.say) if "plans" in summary else None
        self.issued = parse_timestamp(summary["forecast"]["issued"])
        self._rows = [row for row in summary["forecast"]["rows"] if row["horizon"] == self.horizon]

    @property
    def is_local(self) -> bool:
        """Whether the places are known only from their origin."""
        return tuple(self.summary["catalog"].get("origin", ())) == NOWHERE

    def end(self, horizon: str) -> np.datetime64 | float:
        if isinstance(self.issued, np.datetime64):
            return date_after(self.issued, days_in(horizon)).flat[0]
        return self.issued + days_in(horizon) / DAYS_PER[self.summary["catalog"]["time_unit"] or "days"]

    def time(self, time: np.datetime64 | str | float, *, local: bool = True) -> str:
        return self.say.time(parse_timestamp(time), self.summary["catalog"]["time_unit"], local=local)

    @property
    def window(self) -> dict[str, str]:
        """The names by which a phrase tells of it."""
        start, end = self.time(self.issued), self.time(self.end(self.horizon))
        return {"span": self.say.horizon(self.horizon), "start": start, "end": end}

    def chance(self, probability: float, catalogs: int | None = None) -> str:
        return self.say.marks(format_probability(probability, catalogs or self.summary["forecast"]["catalogs"]))

    def in_words(self, probability: float) -> str:
        return self._spelled(self.chance(probability))

    def _spelled(self, chance: str) -> str:
        key = {"<": "less_than", ">": "more_than"}.get(chance[0])
        return self.say(key, chance=chance[2:]) if key else chance

    def size(self, magnitude: float | None) -> str:
        return "" if magnitude is None else self.say("size", magnitude=self.say.number(magnitude, "g"))

    def place(self, longitude: float, latitude: float) -> tuple[str, str]:
        """Its coordinates, and a sentence on the town that is near, if any."""
        town, say = near_town(longitude, latitude), self.say
        if self.is_local:
            east, north = (say.number(each, ".2f") for each in to_local(longitude, latitude, NOWHERE))
            return say("local_place", east=east, north=north), ""
        near = say("near_town", km=say.number(town.km), direction=say("directions", town.direction), town=town.name)
        return coordinates(say, longitude, latitude), near if town.km <= _FARTHEST_TOWN_KM else ""

    def paragraphs(self) -> list[str]:
        """What happened; the window and its chances; and after a mainshock, the number likely."""
        own = self.summary["advisory"]
        if "sequence" in self.summary:
            return [_joined([*self._mainshock(), *own]), _joined(self._chances()), _joined(self._number())]
        return [_joined([*self._record(), *own]), _joined(self._region())]

    def _mainshock(self) -> Iterator[str]:
        sequence, say = self.summary["sequence"], self.say
        epicentre = sequence["mainshock_longitude"], sequence["mainshock_latitude"]
        where, near = self.place(*epicentre)
        magnitude, time = say.number(sequence["mainshock_magnitude"], ".1f"), self.time(sequence["mainshock_time"])
        yield say("mainshock", magnitude=magnitude, time=time, coordinates=where)
        yield near
        if (depth := sequence["mainshock_depth"]) is not None:
            yield say("depth", km=say.number(max(depth, 0)))
        if sequence["days_since"] >= 1 / 1440:
            yield say(
                {0: "no_aftershock", 1: "one_aftershock"}.get(sequence["aftershocks"], "aftershocks"),
                span=say.span(*_duration(sequence["days_since"])),
                count=say.number(sequence["aftershocks"]),
                magnitude=say.number(self.summary["catalog"]["min_magnitude"] or 0, "g"),
                km=say.number(sequence["zone_radius"]),
                largest=say.number(sequence["largest_aftershock"] or 0, ".1f"),
            )
        longitude, latitude = sequence["zone_longitude"], sequence["zone_latitude"]
        apart = float(distances(np.array(longitude), np.array(latitude), *epicentre))
        if apart >= _OFF_CENTRE * sequence["zone_radius"]:
            where, near = self.place(longitude, latitude)
            yield say("centre", km=say.number(apart), coordinates=where)
            yield near

    def _chances(self) -> Iterator[str]:
        sequence, say = self.summary["sequence"], self.say
        yield say("window", **self.window)
        km, mainshock = say.number(sequence["zone_radius"]), say.number(sequence["mainshock_magnitude"], ".1f")
        if row := self._first_from(DAMAGING):
            magnitude = say.number(row["magnitude"] or 0, "g")
            yield say("damaging", km=km, magnitude=magnitude, chance=self.in_words(row["probability"]))
        yield say("larger", magnitude=mainshock, chance=self.in_words(self.summary["forecast"]["larger"][self.horizon]))

    def _number(self) -> Iterator[str]:
        felt = self._first_from(FELT)
        row = felt or self._rows[-1]
        yield self.say("number" if row["count_upper"] else "no_number", **self._range(row))
        if row["count_upper"] and felt and (felt["magnitude"] or 0) < DAMAGING:
            yield self.say("felt")
        if row["count_upper"] and row["extrapolated"]:
            yield self.say("extrapolated")
        yield self.say("swarm" if self.summary["sequence"].get("is_swarm") else "decay")

    def _record(self) -> Iterator[str]:
        catalog = self.summary["catalog"]
        start, end = (self.time(catalog[key], local=False) for key in ("start", "end"))
        size, count = self.size(catalog["min_magnitude"]), self.say.number(catalog["fitted"])
        yield self.say("record", size=size, start=start, end=end, count=count)
        if "event_size" in self.summary:
            yield self.say("event_size", event=self.summary["event_size"].rstrip("."))

    def _region(self) -> Iterator[str]:
        yield self.say("window", **self.window)
        if self.plans:
            yield self.plans.sentence(self.horizon)
        first = self._rows[0]
        is_common = first.get("count_median", 0) > 1
        if is_common:
            yield self.say("region_number", **self._range(first))
        damaging = self._first_from(DAMAGING) or self._rows[-1]
        rows = [damaging] if is_common or damaging is first else [first, damaging]
        for row in rows:
            yield self.say("region_chance", size=self.size(row["magnitude"]), chance=self.in_words(row["probability"]))

    def _range(self, row: ForecastRow) -> dict[str, str]:
        """To two figures."""
        counts = {"low": row["count_lower"], "median": row["count_median"], "high": row["count_upper"]}
        rounded = {name: self.say.number(float(f"{count:.2g}")) for name, count in counts.items()}
        return rounded | {"size": self.size(row["magnitude"])}

    def _first_from(self, least: float) -> ForecastRow | None:
        return next((row for row in self._rows if row["magnitude"] is not None and row["magnitude"] >= least), None)

    @property
    def shaking_level(self) -> str:
        """As in "damaging shaking (intensity VI or more)"."""
        shaking = self.summary["shaking"]
        level = main_level(shaking["measure"], shaking["levels"])
        if shaking["measure"] == "mmi" and level == start_of_numeral("VI"):
            return self.say("damaging_shaking")
        label = self.say.marks(level_label(shaking, shaking["units"], level))
        return self.say("other_shaking", level=label.replace("intensity", self.say("intensity")))

    def shaking(self) -> str:
        """The chances at the sites that have the highest. It is empty without [shaking]."""
        if "shaking" not in self.summary:
            return ""
        places = [
            self.say("place", chance=self._spelled(chance), town=name) for name, chance in self._sites([self.horizon])
        ]
        if not places:
            return self.say("no_place")
        *others, last = places[:_NAMED_SITES]
        listed = self.say("and", first=", ".join(others), last=last) if others else last
        return self.say("shaking", shaking=self.shaking_level, places=listed)

    def _sites(self, horizons: Sequence[str]) -> list[list[str]]:
        shaking = self.summary["shaking"]
        return [
            [printable(name), *(self.chance(chances[each], shaking["catalogs"]) for each in horizons)]
            for name, chances in list(site_probabilities(shaking, self.horizon).items())[:_TABLED_SITES]
        ]

    def ends(self) -> dict[str, str]:
        """Of each window, by the name that the report's details give it."""
        horizons = dict.fromkeys(row["horizon"] for row in self.summary["forecast"]["rows"])
        return {format_horizon(each): f"to {self.time(self.end(each), local=False)}" for each in horizons}

    def tables(self) -> tuple[list[str], list[TextTable]]:
        """The end of each window, and for those windows the chances of earthquakes and of shaking."""
        forecast, say = self.summary["forecast"], self.say
        horizons = list(dict.fromkeys(row["horizon"] for row in forecast["rows"]))
        horizons = horizons[: max(horizons.index(self.horizon) + 1, _TABLED_HORIZONS)][-_TABLED_HORIZONS:]
        chances = {(row["magnitude"], row["horizon"]): self.chance(row["probability"]) for row in forecast["rows"]}
        rows = []
        for magnitude in [row["magnitude"] for row in self._rows][-_TABLED_MAGNITUDES:]:
            label = say("any_size") if magnitude is None else f"M ≥ {say.number(magnitude, 'g')}"
            rows.append([label, *(chances[magnitude, each] for each in horizons)])
        if "larger" in forecast:
            rows.append([say("larger_row"), *(self.chance(forecast["larger"][each]) for each in horizons)])
        spans = list(map(say.horizon, horizons))
        tables = [TextTable([say("earthquake_rows"), *spans], rows)]
        if "shaking" in self.summary and (sites := self._sites(horizons)):
            tables.append(TextTable([say("shaking_rows", shaking=self.shaking_level), *spans], sites))
        return [say("until", time=self.time(self.end(each), local=False)) for each in horizons], tables


def _joined(sentences: Iterable[str]) -> str:
    return " ".join(filter(None, sentences))


def _duration(days: float) -> tuple[str, str]:
    amount, unit = (days, "day") if days >= 2 else (24 * days, "hour") if days >= 1.5 / 24 else (1440 * days, "minute")
    return f"{amount:,.0f}", unit
