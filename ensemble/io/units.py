"""The units that depths are given in."""

from typing import NamedTuple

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
