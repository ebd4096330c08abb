"""The units that headers name."""

from typing import NamedTuple

from ensemble.catalog.observations import DAYS_PER
from ensemble.io.spelling import keys, words


class LengthUnit(NamedTuple):
    name: str
    metres: float
    spellings: frozenset[str]


KILOMETRES = LengthUnit(
    "km",
    1000.0,
    keys(
        """km kms kilometer kilometers kilometre kilometres kilómetro kilómetros quilômetros chilometri км χλμ χμ
        千米 公里 キロ キロメートル 킬로미터"""
    ),
)
MILES = LengthUnit("miles", 1609.344, keys("mi mile miles millas"))
FEET = LengthUnit("feet", 0.3048, keys("ft foot feet pies"))
METRES = LengthUnit("metres", 1.0, keys("m mts meter meters metre metres metro metros metri м μ 米 公尺 メートル 미터"))
LENGTH_UNITS = (KILOMETRES, MILES, FEET, METRES)


def length_unit_in(text: str) -> LengthUnit | None:
    """The unit that a header names, apart as in "depth (m)" or run on as in "depthmeters"."""
    found = set(words(text))
    found |= {word.removeprefix("depth") for word in found}
    return next((unit for unit in LENGTH_UNITS if unit.spellings & found), None)


_TIME_UNITS = {
    "seconds": (1 / 86400, keys("s sec secs second seconds")),
    "milliseconds": (1e-3 / 86400, keys("ms msec milliseconds")),
    "minutes": (1 / 1440, keys("min mins minute minutes")),
    "hours": (1 / 24, keys("h hr hrs hour hours")),
    "days": (1.0, keys("d day days")),
    "weeks": (7.0, keys("week weeks")),
    "years": (DAYS_PER["years"], keys("yr yrs year years")),
}


def length_for_angle(heading: str) -> LengthUnit | None:
    """The unit of a latitude or longitude that is none. Beside degrees, an m is for minutes."""
    return None if "°" in heading or {"d", "deg", "degrees"} & set(words(heading)) else length_unit_in(heading)


def time_unit_in(text: str) -> tuple[str, float] | None:
    """The one unit of time that a header names, and its length in days."""
    named = [(name, days) for name, (days, spellings) in _TIME_UNITS.items() if spellings.intersection(words(text))]
    return named[0] if len(named) == 1 else None
