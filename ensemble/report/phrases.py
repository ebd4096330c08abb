"""The words of an advisory: those of advisory.toml, and in their place any that an agency's template has."""

import functools
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ensemble.catalog.region import distances
from ensemble.catalog.towns import world_towns
from ensemble.errors import InputError
from ensemble.report.formatting import format_time, printable, split_horizon
from ensemble.settings import unknown

Texts = Mapping[str, str | list[str]]
_BUNDLED = Path(__file__).with_name("advisory.toml")
_NAME = re.compile(r"\{(\w+)\}")
_SWARM = "swarm_"
_LONGEST_MESSAGE = 600  # characters, for which a sheet has room


@dataclass(frozen=True)
class Phrases:
    texts: Texts
    zone: str = ""
    """Of local time. Without one, times are in UTC alone."""

    def __call__(self, key: str, index: int = 0, /, **values: object) -> str:
        """The text with its names filled in. `index` picks from a list."""
        text = _as_list(self.texts[key])[index]
        return _NAME.sub(lambda name: str(values[name[1]]), text)

    def at(self, longitude: float, latitude: float) -> Self:
        """With the local time of that place, unless the template names a zone."""
        return type(self)(self.texts, self("time_zone") or _zone_at(longitude, latitude))

    def of_a_swarm(self) -> Self:
        own = {key.removeprefix(_SWARM): text for key, text in self.texts.items() if key.startswith(_SWARM)}
        return type(self)({**self.texts, **own}, self.zone)

    def marks(self, number: str) -> str:
        """With the template's marks for decimals and thousands."""
        return number.translate({ord("."): self("decimal_mark"), ord(","): self("thousands_mark")})

    def number(self, value: float, style: str = ",.0f") -> str:
        return self.marks(format(value, style))

    def span(self, amount: str, unit: str) -> str:
        return self(f"{unit}s", amount != "1", count=self.marks(amount))

    def horizon(self, horizon: str) -> str:
        return self.span(*split_horizon(horizon))

    def time(self, time: np.datetime64 | float, unit: str | None = None, *, local: bool = True) -> str:
        if not isinstance(time, np.datetime64):
            return format_time(time, unit)
        utc = self._date("date", str(time.astype("datetime64[m]")))
        instant = time.astype("datetime64[m]").item()
        if not (local and self.zone and isinstance(instant, datetime)):  # NumPy gives a number beyond the year 9999
            return self("time", utc=utc)
        there = instant.replace(tzinfo=UTC).astimezone(ZoneInfo(self.zone))
        clock = f"{there:%H:%M}" if there.day == instant.day else self._date("local_date", there.isoformat()[:16])
        return self("time_with_local", utc=utc, local=clock)

    def _date(self, key: str, iso: str) -> str:
        date, clock = iso.split("T")
        year, month, day = map(int, date.rsplit("-", 2))
        return self(key, day=day, month=self("months", month - 1), year=year, clock=clock)


def load_phrases(template: str | PathLike[str] | None = None) -> Phrases:
    usual = _usual()
    if template is None:
        return Phrases(usual)
    try:
        given = tomllib.loads(Path(template).read_text(encoding="utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError(f"{template}: cannot be read ({cause}). Give a TOML file in UTF-8, like {_BUNDLED}.") from None
    for key, value in given.items():
        if fault := _fault(key, value):
            raise InputError(f"{template}: {fault}")
    given = {_SWARM + key: value for key, value in given.items() if _SWARM + key in usual} | given
    phrases = Phrases({**usual, **{key: [printable(x, "\n") for x in _as_list(each)] for key, each in given.items()}})
    return Phrases(phrases.texts, phrases("time_zone"))


def _fault(key: str, value: object) -> str | None:
    if key not in _usual():
        return f"{unknown('key', key, list(_usual())).partition(' Known:')[0]} {_BUNDLED} has all the keys."
    usual, given = _as_list(_usual()[key]), value if isinstance(value, list) else [value]
    texts = [each for each in given if isinstance(each, str)]
    if not len(usual) == len(given) == len(texts):
        return f"{key}: give {'text in quotes' if len(usual) == 1 else f'a list of {len(usual)} texts'}."
    known = _NAME.findall(usual[0])
    if strange := [name for each in texts for name in _NAME.findall(each) if name not in known]:
        return f"{key}: nothing fills in {{{strange[0]}}}. Remove it. The names here are: {', '.join(known) or 'none'}."
    if key == "time_zone" and texts[0] and texts[0] not in available_timezones():
        return f'time_zone: {value!r} is not known. Give one such as "Europe/Athens".'
    if key == "language" and not re.fullmatch(r"[A-Za-z]{2,3}(-[A-Za-z]{4})?(-[A-Za-z]{2}|-\d{3})?", texts[0]):
        return f'language: {value!r} is no code of a language. Give one such as "es" or "zh-Hant".'
    if key == "message" and len(texts[0]) > _LONGEST_MESSAGE:
        return f"message: one sheet has room for {_LONGEST_MESSAGE} characters. Shorten it."
    return None


def _as_list(text: str | list[str]) -> list[str]:
    return [text] if isinstance(text, str) else text


@functools.cache
def _usual() -> Texts:
    return tomllib.loads(_BUNDLED.read_text(encoding="utf-8"))


@functools.lru_cache(maxsize=1024)
def _zone_at(longitude: float, latitude: float) -> str:
    towns = world_towns()
    return str(towns.time_zone[distances(towns.longitude, towns.latitude, longitude, latitude).argmin()])
