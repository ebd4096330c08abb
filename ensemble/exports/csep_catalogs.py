"""CSEP's catalog-based forecast, as pyCSEP reads it."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ensemble.exports.common import Format, csv_rows, kept_catalogs, origin_times
from ensemble.files import DATE
from ensemble.forecast.stored import StoredForecast
from ensemble.shaking.event_draws import DrawnEvents, map_drawn

_HEADER = "lon,lat,mag,time_string,depth,catalog_id,event_id\n"


def write_catalogs(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    kept_catalogs(forecast)
    days = forecast.days[forecast.horizon(horizon)]
    with path.open("wb") as file:
        file.write(_HEADER.encode())
        file.writelines(map_drawn(forecast, days, _catalog_rows, forecast.issued))


def _catalog_rows(events: DrawnEvents, issued: np.datetime64) -> bytes:
    """A row for each event. An empty catalog has one row, which holds only its number."""
    drawn, counts = events.drawn, events.kept.counts()
    rows = counts.clip(1)
    blank = np.repeat(counts == 0, rows)
    event_of_row = pa.array(np.cumsum(~blank) - 1, mask=blank)
    first_row = np.repeat(np.cumsum(rows) - rows, rows)

    by_event = drawn.longitude, drawn.latitude, np.round(drawn.magnitude, 9), origin_times(events, issued), drawn.depth
    by_row = [pa.array(each).take(event_of_row) for each in by_event]
    catalog_id = pa.array(np.repeat(events.kept.catalogs, rows))
    event_id = pa.array(np.arange(len(blank)) - first_row, mask=blank)
    return csv_rows([*by_row, catalog_id, event_id])


FORMAT = Format(
    name="csep-catalogs",
    help="the kept catalogs, for pyCSEP",
    suffix=".csv",
    signature=rf"{_HEADER}(,,,,,0,|([^,]+,){{3}}{DATE},[^,]+,0,0)\n",
    write=write_catalogs,
)
