"""Magnitude scales: their spellings, and which to take when an event has several."""

import re

from ensemble.io.spelling import key

_SPELLINGS = {
    "Mw": r"mw[a-z]{0,3}|mi|momentmagnitude",
    "ML": r"ml[a-z]{0,2}|localmagnitude|richter",
    "Mj": r"mj|mjma",
    "Ms": r"ms(z|bb|vx|\d+[a-z]*)?",
    "mb": r"mb[a-z\d]{0,3}|mlg|mn",
    "Md": r"md[a-z]?|mc",
}
"""The most preferred first."""
_FAMILY = re.compile("|".join(f"(?P<{family}>{pattern})" for family, pattern in _SPELLINGS.items()))
PREFERENCE = tuple(_SPELLINGS)


def family_of(label: str) -> str | None:
    """The scale that a label such as "Mww" or "MLv" is a variant of."""
    match = _FAMILY.fullmatch(key(label))
    return match.lastgroup if match else None


def preference(label: str) -> int:
    """0 for the most preferred scale. An unknown one comes last."""
    family = family_of(label)
    return PREFERENCE.index(family) if family else len(PREFERENCE)
