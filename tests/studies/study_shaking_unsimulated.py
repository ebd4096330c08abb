"""A town's chance of intensity V, when the same catalogs are cut at M 5 or 10 km from the town."""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import ensemble
from ensemble.forecast.stored import StoredForecast
from tests.benchmarks.harness import reference_file, show
from tests.shaking.cutting import SIDES, chance_of_v, cut, edge_near

REGION = [-122, -114, 32, 37]
TOWNS = {
    "Los Angeles": (-118.24, 34.05),
    "San Bernardino": (-117.29, 34.11),
    "Palm Springs": (-116.55, 33.83),
    "Bakersfield": (-119.02, 35.37),
    "El Centro": (-115.56, 32.79),
    "Ridgecrest": (-117.67, 35.62),
}
PLACES = np.transpose(list(TOWNS.values()))
CASES = {
    "poisson, a year": ("poisson", "2019-01-01", "365d", 3000),
    "etas, a quiet month": ("etas", "2019-01-01", "30d", 10_000),
    "etas, the week after Ridgecrest": ("etas", "2019-07-07", "7d", 2000),
}


def forecast_from(file, folder, model, end, horizon, catalogs):
    job = {
        "catalog": {"path": file, "min_magnitude": 3, "region": REGION, "history_start": "2005-01-01", "end": end},
        "model": {"name": model},
        "fit": {"method": "mle"},
        "forecast": {"horizons": [horizon], "catalogs": catalogs, "keep_catalogs": catalogs},
    }
    with warnings.catch_warnings(action="ignore"):
        result = ensemble.run(job, Path(folder, f"{model}-{end}-{horizon}-{catalogs}.zarr"), workers=1, progress=False)
    return StoredForecast(result._groups.compute(), "the study")


def show_ratios(label, ratios):
    within = f"{(np.abs(ratios - 1) <= 0.15).sum()} of {ratios.size} within 15%"
    show(
        label, f"{ratios.min():.2f} to {ratios.max():.2f}", f"{within}: {' '.join(f'{x:.2f}' for x in ratios.ravel())}"
    )


def cut_at_m5(forecast):
    whole = chance_of_v(forecast, *PLACES)
    show("  the chances", "", whole.round(3))
    large = cut(forecast, magnitude=5)
    show_ratios("  cut at M 5", chance_of_v(large, *PLACES) / whole)
    show_ratios("    with nothing added", chance_of_v(large, *PLACES, unsimulated=False) / whole)


def cut_at_edges(forecast):
    whole = chance_of_v(forecast, *PLACES)
    ways = {"  cut at the edge": {}, "    and so is the file": {"file_is_wide": False}}
    for label, keys in ways.items():
        chances = [
            [chance_of_v(cut(forecast, region=edge_near(REGION, *town, side), **keys), *town)[0] for side in SIDES]
            for town in TOWNS.values()
        ]
        show_ratios(label, np.array(chances) / whole[:, None])


def main():
    if (file := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    with tempfile.TemporaryDirectory() as folder:
        for name, (*case, catalogs_for_edges) in CASES.items():
            show(name, "")
            cut_at_m5(forecast_from(file, folder, *case, 40_000))
            cut_at_edges(forecast_from(file, folder, *case, catalogs_for_edges))
