"""Weekly forecasts of M 5 in ten active regions of the bundled world catalog: one default fit, and then ten years."""

import tempfile
from pathlib import Path

import numpy as np

import ensemble
from ensemble.bundled import DATA

REGIONS = {
    "Türkiye": [26, 45, 35, 42],
    "Greece": [19, 27, 34, 41],
    "Iran": [44, 62, 25, 39],
    "Taiwan": [119, 124, 21, 26],
    "Japan": [129, 147, 30, 46],
    "Philippines": [119, 129, 5, 20],
    "Alaska": [-170, -140, 52, 64],
    "Mexico": [-108, -91, 13, 21],
    "Chile": [-77, -66, -45, -17],
    "New Zealand": [165, 180, -48, -35],
}


def backtest(catalog, region):
    """Only counts are scored, so coarse maps save time."""
    job = {
        "catalog": {"region": region, "end": "2010-01-01"},
        "backtest": {"end": "2019-12-27", "horizon": "7d", "magnitudes": [5.0], "catalogs": 500, "cell": 1.0},
    }
    with tempfile.TemporaryDirectory() as folder:
        result = ensemble.run(job, Path(folder, "region.zarr"), catalog=catalog, workers=1, progress=False)
        return result["backtest"].isel(magnitude=0).load()


def main():
    catalog = ensemble.read_catalog(DATA / "world-usgs.csv.xz")
    quantiles, errors = [], []
    for name, region in REGIONS.items():
        weeks = backtest(catalog, region)
        expected, observed = float(weeks["expected_count"].sum()), int(weeks["observed"].sum())
        quantiles.append(weeks["quantile"].to_numpy())
        errors.append(abs(expected - observed) / observed)
        print(f"  {name:<12} expected {expected:5,.0f}, observed {observed:5,}", end="; ")
        print(
            f"{np.mean(quantiles[-1] < 0.025):.1%} below the 95% range, {np.mean(quantiles[-1] > 0.975):.1%} above",
            flush=True,
        )
    below, above = np.mean(np.concatenate(quantiles) < 0.025), np.mean(np.concatenate(quantiles) > 0.975)
    print(f"  all: {1 - below - above:.1%} in the range, {below:.1%} below and {above:.1%} above")
    print(f"  the totals differ by {np.mean(errors):.1%} on average")
