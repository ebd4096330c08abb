"""CSEP's catalog-based forecast, as pyCSEP reads it."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ensemble.exports.common import Format, csv_rows, observed_depths
from ensemble.files import DATE
from ensemble.forecast.kept import KeptEvents
from ensemble.forecast.stored import StoredForecast, date_after

_HEADER = "lon,lat,mag,time_string,depth,catalog_id,event_id\n"
_USUAL_DEPTH = 10.0  # km


def write_catalogs(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("kept catalogs", "dates", "magnitudes", "places")
    days = forecast.days[forecast.horizon(horizon)]
    depths = observed_depths(forecast)
    # pyCSEP's depth filters drop an event without one.
    usual_depth = round(float(np.median(depths)), 1) if len(depths) else _USUAL_DEPTH
    names = ["time", "longitude", "latitude", "magnitude"]
    if "depth" in forecast.tree["simulations"]:
        names.append("depth")
    with path.open("wb") as file:
        file.write(_HEADER.encode())
        file.writelines(forecast.map_kept(_catalog_rows, names, forecast.issued, days, usual_depth))


def _catalog_rows(events: KeptEvents, issued: np.datetime64, days: float, usual_depth: float) -> bytes:
    """A row for each event within so many days. An empty catalog has one row, which holds only its number."""
    events = events.where(events.columns["time"] < days)
    counts = events.counts()
    rows = counts.clip(1)
    blank = np.repeat(counts == 0, rows)
    event_of_row = pa.array(np.cumsum(~blank) - 1, mask=blank)
    first_row = np.repeat(np.cumsum(rows) - rows, rows)

    columns = events.columns
    times = np.datetime_as_string(date_after(issued, columns["time"]), "us")
    depth = np.nan_to_num(columns.get("depth", np.full(len(times), usual_depth)), nan=usual_depth)
    by_event = columns["longitude"], columns["latitude"], np.round(columns["magnitude"], 9), times, depth
    by_row = [pa.array(each).take(event_of_row) for each in by_event]
    catalog_id = pa.array(np.repeat(events.catalogs, rows))
    event_id = pa.array(np.arange(len(blank)) - first_row, mask=blank)
    return csv_rows([*by_row, catalog_id, event_id])


FORMAT = Format(
    name="csep-catalogs",
    help="the kept catalogs, for pyCSEP",
    suffix=".csv",
    signature=rf"{_HEADER}(,,,,,0,|([^,]+,){{3}}{DATE},[^,]+,0,0)\n",
    write=write_catalogs,
)
