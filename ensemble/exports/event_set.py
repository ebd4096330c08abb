"""The kept catalogs as a stochastic event set."""

from pathlib import Path

import numpy as np

from ensemble.exports.common import Format, csv_rows
from ensemble.files import DATE
from ensemble.forecast.kept import KeptEvents
from ensemble.forecast.stored import StoredForecast, date_after

_HEADER = "longitude,latitude,magnitude,datetime,catalog_id\n"


def write_event_set(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("kept catalogs", "dates", "magnitudes", "places")
    days = forecast.days[forecast.horizon(horizon)]
    with path.open("wb") as file:
        file.write(_HEADER.encode())
        names = "time", "longitude", "latitude", "magnitude"
        file.writelines(forecast.map_kept(_event_rows, names, forecast.issued, days))


def _event_rows(events: KeptEvents, issued: np.datetime64, days: float) -> bytes:
    columns = events.where(events.columns["time"] < days).columns
    times = np.datetime_as_string(date_after(issued, columns["time"]), "us")
    magnitude = np.round(columns["magnitude"], 9)
    return csv_rows([columns["longitude"], columns["latitude"], magnitude, times, columns["catalog"]])


FORMAT = Format(
    name="event-set",
    help="the kept catalogs, for loss models",
    suffix=".csv",
    signature=rf"{_HEADER}(([^,]+,){{3}}{DATE},\d+\n|\Z)",
    write=write_event_set,
)
