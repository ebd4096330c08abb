"""The kept catalogs as a stochastic event set."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ensemble.catalog.tectonics import KINDS
from ensemble.exports.common import Format, csv_rows, kept_catalogs, origin_times
from ensemble.files import DATE
from ensemble.forecast.stored import StoredForecast
from ensemble.shaking.event_draws import DrawnEvents, map_drawn
from ensemble.shaking.mechanisms import FiniteFaults

_FIRST_COLUMNS = "longitude,latitude,magnitude,datetime,catalog_id"
_OTHER_COLUMNS = ",event_id,depth,kind,strike,dip,rake,length,width,top_depth,catalogs"


def write_event_set(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    catalogs, days = kept_catalogs(forecast), forecast.days[forecast.horizon(horizon)]
    with path.open("wb") as file:
        file.write(f"{_FIRST_COLUMNS}{_OTHER_COLUMNS}\n".encode())
        file.writelines(map_drawn(forecast, days, _event_rows, forecast.issued, catalogs))


def _event_rows(events: DrawnEvents, issued: np.datetime64, catalogs: int) -> bytes:
    drawn, faults = events.drawn, FiniteFaults.of(events.drawn)
    top = np.where(faults.length > 0, faults.corners[2, 0], drawn.depth)
    rupture = np.round([faults.strike, faults.dip, faults.rake, faults.length, faults.width, top], 3)
    first = drawn.longitude, drawn.latitude, np.round(drawn.magnitude, 9), origin_times(events, issued), drawn.catalog
    kind = pa.array(KINDS).take(drawn.kind)
    return csv_rows([*first, events.number, drawn.depth, kind, *rupture, np.full(len(top), catalogs)])


FORMAT = Format(
    name="event-set",
    help="the kept catalogs with depths and mechanisms, for loss models",
    suffix=".csv",
    signature=rf"{_FIRST_COLUMNS}({_OTHER_COLUMNS})?\n(([^,]+,){{3}}{DATE},\d+[,\n]|\Z)",
    write=write_event_set,
)
