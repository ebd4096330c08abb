"""The two forecast formats of CSEP, as pyCSEP reads them."""

import math
from pathlib import Path

import numpy as np
import pyarrow as pa

from ensemble.catalog.region import Floats
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.errors import InputError
from ensemble.exports.rows import csv_rows
from ensemble.forecast.kept import KeptEvents
from ensemble.forecast.stored import StoredForecast, date_after

_COLUMNS = ["lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id"]
_BIN = 0.1
_USUAL_DEPTH, _USUAL_FLOOR = 10.0, 30.0  # km


def write_catalogs(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("kept catalogs", "dates", "magnitudes", "places")
    days = forecast.days[forecast.horizon(horizon)]
    depths = _depths(forecast)
    # pyCSEP's depth filters drop an event without one.
    usual_depth = round(float(np.median(depths)), 1) if len(depths) else _USUAL_DEPTH
    names = ["time", "longitude", "latitude", "magnitude"]
    if "depth" in forecast.tree["simulations"]:
        names.append("depth")
    with path.open("wb") as file:
        file.write(",".join(_COLUMNS).encode() + b"\n")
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


def write_grid(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("maps", "counts", "magnitudes")
    grid, depths = forecast.grid, _depths(forecast)
    if grid.east[-1] > 180 and abs(math.remainder(180, grid.east[1] - grid.east[0])) > 1e-5:
        raise InputError(
            "csep-grid needs cells that meet at the dateline. Run the job with a forecast.cell that divides 180."
        )
    rate = forecast.group["cell_rate"].sel(horizon=forecast.horizon(horizon)).to_numpy()
    between = rate - np.append(rate[1:], np.zeros_like(rate[:1]), axis=0)
    edges, shares = _bins(forecast)
    floor = max(_USUAL_FLOOR, 10 * math.ceil(depths.max(initial=0) / 10))
    bins = [f"0 {floor:g} {low:.9g} {low + _BIN:.9g}" for low in edges]
    with path.open("w", encoding="ascii", newline="") as file:
        for column, row in np.argwhere(grid.coverage.T > 0):
            shift = 360 if grid.east[column] >= 180 else 0
            west, east = np.round(grid.east[column : column + 2] - shift, 8)
            cell = f"{west:.11g} {east:.11g} {grid.north[row]:.11g} {grid.north[row + 1]:.11g}"
            rates = (between[:, row, column, None] * shares).sum(axis=0).tolist()
            file.writelines(f"{cell} {size} {each:.12e} 1\n" for size, each in zip(bins, rates, strict=True))


def _bins(forecast: StoredForecast) -> tuple[Floats, Floats]:
    """The lower edges of the magnitude bins, and how the rate from each level to the next is shared among them.

    The shares follow the Gutenberg-Richter law. So the bins add up to the store's own rate at each of its levels.
    """
    levels, catalog = forecast.levels, forecast.job["catalog"]
    top = forecast.group.attrs.get("max_magnitude", max(8.0, levels[-1] + 1))
    least, step = catalog["min_magnitude"], catalog["magnitude_step"]
    distribution = GutenbergRichter(least, step, top - least + step, 0, 0.0)
    b_value = _b_value(forecast)
    widths = (top - levels[0]) / _BIN
    count = math.floor(widths + 1e-6) + 1 if step else math.ceil(widths - 1e-6)
    edges = np.round(levels[0] + _BIN * np.arange(max(1, count)), 9)
    at_edges = np.array([*(distribution.share_above(edge, b_value) for edge in edges), 0.0])
    at_levels = np.array([*(distribution.share_above(level, b_value) for level in levels), 0.0])
    overlap = -np.diff(at_edges.clip(at_levels[1:, None], at_levels[:-1, None]))
    return edges, np.abs(overlap) / overlap.sum(axis=1, keepdims=True).clip(1e-300)


def _b_value(forecast: StoredForecast) -> float:
    """The fitted one, or else Aki's estimate from the catalog."""
    tree, catalog = forecast.tree, forecast.job["catalog"]
    for name in ("posterior", "mle"):
        if name in tree and "b_value" in tree[name]:
            return float(tree[name]["b_value"].mean())
    excess = float(tree["observed_data"]["magnitude"].mean()) - catalog["min_magnitude"] + catalog["magnitude_step"] / 2
    return math.log10(math.e) / max(excess, 0.1)


def _depths(forecast: StoredForecast) -> Floats:
    depth = forecast.tree["observed_data"]["depth"].to_numpy()
    return depth[np.isfinite(depth)]
