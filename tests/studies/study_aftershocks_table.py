"""aftershocks: how often the 95% range holds in each cell of the table, also for deep and stable mainshocks.

The priors are those of the world before 2010, without Southern California.
"""

import numpy as np

import ensemble
from ensemble.catalog.tectonics import STABLE, event_kinds
from ensemble.models.aftershocks.regimes import regime_at
from ensemble.runtime.cluster import open_cluster
from ensemble.scoring.count_scores import coverage
from tests.benchmarks.harness import reference_file
from tests.studies import mainshock_tests as tests

EVERY_CELL = {"horizons": ["1d", "7d", "30d", "365d"], "catalogs": 2000, "fit": {"chains": 1, "draws": 200}}
DECADE = {"start": "2010-01-01", "end": "2020-01-01", "max_depth": None}


def in_stable_continents(events):
    stable = events.take(event_kinds(events.longitude, events.latitude, np.zeros(len(events))) == STABLE)
    places = zip(stable.longitude.tolist(), stable.latitude.tolist(), strict=True)
    return stable.take(np.array([regime_at(*each).startswith("SCR") for each in places]))


def show(name, group):
    """Returns the coverage of the 95% ranges, by horizon and magnitude."""
    print(f"{name}: {group.sizes['forecast']:,} forecasts after {len(np.unique(group['mainshock_time']))} mainshocks")
    wide, narrow = (coverage(group["below"].values, group["up_to"].values, each).mean(axis=0) for each in (0.95, 0.5))
    expected, happened = group["probability"].sum("forecast").values, (group["observed"] > 0).sum("forecast").values
    for m, magnitude in enumerate(group["magnitude"].values):
        cells = zip(wide[:, m], narrow[:, m], expected[:, m], happened[:, m], strict=True)
        print(f"  M {magnitude:g}", *("{:.1%}, {:.0%}, {:.0f} : {} |".format(*each) for each in cells), flush=True)
    return wide


def study(cluster):
    def backtest(name, events, **test):
        job = tests.job_of({"name": "aftershocks", "learned": tests.unseen_priors(cluster)}, **EVERY_CELL, **test)
        return tests.backtest(f"table-{name}", job, events, cluster)

    print("By horizon: in the 95% range, in the 50% range, and forecasts with an event, expected : happened")
    world = tests.world()
    group = backtest("world", world, least=6.5, magnitudes=[5, 6, 7], **DECADE)
    depth = world.depth[np.searchsorted(world.time, group["mainshock_time"].values)]
    held = [show("At up to 70 km", group.isel(forecast=depth <= 70))]
    held.append(show("From 70 to 300 km", group.isel(forecast=(depth > 70) & (depth <= 300))))
    held.append(show("Deeper", group.isel(forecast=depth > 300)))
    group = backtest("stable", in_stable_continents(world), least=5.5, magnitudes=[4.5, 5, 6], **DECADE)
    held.append(show("In stable continents", group))
    for name, start, least, threshold, magnitudes in (
        ("scsn-1932-2019.csv.gz", 1981, 5.0, 4.5, [3, 4]),
        ("japan-jma.csv", 1990, 6.0, 5.0, [4.5]),
        ("japan-jma.csv", 1990, 6.0, 5.5, [4.5]),
    ):
        if (path := reference_file(name)) is not None:
            test = {"start": f"{start}-01-01", "end": "2020-01-01", "catalog": {"min_magnitude": threshold}}
            events = tests.rounded(ensemble.read_catalog(path))
            group = backtest(f"{name[:4]}-{threshold}", events, least=least, magnitudes=magnitudes, **test)
            held.append(show(f"{name}, from M {threshold:g}", group))
    assert all(((each >= 0.93) & (each <= 0.97)).all() for each in held)


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
