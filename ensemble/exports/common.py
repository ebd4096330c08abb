"""What a format is, and what several of them need."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

from ensemble._version import __version__
from ensemble.forecast.stored import StoredForecast, date_after
from ensemble.shaking.event_draws import DrawnEvents

FOLDER = "/"
_MAPS = {"cell_probability": "probability", "cell_rate": "rate"}
_PLAIN = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")


class Format(NamedTuple):
    name: str
    help: str
    suffix: str
    """The usual ending of its files, or `FOLDER`."""
    signature: str | None
    """A regular expression that matches the start of our own files and of no others. Only those are replaced."""
    write: Callable[[StoredForecast, Path, str | None], None]
    """It takes the forecast, a path at which nothing is yet, and the horizon that was asked for, if one was."""


def provenance(forecast: StoredForecast) -> dict[str, object]:
    job = forecast.job
    return {"source": f"quake-ensemble {__version__}", "model": job["model"]["name"], "issued": job["catalog"]["end"]}


def shaking_of(forecast: StoredForecast) -> xr.Dataset | None:
    return forecast.tree["shaking"].to_dataset() if "shaking" in forecast.tree.attrs["stages"] else None


def measure_name(shaking: Mapping[Any, Any]) -> str:
    """As in "pga" or "sa(0.3)", from the attributes or the summary of /shaking."""
    return f"sa({shaking['period']:g})" if "period" in shaking else str(shaking["measure"])


def named_maps(forecast: StoredForecast, horizon: str) -> dict[str, np.ndarray]:
    """Every map of one horizon, under a name such as probability_m5."""
    maps = {
        name + ("" if math.isnan(level) else f"_m{level:g}"): values
        for variable, name in _MAPS.items()
        if variable in forecast.group
        for level, values in zip(forecast.levels, forecast.group[variable].sel(horizon=horizon).values, strict=True)
    }
    return maps | named_shaking(forecast, horizon)


def named_shaking(forecast: StoredForecast, horizon: str, kind: str = "cell") -> dict[str, np.ndarray]:
    """The values of each cell, or of each site."""
    if (group := shaking_of(forecast)) is None:
        return {}
    measure, group = measure_name(group.attrs), group.sel(horizon=horizon)
    by_level = zip(group["level"].to_numpy(), group[f"{kind}_probability"].to_numpy(), strict=True)
    properties = {f"probability_{measure}{level:g}": values for level, values in by_level}
    return properties | {f"ten_percent_{measure}": group[f"{kind}_ten_percent_level"].to_numpy()}


def kept_catalogs(forecast: StoredForecast) -> int:
    """Their number, if they are of earthquakes that another program can take."""
    forecast.need("kept catalogs", "dates", "magnitudes", "places")
    return forecast.tree["simulations"]["event_count"].size


def origin_times(events: DrawnEvents, issued: np.datetime64) -> np.ndarray:
    return np.datetime_as_string(date_after(issued, events.kept.columns["time"]), "us")


def csv_rows(columns: Sequence[object]) -> bytes:
    """Many at once, of arrays whose values need no quotes."""
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(list(columns), names=[str(n) for n in range(len(columns))]), sink, _PLAIN)
    return bytes(sink.getvalue())
