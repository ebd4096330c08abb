"""Recorded shaking against `ensemble.scenario`, for the study and for its small version."""

from contextlib import contextmanager
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from scipy import optimize, stats

import ensemble
from ensemble.shaking import ground_motion, site_conditions
from ensemble.shaking.site_conditions import SiteConditions, mapped_vs30
from ensemble.shaking.tabulation import coarse_table
from tests.shaking.made import worden

SETS = "ridgecrest", "new-zealand"
PGA = {"0.05 g": 0.05, "0.1 g": 0.1, "0.2 g": 0.2}
INTENSITIES = {"V": 4.5, "VI": 5.5, "VII": 6.5}
LEVELS = [*PGA, *INTENSITIES]
BETWEEN_EVENTS = {"pga": 0.5, "mmi": 0.4}
"""The deviation between earthquakes over the total: 0.35 of 0.7 in ln PGA, and 0.47 of 1.15 in intensity."""


def read_records(folder, name):
    return pd.read_csv(folder / f"motions-{name}.csv", dtype={"event": str})


class Learned(NamedTuple):
    conditions: SiteConditions
    offset: float


SHIPPED = Learned(site_conditions.LEARNED, ground_motion.MODERATE_OFFSET)


def learn_conditions(records):
    """From the stations' Vs30 alone."""
    stations = records.groupby("station").first()
    measured = np.log(stations["vs30"].to_numpy(float))
    mapped = np.log(mapped_vs30(stations["site_longitude"].to_numpy(), stations["site_latitude"].to_numpy()))
    on_map = np.isfinite(mapped)
    x, y = mapped[on_map] - measured.mean(), measured[on_map] - measured.mean()
    weight = (x @ y) / (x @ x)
    numbers = np.exp(measured.mean()), measured.std(), weight, np.sqrt(np.mean((y - weight * x) ** 2))
    return SiteConditions(*map(float, numbers))


def learn(records):
    """The offset is that under which the crustal records' exceedances of 0.02 to 0.2 g are likeliest."""
    conditions, ladder = learn_conditions(records), np.geomspace(0.01, 0.6, 8)
    curves, shares, recorded = [], [], []
    with using(Learned(conditions, 0.0)):
        for _, rows, earthquake in earthquakes(records):
            motion = ensemble.scenario(**earthquake, measure="pga", levels=ladder)
            if motion.attrs["kind"] == "crust":
                curves += list(stats.norm.ppf(motion["site_probability"].values.T.clip(1e-12, 1 - 1e-6)))
                shares += list(ground_motion.moderate_share(0.0, rows["magnitude"]))
                recorded += list(rows["pga_g"])

    def cost(offset):
        levels = np.log([0.02, 0.05, 0.1, 0.2])
        pairs = zip(curves, shares, strict=True)
        probits = np.array([np.interp(levels - offset * share, np.log(ladder), curve) for curve, share in pairs])
        return -stats.norm.logcdf(np.where(np.log(recorded)[:, None] > levels, probits, -probits)).sum()

    return Learned(conditions, float(optimize.minimize_scalar(cost, bounds=(-1, 0.6), options={"xatol": 1e-3}).x))


@contextmanager
def using(learned, *, maps=True):
    with (
        mock.patch.multiple(site_conditions, LEARNED=learned.conditions, _MAPS=site_conditions._MAPS if maps else ()),
        mock.patch.object(ground_motion, "MODERATE_OFFSET", learned.offset),
    ):
        coarse_table.cache_clear()
        try:
            yield
        finally:
            coarse_table.cache_clear()


def earthquakes(records):
    """Each one's name, records and arguments of `scenario`. No station's own Vs30 is among those."""
    for event, rows in records.groupby("event"):
        sites = pd.DataFrame({"longitude": rows["site_longitude"], "latitude": rows["site_latitude"]})
        yield event, rows, rows.iloc[0][["magnitude", "longitude", "latitude", "depth"]].to_dict() | {"sites": sites}


def compared(records, learned=SHIPPED, *, maps=True):
    """A row for each record and level, with what was `observed` and `expected`."""
    parts = []
    with using(learned, maps=maps):
        for event, rows, earthquake in earthquakes(records):
            acceleration, intensity = ensemble.scenario(**earthquake, measure="pga"), ensemble.scenario(**earthquake)
            felt = worden(np.log(rows["pgv_cm_s"].to_numpy()), earthquake["magnitude"])
            observed = [rows["pga_g"].to_numpy() > level for level in PGA.values()]
            observed += [stats.norm.sf(level, felt, 0.63) for level in INTENSITIES.values()]
            expected = [*acceleration["site_probability"].values, *intensity["site_probability"].values]
            about = {"event": event, "kind": intensity.attrs["kind"], "listed_kind": rows["kind"].iloc[0]}
            parts += [
                pd.DataFrame(about | {"level": level, "observed": 1.0 * seen, "expected": chance})
                for level, seen, chance in zip(LEVELS, observed, expected, strict=True)
            ]
    return pd.concat(parts).dropna(subset="observed")


def log_loss(table):
    chance = table["expected"].clip(1e-9, 1 - 1e-9)
    return -(table["observed"] * np.log(chance) + (1 - table["observed"]) * np.log(1 - chance)).sum()


def range_if_right(table, level):
    """Where 95% of the ratios would lie if the chances were right, by the scatter between earthquakes alone.

    Also the share of such outcomes in which the interval of `ratios` would not hold 1.
    """
    rng, share = np.random.default_rng(1), BETWEEN_EVENTS["pga" if level in PGA else "mmi"]
    chances = [rows.to_numpy() for _, rows in table[table["level"] == level].groupby("event")["expected"]]
    terms = share * rng.standard_normal((len(chances), 1000, 1))
    probits = (stats.norm.ppf(each) + term for each, term in zip(chances, terms, strict=True))
    observed = np.array([stats.norm.cdf(each / np.sqrt(1 - share**2)).sum(axis=1) for each in probits])
    expected = np.array([each.sum() for each in chances])
    times = rng.multinomial(len(chances), [1 / len(chances)] * len(chances), 1000)
    low, high = np.quantile(times @ observed / (times @ expected)[:, None], [0.025, 0.975], axis=0)
    return *np.quantile(observed.sum(axis=0) / expected.sum(), [0.025, 0.975]), np.mean((low > 1) | (high < 1))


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
