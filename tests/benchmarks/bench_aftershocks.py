"""aftershocks: a fit and 10,000 catalogs of 30 days, for a sample of the world benchmark and its largest sequences."""

import time

import numpy as np

from ensemble.pipeline.following import EachSequence
from ensemble.stages.mainshock_backtesting import issue_all, issues_of
from ensemble.streams import Stream
from tests.benchmarks.harness import show
from tests.benchmarks.machine import floor
from tests.studies import mainshock_tests as tests
from tests.studies.study_aftershocks import TEST


def main():
    job = tests.job_of({"name": "aftershocks"}, **TEST)
    follower = EachSequence(tests.world(), job.catalog.end, job, 0.1)
    issues = issues_of(follower, job.backtest)

    def seconds(issue):
        began = time.process_time()
        issue_all(follower, job.backtest, [issue], Stream(1))
        return time.process_time() - began

    great = [issue for issue in issues if follower.catalog.magnitude[issue.row] >= 8.3]
    seconds(great[0])  # compiles
    median, worst = np.median([seconds(issue) for issue in issues[::37]]), max(map(seconds, great))
    unit = floor(uniforms=10**8, exps=0, logs=0)
    show(
        "the median forecast, from the catalog to its scores",
        f"{median:.2f} CPU s",
        f"{median / unit:.1f} x 1e8 uniform numbers",
    )
    show(
        f"the slowest of the {len(great)} after an M 8.3 or more",
        f"{worst:.1f} CPU s",
        f"{worst / median:.0f} x the median",
    )
