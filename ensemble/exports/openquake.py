"""The kept catalogs as a CSV file of ruptures, which the OpenQuake engine takes as `rupture_model_file`."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.observations import YEAR
from ensemble.catalog.tectonics import KINDS
from ensemble.errors import InputError
from ensemble.exports.common import Format, kept_catalogs, origin_times, provenance
from ensemble.forecast.stored import StoredForecast
from ensemble.shaking.event_draws import DrawnEvents, map_drawn
from ensemble.shaking.mechanisms import FiniteFaults

_REGION_TYPES = {
    "crust": "Active Shallow Crust",
    "interface": "Subduction Interface",
    "slab": "Subduction IntraSlab",
    "stable": "Stable Shallow Crust",
}
_START = "#,,,,,,,,,,\"generated_by='"
_HEADER = "seed,mag,rake,lon,lat,dep,multiplicity,trt,kind,mesh,extra"
_ROW = (
    "%,%,%,%,%,%,1,%,ParametricProbabilisticRupture PlanarSurface,"
    '"[[[[%,%,%,%]],[[%,%,%,%]],[[%,%,%,%]]]]",'
    '"{""occurrence_rate"":%,""catalog_id"":%,""datetime"":""%""}"\n'
)


def write_ruptures(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    catalogs, days = kept_catalogs(forecast), forecast.days[forecast.horizon(horizon)]
    about, years = provenance(forecast), days / YEAR
    comment = (
        f"{_START}{about['source']}', issued='{about['issued']}', investigation_time={years!r}, catalogs={catalogs}, "
        f'trts={sorted(_REGION_TYPES.values())}"'  # the engine compares them with its logic tree's, which it sorts
    )
    with path.open("wb") as file:
        file.write(f"{comment}\n{_HEADER}\n".encode())
        file.writelines(map_drawn(forecast, days, _rupture_rows, forecast.issued, 1 / (catalogs * years)))


def _rupture_rows(events: DrawnEvents, issued: np.datetime64, yearly_rate: float) -> bytes:
    drawn, faults = events.drawn, FiniteFaults.of(events.drawn)
    if not len(drawn.magnitude):
        return b""
    if drawn.magnitude.min() <= 0:
        raise InputError(
            f"openquake needs magnitudes above 0, and the forecast has M {drawn.magnitude.min():g}. Raise "
            "catalog.min_magnitude, or export event-set."
        )
    region_type = pa.array([_REGION_TYPES[each] for each in KINDS]).take(drawn.kind)
    hypocentre = np.round([drawn.longitude, drawn.latitude, drawn.depth], 6)
    mesh = np.round(faults.corners.reshape(12, -1), 6)
    fields = [events.number, np.round(drawn.magnitude, 9), faults.rake, *hypocentre, region_type, *mesh]
    fields += [np.full(len(events.number), yearly_rate), drawn.catalog, origin_times(events, issued)]
    texts = [pa.array(each).cast(pa.string()) for each in fields]
    pieces = [piece for pair in zip(texts, _ROW.split("%")[1:], strict=True) for piece in pair]
    return "".join(pc.binary_join_element_wise(*pieces, "").to_pylist()).encode()


FORMAT = Format(
    name="openquake",
    help="the kept catalogs as ruptures, for the OpenQuake engine",
    suffix=".csv",
    signature=f"{_START}quake-ensemble ",
    write=write_ruptures,
)
