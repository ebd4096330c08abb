"""Times as a job writes them."""

import datetime
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator


def parse_moment(given: Any) -> np.datetime64 | float:
    if isinstance(given, int | float) and not isinstance(given, bool) and np.isfinite(given):
        return float(given)
    try:
        if isinstance(given, str):
            given = datetime.datetime.fromisoformat(given)
        if isinstance(given, datetime.datetime) and given.tzinfo is not None:
            given = given.astimezone(datetime.UTC).replace(tzinfo=None)
        if isinstance(given, datetime.date | np.datetime64):
            return np.datetime64(str(given), "us")
    except ValueError:
        pass
    raise ValueError(f"{given!r} is not a time. Write it like 2019-07-07 or 2019-07-07T03:19:53Z.")


def _written(moment: np.datetime64 | float) -> str | float:
    return f"{np.datetime_as_string(moment, unit='us')}Z" if isinstance(moment, np.datetime64) else float(moment)


Time = Annotated[Any, PlainValidator(parse_moment), PlainSerializer(_written)]
