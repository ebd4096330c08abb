"""Numbers, chances, times and tables as text."""

import math
import re
from typing import NamedTuple

import numpy as np

_UNITS = {"min": "minute", "h": "hour", "d": "day", "w": "week", "y": "year"}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\ud800-\udfff\ufffe\uffff]")


class TextTable(NamedTuple):
    """A table of text."""

    header: list[str]
    rows: list[list[str]]


def format_probability(probability: float, catalogs: int) -> str:
    """In percent, to two figures. An ensemble can show neither that something is impossible nor that it is certain."""
    if probability * catalogs < 0.5:
        return f"< {np.format_float_positional(100 / catalogs, 2, fractional=False, trim='-')}%"
    if probability < 0.0995:
        rounded = float(f"{100 * probability:.2g}")
        return f"{rounded:.{1 - math.floor(math.log10(rounded))}f}%"
    if probability < 0.99 or (probability < 1 and catalogs < 1000):
        return f"{min(99, 100 * probability):.0f}%"
    if catalogs < 1000:
        return f"> {100 * (catalogs - 1) // catalogs}%"
    return f"{100 * probability:.1f}%" if probability <= 0.999 else "> 99.9%"


def counted(count: int, noun: str) -> str:
    """As in "1 event" and "1,200 events"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def printable(text: str, kept: str = "") -> str:
    """With a space for each control character, which could steer a terminal or break a feed."""
    return "".join(" " if _CONTROL.match(each) and each not in kept else each for each in text)


def split_horizon(horizon: str) -> tuple[str, str]:
    """ "7d" as "7" and "day"."""
    amount = horizon.rstrip("minhdwy")
    return amount, _UNITS[horizon[len(amount) :]]


def format_horizon(horizon: str) -> str:
    """ "7d" as "7 days"."""
    amount, unit = split_horizon(horizon)
    return f"1 {unit}" if amount == "1" else f"{amount} {unit}s"


def format_magnitude(magnitude: float | None) -> str:
    return "any event" if magnitude is None or math.isnan(magnitude) else f"M ≥ {magnitude:g}"


def format_time(time: str | float, unit: str | None = None) -> str:
    if isinstance(time, str):
        return re.sub(r"(:00)?(\.\d+)?Z$", " UTC", time.replace("T", " "))
    return f"{unit[:-1] if unit else ''} {time:.8g}".strip()


def format_number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if 10**digits / 10 <= abs(value) < 1e7 else f"{value:#.{digits}g}".rstrip(".")
