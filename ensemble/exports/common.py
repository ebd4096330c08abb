"""What a format is, and what several of them need."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

from ensemble._version import __version__
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats

FOLDER = "/"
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


def observed_depths(forecast: StoredForecast) -> Floats:
    depth = forecast.tree["observed_data"]["depth"].to_numpy()
    return depth[np.isfinite(depth)]


def shaking_of(forecast: StoredForecast) -> xr.Dataset | None:
    return forecast.tree["shaking"].to_dataset() if "shaking" in forecast.tree.attrs["stages"] else None


def measure_name(shaking: Mapping[Any, Any]) -> str:
    """As in "pga" or "sa(0.3)", from the attributes or the summary of /shaking."""
    return f"sa({shaking['period']:g})" if "period" in shaking else str(shaking["measure"])


def csv_rows(columns: Sequence[object]) -> bytes:
    """Many at once, of arrays whose values need no quotes."""
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(list(columns), names=[str(n) for n in range(len(columns))]), sink, _PLAIN)
    return bytes(sink.getvalue())
