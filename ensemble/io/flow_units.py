"""The unit of a rate of flow, or of a volume, that a header names."""

import re
from typing import NamedTuple

from ensemble.catalog.observations import YEAR
from ensemble.io.spelling import inside_brackets, outside_brackets, phrase

_BARREL, _GALLON = 0.158987294928, 0.003785411784
_VOLUMES = {
    r"m ?3|cubic met(?:er|re)s?|cbm": 1.0,
    r"l|ltr?|lit(?:er|re)s?": 1e-3,
    r"bbls?|barrels?|stb": _BARREL,
    r"(?:us ?)?gal(?:lons?)?": _GALLON,
    r"ft ?3|cubic feet": 0.028316846592,
    r"kg": 1e-3,
    r"t|tonnes?": 1.0,
}
"""In m^3. A mass is of water."""
_TIMES = {
    r"s|secs?|seconds?": 1 / 86400,
    r"mins?|minutes?": 1 / 1440,
    r"h|hrs?|hours?": 1 / 24,
    r"d|days?": 1.0,
    r"mo|months?": YEAR / 12,
    r"a|yr?|years?": YEAR,
}
"""In days."""
_ABBREVIATIONS = {
    "bpm": "bbl min", "bph": "bbl h", "bpd": "bbl d", "bwpd": "bbl d", "gpm": "gal min", "gpd": "gal d",
    "lps": "l s", "lpm": "l min", "m3s": "m3 s", "m3h": "m3 h", "m3d": "m3 d",
}  # fmt: skip
_UNIT = rf"(?P<volume>{'|'.join(_VOLUMES)})(?: (?:per )?(?P<time>{'|'.join(_TIMES)})(?: ?1)?)?"
_MULTIPLE = r"\b(?:10+|1?e\d|10 \d|[xk]|kilo|mega|thousands?|millions?|imp|imperial|uk) $"
"""Before a unit, these make it another."""

KNOWN = "m3, L, bbl, US gal, ft3, kg or t; for a rate, per s, min, h, day, month or year; and bpm, bpd, gpm or lps"


class FlowUnit(NamedTuple):
    factor: float
    """To m^3 a day, or to m^3."""
    is_rate: bool
    rest: str
    """The header's other words."""


def flow_unit_in(heading: str) -> FlowUnit | None:
    """In brackets, as in "Flow (L/s)", or among the words, as in "flow_m3_per_day". None unless all of it is known."""
    words, bracketed = _spelled_out(outside_brackets(heading)), _spelled_out(inside_brackets(heading))
    if found := re.fullmatch(_UNIT, bracketed):
        before, after = words, ""
    elif found := max(re.finditer(rf"\b{_UNIT}\b", words), key=lambda each: len(each[0]), default=None):
        before, after = words[: found.start()], f"{words[found.end() :]} {bracketed}"
        if re.search(_MULTIPLE, before) or after.startswith(" per ") or re.search(r"/", inside_brackets(heading)):
            return None
    else:
        return None
    volume = next(size for name, size in _VOLUMES.items() if re.fullmatch(name, found["volume"]))
    days = next((size for name, size in _TIMES.items() if re.fullmatch(name, found["time"] or "")), None)
    return FlowUnit(volume / (days or 1.0), days is not None, " ".join(f"{before} {after}".split()))


def _spelled_out(text: str) -> str:
    return " ".join(_ABBREVIATIONS.get(word, word) for word in phrase(text).split())
