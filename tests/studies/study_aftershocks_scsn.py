"""aftershocks: the SCSN's mainshocks of M 5 or more since 1981, from M 2.5, with priors that have seen none.

The years before 2000 are forecast with priors for local networks from the years after, and the other way round.
"""

import xarray as xr

import ensemble
from ensemble.runtime.cluster import open_cluster
from tests.benchmarks.harness import reference_file
from tests.studies import local_priors
from tests.studies import mainshock_tests as tests
from tests.studies.study_aftershocks import show_gains

HALVES = (1981, 2000), (2000, 2020)
TEST = {"least": 5.0, "magnitudes": [3, 5], "catalogs": 2500, "catalog": {"min_magnitude": 2.5}, "fit": {"draws": 500}}


def study(cluster):
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    events, parts = tests.rounded(ensemble.read_catalog(path), 0.01), {"aftershocks": [], "reasenberg-jones": []}
    for (start, end), other in zip(HALVES, reversed(HALVES), strict=True):
        if not (learned := tests.folder() / f"local-from-{other[0]}.zarr").exists():
            local_priors.refine(tests.unseen_priors(cluster), learned, other, cluster)
        for model in ({"name": "aftershocks", "learned": learned}, {"name": "reasenberg-jones", "regime": "CAL-SCSN"}):
            job = tests.job_of(model, start=f"{start}-01-01", end=f"{end}-01-01", **TEST)
            parts[model["name"]].append(
                tests.backtest(f"scsn-{model['name']}-{start}", job, events, cluster, step=0.01)
            )
    groups = {name: xr.concat(each, "forecast") for name, each in parts.items()}
    ours, _ = (tests.show_record(*each) for each in groups.items())
    show_gains(*groups.values())
    assert ours["log_score"]["mean"] >= -1.62
    assert 0.93 <= ours["in_95_range"]["mean"] <= 0.97


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
