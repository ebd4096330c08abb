"""etas on CSEP's next-day test for California, 2007-2018 (Bayona et al., 2026), beside the models that entered it.

Theirs was a prospective test, on the catalog of their day. This is not.
"""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import ensemble
from ensemble.forecast.stored import StoredForecast
from tests.benchmarks.harness import reference_file, show

CELL, BIN, LEAST = 0.1, 0.1, 3.95
TARGETS = {"ETAS_HW_K3_Md3": 2.15, "ETAS_HW_K3_Md2": 2.5, "STEP": 2.75, "ETAS": 1.13}
FILES = "csep-california/comcat-1932-2018.csv.xz", "scsn-1932-2019.csv.gz", "scsn-small-2003-2018.csv.xz"
JOB = {
    "catalog": {"region": [-125.8, -112.8, 31.2, 43.3], "end": "2007-08-01"},
    "forecast": {"horizons": ["1d"], "catalogs": 100, "cell": 1.0},
    "backtest": {"end": "2018-07-01", "magnitudes": [LEAST], "catalogs": 1000, "cell": CELL, "keep_maps": True},
}
AT_THE_SAME_THRESHOLD = {"catalog": JOB["catalog"] | {"min_magnitude": 2.5, "start": "1932-01-01"}}
VARIANTS = {
    "the default": (FILES, {}),
    "with a refit every year": (FILES, {"backtest": JOB["backtest"] | {"refit": "1y"}}),
    "ComCat alone, from M 3.5": (FILES[:1], {}),
    "without the detection model": (FILES, AT_THE_SAME_THRESHOLD | {"model": {"incompleteness": False}}),
    "without drift": (FILES, {"model": {"sequences": False}}),
    "without ruptures": (FILES, {"model": {"ruptures": False}}),
}


def daily_scores(maps, forecast, cells, targets):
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
    above = np.array([forecast.magnitudes.share_above(LEAST + BIN * n, forecast.b_value) for n in range(52)])
    of_events = rates[day, cell] * -np.diff(above)[size] / above[0]
    scores = np.bincount(day, np.log(-np.expm1(-of_events)) + of_events, len(rates)) - rates.sum(axis=1)
    show("  events expected, and those that came", f"{rates.sum():.0f}, {len(targets)}")
    return pd.Series(scores, maps["issue_time"].values)


def gain(scores, baseline, events):
    """For each event, with a 95% interval from resampling months."""
    by_month = pd.DataFrame({"gain": scores - baseline, "events": events}).dropna().resample("MS").sum().to_numpy()
    sums = by_month[np.random.default_rng(0).integers(len(by_month), size=(2000, len(by_month)))].sum(axis=1)
    return np.divide(*by_month.sum(axis=0)), *np.quantile(np.divide(*sums.T), [0.025, 0.975])


def gains(name):
    """Of one of the variants, on each entrant's days."""
    folder, (files, tables) = reference_file("csep-california"), VARIANTS[name]
    cells, targets = pd.read_csv(folder / "cells.csv"), pd.read_csv(folder / "targets.csv", parse_dates=["time"])
    entrants = pd.read_csv(folder / "daily-scores.csv", index_col="day", parse_dates=True)
    with tempfile.TemporaryDirectory() as scratch:
        events = ensemble.read_catalog([folder.parent / each for each in files])
        result = ensemble.run(JOB | tables, Path(scratch, "csep.zarr"), catalog=events, workers=1, progress=False)
        summary = result.summary()
        show(name, f"{summary['catalog']['fitted']:,} fitted", f"from M {summary['catalog']['min_magnitude']:g}")
        show(
            "  CPU time of the daily maps", f"{json.loads(result.tree.attrs['stage_seconds'])['backtest']['cpu']:.0f} s"
        )
        scores = daily_scores(
            result["backtest"]["cell_rate"].load(), StoredForecast(result._groups, ""), cells, targets
        )
    counts, found = targets["time"].dt.floor("D").value_counts().reindex(entrants.index, fill_value=0), {}
    for entrant in TARGETS:
        days = entrants[entrant].dropna().index
        ours, theirs = (gain(each[days], entrants["HKJ"], counts) for each in (scores, entrants[entrant]))
        lead = gain(scores[days], entrants[entrant], counts)
        note = "its own is {:.2f}; the lead is {:.2f} ({:.2f} to {:.2f})".format(theirs[0], *lead)
        show(f"  on the days of {entrant}", "{:.2f} ({:.2f} to {:.2f})".format(*ours), note)
        found[entrant] = ours[0]
    return found


def main():
    if reference_file("csep-california") is None:
        return
    default, *_ = map(gains, VARIANTS)
    assert not [entrant for entrant, target in TARGETS.items() if not default[entrant] >= target]
