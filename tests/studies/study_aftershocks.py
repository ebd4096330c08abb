"""aftershocks: the world benchmark of 2010-2019, beside reasenberg-jones. Everything learned is from before 2010."""

import time

import numpy as np

from ensemble.runtime.cluster import open_cluster
from ensemble.scoring.mainshock_record import log_score_gains
from tests.studies import mainshock_tests as tests

TEST = {"start": "2010-01-01", "end": "2020-01-01", "least": 6.5, "magnitudes": [5, 6]}


def ours(cluster):
    job = tests.job_of({"name": "aftershocks", "learned": tests.unseen_priors(cluster)}, **TEST)
    began = time.perf_counter()
    group = tests.backtest("world", job, tests.world(), cluster)
    print(f"{time.perf_counter() - began:.0f} s")
    return group


def baseline(cluster):
    return tests.backtest("world-baseline", tests.job_of({"name": "reasenberg-jones"}, **TEST), tests.world(), cluster)


def show_gains(group, other):
    print("  gain in log score", tests.interval(log_score_gains({"ours": group, "other": other})["ours"]))
    for name, days in zip(group.attrs["lags"], np.unique(group["lag"]), strict=True):
        pair = {
            key: each.isel(forecast=each["lag"].values == days) for key, each in (("ours", group), ("other", other))
        }
        print(f"    after {name}", tests.interval(log_score_gains(pair)["ours"]))


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        group, usgs = ours(cluster), baseline(cluster)
    record = tests.show_record("aftershocks", group)
    of_usgs = tests.show_record("reasenberg-jones", usgs)
    show_gains(group, usgs)
    assert abs(of_usgs["log_score"]["mean"] + 1.2915) < 0.005  # as the mixture of Poisson laws gives it exactly
    assert all(
        record["log_score_by_lag"][lag]["mean"] > each["mean"] for lag, each in of_usgs["log_score_by_lag"].items()
    )
    assert record["log_score"]["mean"] >= -1.07
    assert record["crps"]["mean"] <= 0.243
    assert 0.93 <= record["in_95_range"]["mean"] <= 0.97
    assert 0.46 <= record["in_50_range"]["mean"] <= 0.54
