"""What people call time zones, in headers, after values and in the `time_zone` setting."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache, lru_cache
from importlib import resources
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ensemble.io.spelling import outside_brackets, phrase

ABBREVIATION_HOURS = {
    **{"jst": 9, "kst": 9, "bjt": 8, "hkt": 8, "sgt": 8, "myt": 8, "pht": 8, "wib": 7, "wita": 8, "wit": 9},
    **{"npt": 5.75, "pkt": 5, "irst": 3.5, "irdt": 4.5, "trt": 3, "sast": 2},
    **{"nzst": 12, "nzdt": 13, "aest": 10, "aedt": 11, "acst": 9.5, "acdt": 10.5, "awst": 8},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3},
    **{"edt": -4, "mdt": -6, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "clst": -3, "clt": -4, "brt": -3},
}
"""Those that mean one offset from UTC the world over."""
_SHARED_ABBREVIATIONS = {
    "ist": ("Asia/Kolkata", "Asia/Jerusalem", "Europe/Dublin"),
    "cst": ("Asia/Shanghai", "America/Chicago", "America/Mexico_City"),
    "cdt": ("America/Chicago", "America/Mexico_City", "America/Havana"),
    "pst": ("America/Los_Angeles", "Asia/Manila"),
    "mst": ("America/Denver", "America/Phoenix", "Asia/Kuala_Lumpur"),
    "est": ("America/New_York", "Australia/Sydney"),
    "ast": ("America/Puerto_Rico", "America/Halifax", "Asia/Riyadh"),
    "bst": ("Europe/London", "Asia/Dhaka"),
    "nst": ("Asia/Kathmandu", "America/St_Johns"),
    "gst": ("Asia/Dubai", "Pacific/Guam"),
}
_PHRASES = {
    "UTC": """utc, ut, gmt, tu, zulu, universal, universel, greenwich, weltzeit, всемирное, гринвичу, 世界时, 世界時,
        国际时, 國際時, 格林尼治, 格林威治, 세계시, 세계표준시""",
    "+08:00": """beijing, china standard, 北京时, 北京時, 中国标准时, 台北時, 臺北時, 台灣時, 臺灣時, 台北时, 台湾时,
        taipei, taiwan time, 香港時, philippine, philippines""",
    "+09:00": "japan standard, japan time, tokyo, 日本時, 日本时, 日本標準時, korea standard, 한국시, 한국표준시",
    "+05:30": "india standard, indian standard, india time, भारतीय मानक",
    "Europe/Moscow": "msk, мск, moscow, московское",
    "Europe/Istanbul": "tsi, türkiye saati",
    "Europe/Rome": "ora italiana, italian time",
    "Europe/Athens": "ελλάδας, ελλάδος, greek time",
    "Asia/Tehran": "tehran, تهران",
    "Pacific/Auckland": "nz time, new zealand time, nzt",
    "America/Los_Angeles": "pacific time",
}
_LOCAL = """local, locale, locales, lokal, lokale, lokalny, locala, ortszeit, lt, yerel, setempat, oficial, official,
    standard time, daylight, summer time, местное, местная, τοπική, 当地, 當地, 本地, 現地, 地方时, 地方時, 현지,
    محلی, محلي, स्थानीय, מקומי, ท้องถิ่น"""
_OFFSET = r"([-+−])\s*(\d\d?)(?:(\.\d+)|:?([0-5]\d))?(?!\d)"
_IANA_NAME = re.compile(r"[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]+){1,2}")


class ZoneMention(NamedTuple):
    """Words that say which clock a time is on."""

    label: str
    zone: tzinfo | None
    """None if the words do not decide, as "local" and "IST" do not."""
    candidates: tuple[str, ...] = ()

    @property
    def is_utc(self) -> bool:
        return self.zone is not None and self.zone.utcoffset(None) == timedelta(0)


def _split(phrases: str) -> list[str]:
    return [phrase(each) for each in phrases.split(",")]


def _pattern(phrases: list[str]) -> re.Pattern[str]:
    """Whole words, except in the scripts that leave no space between words."""
    return re.compile("|".join(each if each >= "\u0e00" else rf"\b{each}\b" for each in phrases))


_ZONE_OF_PHRASE = {each: zone for zone, phrases in _PHRASES.items() for each in _split(phrases)}
_UTC_PHRASE = _pattern(_split(_PHRASES["UTC"]))
_NAMED_PHRASE = _pattern([*ABBREVIATION_HOURS, *(each for each, zone in _ZONE_OF_PHRASE.items() if zone != "UTC")])
_SHARED_PHRASE = _pattern(list(_SHARED_ABBREVIATIONS))
_LOCAL_PHRASE = _pattern(_split(_LOCAL))


@lru_cache(maxsize=256)
def parse_zone(name: str) -> tzinfo | None:
    """The zone of an offset, an unambiguous abbreviation or an IANA name; else None."""
    name = name.strip()
    if name.lower() in ("utc", "gmt", "ut", "z"):
        return UTC
    if name.lower() in ABBREVIATION_HOURS:
        return timezone(timedelta(hours=ABBREVIATION_HOURS[name.lower()]))
    signed = f"+{name}" if name[:1].isdigit() else name
    if match := re.fullmatch(rf"(?:utc?|gmt)?\s*{_OFFSET}", signed, re.I | re.A):
        sign, hours, fraction, minutes = match.groups("")
        offset = timedelta(hours=float(hours + fraction), minutes=int(minutes or 0))
        # Some feeds give minutes, so "-300" is either five hours or three.
        if offset > timedelta(hours=14) or re.fullmatch(r".\d{3}", signed):
            return None
        return timezone(offset if sign == "+" else -offset)
    if name.lower() in _SHARED_ABBREVIATIONS or not re.fullmatch(r"[A-Za-z][\w+/-]{1,40}", name, re.A):
        return None
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


@lru_cache(maxsize=4096)
def find_zone(text: str) -> ZoneMention | None:
    """What a header or a remark says of its zone. The more definite words win, as in "local time (UTC+8)"."""
    if (match := re.search(rf"(?:utc?|gmt|\((?=[-+−\d:. ]+\)))\s*({_OFFSET})", text, re.I)) and (
        zone := parse_zone(match[1])
    ):
        return ZoneMention(match[1], zone)
    if (match := _IANA_NAME.search(text)) and (zone := parse_zone(match[0])):
        return ZoneMention(match[0], zone)
    plain = phrase(text)
    if match := _NAMED_PHRASE.search(plain):
        return ZoneMention(match[0], parse_zone(_ZONE_OF_PHRASE.get(match[0], match[0])))
    if match := _UTC_PHRASE.search(plain):
        return ZoneMention(match[0], UTC)
    if match := _SHARED_PHRASE.search(plain):
        return ZoneMention(match[0].upper(), None, _SHARED_ABBREVIATIONS[match[0]])
    if match := _LOCAL_PHRASE.search(plain):
        return ZoneMention(match[0], None)
    return None


def find_place(plain: str) -> str | None:
    """A country or a zone's city in a `phrase`, as in "Sydney time"."""
    return next((place for place in _places() if f" {place} " in f" {plain} "), None) if plain else None


@cache
def _places() -> list[str]:
    database = resources.files("tzdata")
    cities = [zone.rpartition("/")[2] for zone in (database / "zones").read_text("utf-8").split() if "/" in zone]
    table = (database / "zoneinfo" / "iso3166.tab").read_text("utf-8").splitlines()
    countries = [line.partition("\t")[2] for line in table if not line.startswith("#")]
    return sorted({phrase(outside_brackets(name)) for name in cities + countries})


def without_zone(plain: str) -> str:
    """A `phrase` less the words that name a zone."""
    for pattern in (_NAMED_PHRASE, _UTC_PHRASE, _SHARED_PHRASE, _LOCAL_PHRASE):
        plain = pattern.sub(" ", plain)
    return plain
