"""Read a catalog from a CSV file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ensemble.catalog.catalog import Catalog, TimeUnit


def read_catalog(
    source: Any,
    *,
    time_unit: TimeUnit | None = None,
    columns: Mapping[str, str] | None = None,
    extra: Sequence[str] = (),
    date_order: str | None = None,
    swap_coordinates: bool | None = None,
    keep_non_earthquakes: bool = False,
) -> Catalog:
    """Read earthquakes, oldest first."""
    table = pd.read_csv(source[0] if isinstance(source, list | tuple) else source)
    table = table.rename(columns={"mag": "magnitude"} | {v: k for k, v in (columns or {}).items()})
    if "type" in table:
        table = table[table["type"] == "eq"]
    time = table["time"]
    if time_unit is None:
        time = pd.to_datetime(time, utc=True, format="ISO8601").dt.tz_localize(None).dt.as_unit("us")
    values = table.reindex(columns=["longitude", "latitude", "depth", "magnitude"]).to_numpy(float).T
    catalog = Catalog(time.to_numpy(), *values, time_unit, {name: table[name].to_numpy() for name in extra})
    return catalog.take(np.argsort(catalog.time, kind="stable"))
