"""CSEP's gridded forecast, as pyCSEP reads it."""

import math
from pathlib import Path

import numpy as np

from ensemble.catalog.region import Floats
from ensemble.errors import InputError
from ensemble.exports.common import Format
from ensemble.forecast.stored import StoredForecast

_BIN = 0.1
_USUAL_FLOOR = 30.0  # km


def write_grid(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    forecast.need("maps", "counts", "magnitudes")
    grid, depths = forecast.grid, forecast.tree["observed_data"]["depth"].dropna("event").to_numpy()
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
    levels, distribution, b_value = forecast.levels, forecast.magnitudes, forecast.b_value
    top, step = distribution.max_magnitude, distribution.step
    widths = (top - levels[0]) / _BIN
    count = math.floor(widths + 1e-6) + 1 if step else math.ceil(widths - 1e-6)
    edges = np.round(levels[0] + _BIN * np.arange(max(1, count)), 9)
    at_edges = np.array([*(distribution.share_above(edge, b_value) for edge in edges), 0.0])
    at_levels = np.array([*(distribution.share_above(level, b_value) for level in levels), 0.0])
    overlap = -np.diff(at_edges.clip(at_levels[1:, None], at_levels[:-1, None]))
    return edges, np.abs(overlap) / overlap.sum(axis=1, keepdims=True).clip(1e-300)


FORMAT = Format(
    name="csep-grid",
    help="mean counts by cell and magnitude, for pyCSEP",
    suffix=".dat",
    signature=r"(\S+ ){4}0 \d+ (\S+ ){2}\d\.\d{12}e[+-]\d+ 1\n",
    write=write_grid,
)
