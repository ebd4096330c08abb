"""Recorded shaking against `ensemble.scenario`, for the study and for its small version."""

from unittest import mock

import numpy as np
import pandas as pd
from scipy import stats

import ensemble
from ensemble.shaking import site_conditions
from ensemble.shaking.site_conditions import SiteConditions, mapped_vs30
from tests.shaking.made import worden

SETS = "ridgecrest", "new-zealand"
PGA = {"0.05 g": 0.05, "0.1 g": 0.1, "0.2 g": 0.2}
INTENSITIES = {"V": 4.5, "VI": 5.5, "VII": 6.5}
LEVELS = [*PGA, *INTENSITIES]


def read_records(folder, name):
    return pd.read_csv(folder / f"motions-{name}.csv", dtype={"event": str})


def learn(records):
    """From the stations' Vs30 alone. No recorded motion is used."""
    stations = records.groupby("station").first()
    measured = np.log(stations["vs30"].to_numpy(float))
    mapped = np.log(mapped_vs30(stations["site_longitude"].to_numpy(), stations["site_latitude"].to_numpy()))
    on_map = np.isfinite(mapped)
    x, y = mapped[on_map] - measured.mean(), measured[on_map] - measured.mean()
    weight = (x @ y) / (x @ x)
    numbers = np.exp(measured.mean()), measured.std(), weight, np.sqrt(np.mean((y - weight * x) ** 2))
    return SiteConditions(*map(float, numbers))


def compared(records, conditions=site_conditions.LEARNED, *, maps=True, **keys):
    """A row for each record and level, with what was `observed` and `expected`. No station's own Vs30 is used."""
    parts = []
    with mock.patch.multiple(site_conditions, LEARNED=conditions, _MAPS=site_conditions._MAPS if maps else ()):
        for event, rows in records.groupby("event"):
            source = rows.iloc[0][["magnitude", "longitude", "latitude", "depth"]].to_dict()
            sites = pd.DataFrame({"longitude": rows["site_longitude"], "latitude": rows["site_latitude"]})
            acceleration = ensemble.scenario(**source, sites=sites, measure="pga", **keys)
            intensity = ensemble.scenario(**source, sites=sites, **keys)
            felt = worden(np.log(rows["pgv_cm_s"].to_numpy()), source["magnitude"])
            observed = [rows["pga_g"].to_numpy() > level for level in PGA.values()]
            observed += [stats.norm.sf(level, felt, 0.63) for level in INTENSITIES.values()]
            expected = [*acceleration["site_probability"].values, *intensity["site_probability"].values]
            about = {"event": event, "kind": intensity.attrs["kind"], "listed_kind": rows["kind"].fillna("crustal").iloc[0]}
            parts += [
                pd.DataFrame(about | {"level": level, "observed": 1.0 * seen, "expected": chance})
                for level, seen, chance in zip(LEVELS, observed, expected, strict=True)
            ]
    return pd.concat(parts).dropna(subset="observed")


def ratios(table):
    """By level: observed over expected, and its 95% interval by resampling earthquakes."""
    found = {}
    for level in LEVELS:
        sums = table[table["level"] == level].groupby("event")[["observed", "expected"]].sum().to_numpy()
        resampled = sums[np.random.default_rng(1).integers(len(sums), size=(4000, len(sums)))].sum(axis=1)
        low, high = np.quantile(resampled[:, 0] / resampled[:, 1], [0.025, 0.975])
        observed, expected = sums.sum(axis=0)
        found[level] = {"ratio": observed / expected, "low": low, "high": high, "observed": observed}
    return pd.DataFrame(found).T
