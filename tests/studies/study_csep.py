"""etas on CSEP's next-day test for California, 2007-2018 (Bayona et al., 2026), beside the models that entered it.

Theirs was a prospective test, on the catalog of their day. This is not.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ensemble
from ensemble.forecast.stored import StoredForecast
from tests.benchmarks.harness import reference_file, show

CELL, BIN, LEAST = 0.1, 0.1, 3.95
TARGETS = {"ETAS_HW_K3_Md3": 2.15, "ETAS_HW_K3_Md2": 2.5, "STEP": 2.75, "ETAS": 1.13}
JOB = {
    "catalog": {"region": [-125.8, -112.8, 31.2, 43.3], "end": "2007-08-01"},
    "forecast": {"horizons": ["1d"], "catalogs": 100, "cell": 1.0},
    "backtest": {"end": "2018-07-01", "magnitudes": [4.0], "catalogs": 500, "cell": CELL, "keep_maps": True},
}


def daily_scores(maps, b_value, cells, targets):
    """The binary log-likelihood: ln(1 - exp(-rate)) in each bin that holds an event, and -rate in all others."""
    centres = {"longitude": cells["west"] + CELL / 2, "latitude": cells["south"] + CELL / 2}
    rates = maps.sel({name: each.to_xarray() for name, each in centres.items()}, method="nearest").to_numpy()
    inside = [
        ((past := targets[name].to_numpy()[:, None] - cells[edge].to_numpy() + 1e-9) >= 0) & (past < CELL)
        for name, edge in (("longitude", "west"), ("latitude", "south"))
    ]
    day = np.searchsorted(maps["issue_time"].values, targets["time"].to_numpy(), side="right") - 1
    size = ((targets["magnitude"].to_numpy() - LEAST) / BIN + 1e-6).astype(int)
    day, cell, size = np.unique([day, (inside[0] & inside[1]).argmax(axis=1), size], axis=1)
    of_events = rates[day, cell] * 10 ** (-b_value * BIN * size) * (1 - 10 ** (-b_value * BIN))
    scores = np.bincount(day, np.log(-np.expm1(-of_events)) + of_events, len(rates)) - rates.sum(axis=1)
    show("events expected, and those that came", f"{rates.sum():.0f}, {len(targets)}")
    return pd.Series(scores, maps["issue_time"].values)


def gain(scores, baseline, events):
    """For each event, with a 95% interval from resampling months."""
    by_month = pd.DataFrame({"gain": scores - baseline, "events": events}).dropna().resample("MS").sum().to_numpy()
    sums = by_month[np.random.default_rng(0).integers(len(by_month), size=(2000, len(by_month)))].sum(axis=1)
    return np.divide(*by_month.sum(axis=0)), *np.quantile(np.divide(*sums.T), [0.025, 0.975])


def main():
    if (folder := reference_file("csep-california")) is None:
        return
    cells, targets = pd.read_csv(folder / "cells.csv"), pd.read_csv(folder / "targets.csv", parse_dates=["time"])
    entrants = pd.read_csv(folder / "daily-scores.csv", index_col="day", parse_dates=True)
    with tempfile.TemporaryDirectory() as scratch:
        events = ensemble.read_catalog(folder / "comcat-1932-2018.csv.xz")
        result = ensemble.run(JOB, Path(scratch, "csep.zarr"), catalog=events, workers=2, progress=False)
        b_value = StoredForecast(result._groups, "the study").b_value
        scores = daily_scores(result["backtest"]["cell_rate"].load(), b_value, cells, targets)
    counts = targets["time"].dt.floor("D").value_counts().reindex(entrants.index, fill_value=0)
    missed = []
    for name, target in TARGETS.items():
        days = entrants[name].dropna().index
        ours, theirs = (gain(each[days], entrants["HKJ"], counts) for each in (scores, entrants[name]))
        show(f"on the days of {name}", "{:.2f} ({:.2f} to {:.2f})".format(*ours), f"its own gain is {theirs[0]:.2f}")
        missed += [name] * (not ours[0] >= target)
    assert not missed
