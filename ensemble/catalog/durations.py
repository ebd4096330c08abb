"""Times and lengths of time, as a job writes them."""

import datetime
import re
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from ensemble.catalog.catalog import TimeUnit
from ensemble.catalog.observations import DAYS_PER, YEAR, Timestamp
from ensemble.settings import Table

TimeLike = str | datetime.date | np.datetime64 | float
"""A time as a user gives it."""

_DAYS_IN = {"min": 1 / 1440, "h": 1 / 24, "d": 1.0, "w": 7.0, "y": YEAR}
_SHORTEST_DAYS, _LONGEST_YEARS = 0.00099 / 86400, 100_000


def days_in(span: str) -> float:
    """The days in a span such as "12h", "7d", "2w" or "50y"."""
    parts = re.fullmatch(r"(\d+\.?\d*|\.\d+)(min|[hdwy])", span)
    if parts is None or not float(parts[1]):
        raise ValueError(f'{span!r} is not a length of time. Write it like "12h", "7d", "2w" or "50y".')
    return float(parts[1]) * _DAYS_IN[parts[2]]


def days_between(start: Any, end: Any, unit: TimeUnit | None) -> Any:
    """Of dates; or of plain numbers, in that unit. Either may be an array."""
    return (end - start) / np.timedelta64(1, "D") if unit is None else (end - start) * DAYS_PER[unit]


def parse_span(given: object) -> str:
    """A span in its usual spelling. A plain number is days."""
    text = f"{given:g}d" if isinstance(given, int | float) else str(given).replace(" ", "").lower()
    if not _SHORTEST_DAYS <= days_in(text) <= _LONGEST_YEARS * YEAR:
        raise ValueError(f"{text[:40]!r} is out of range. The limits are a millisecond and {_LONGEST_YEARS:,} years.")
    return text


def parse_timestamp(given: object) -> Timestamp:
    if isinstance(given, int | float) and not isinstance(given, bool) and np.isfinite(given):
        return float(given)
    try:
        if isinstance(given, str):
            given = datetime.datetime.fromisoformat(given)
        if isinstance(given, datetime.datetime) and given.tzinfo is not None:
            given = given.astimezone(datetime.UTC).replace(tzinfo=None)
        if isinstance(given, datetime.date | np.datetime64):
            return np.datetime64(str(given), "us")
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{given!r} is not a time. Write it like 2019-07-07 or 2019-07-07T03:19:53Z.")


def _written(instant: Timestamp) -> str | float:
    return f"{np.datetime_as_string(instant, unit='us')}Z" if isinstance(instant, np.datetime64) else float(instant)


def _time_or_id(given: object) -> Timestamp | str:
    """A whole number stays text, since it may be either."""
    if isinstance(given, str | int) and not re.match(r"\d{4}-\d\d-", str(given)):
        return str(given).strip()
    return parse_timestamp(given)


TimeOrId = Annotated[
    Any, PlainValidator(_time_or_id), PlainSerializer(lambda x: x if isinstance(x, str) else _written(x))
]
Span = Annotated[str, BeforeValidator(parse_span)]
Time = Annotated[Any, PlainValidator(parse_timestamp), PlainSerializer(_written)]


class Period(Table):
    """Until some time, the catalog is complete only from a higher magnitude."""

    until: Time
    magnitude: float
