"""aftershocks: the SCSN's mainshocks of M 5 or more since 1981, from M 2.5, with priors that have seen none."""

import ensemble
from ensemble.runtime.cluster import open_cluster
from tests.benchmarks.harness import reference_file
from tests.studies import mainshock_tests as tests
from tests.studies.study_aftershocks import show_gains

TEST = {"start": "1981-01-01", "end": "2020-01-01", "least": 5.0, "magnitudes": [3, 5], "catalogs": 2500}


def study(cluster):
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    events, groups = tests.rounded(ensemble.read_catalog(path), 0.01), []
    for model in (
        {"name": "aftershocks", "learned": tests.unseen_priors(cluster)},
        {"name": "reasenberg-jones", "regime": "CAL-SCSN"},
    ):
        job = tests.job_of(model, **TEST, catalog={"min_magnitude": 2.5}, fit={"draws": 500})
        groups.append(tests.backtest(f"scsn-{model['name']}", job, events, cluster, step=0.01))
        tests.show_record(model["name"], groups[-1])
    show_gains(*groups)
    assert groups[0]["log_score"][..., 0].mean() > groups[1]["log_score"][..., 0].mean()


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
