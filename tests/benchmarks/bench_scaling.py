"""A SIMULATION of large clusters: a real scheduler and real workers, whose kernels sleep for their measured time.

Each worker gets the same seconds of work, whatever their number. The efficiency is those seconds over the time that
the stage took. The workers share two processes here, so their messages and transfers take turns, which counts against
them.

The stages are those of the main job, whose draws are taken to cost a millisecond.
"""

import math
import os
import pickle
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from ensemble import load_job
from ensemble.catalog.durations import days_in
from ensemble.forecast.blocks import BLOCK
from ensemble.inference import mcmc
from ensemble.inference.estimate import find_mode
from ensemble.inference.truncated import for_sampling
from ensemble.job.resolve import resolve
from ensemble.runtime.cluster import Cluster
from ensemble.stages.backtesting import Backtest, backtest
from ensemble.stages.blocks.rows import count_variables
from ensemble.stages.blocks.tasks import add_receipts, simulate_blocks
from ensemble.stages.fitting import fit, fitted_model
from ensemble.stages.models import roles_of
from ensemble.stages.plans import make_plan
from ensemble.stages.roles import RunContext
from ensemble.store.reading import groups_of
from ensemble.store.store import Store
from ensemble.streams import Stream
from tests.benchmarks.harness import show
from tests.benchmarks.sleepers import Measured, sleeping_cluster
from tests.faults import MAIN

WORKERS = [int(each) for each in os.environ.get("ENSEMBLE_WORKERS", "256 64 16").split()]
SECONDS = float(os.environ.get("ENSEMBLE_SECONDS", 90))
"""Of work, for each worker."""
DRAW_SECONDS = 1e-3
_TIMED_BLOCKS, _TIMED_ISSUES = 8, 8


class MainJob:
    """Fitted for real. Each stage's method runs it on a cluster, and returns the seconds of work that it holds."""

    def __init__(self, folder):
        self.folder, self.stores = folder, 0
        self.resolved = resolve(load_job(MAIN, {"score": None, "backtest": {"end": "2019-12-31", "catalogs": 100_000}}))
        self.job = self.resolved.job
        self.roles = roles_of(self.job.model, self.job.priors)
        model = self.roles.build(self.resolved.observations)
        with self.new_store() as store:
            fit(model, self.roles, self.job.fit, RunContext(Stream(1), Cluster(), store))
            self.fitted = fitted_model(model, groups_of(store.read().load()), self.roles.build)
        self.density, self.mode = for_sampling(find_mode(model))
        self.measured = Measured(*self._time_blocks(), *self._time_issues(), DRAW_SECONDS, self._real_draws())

    def new_store(self):
        self.stores += 1
        return closing(Store.open(self.folder / f"{self.stores}.zarr", {}, overwrite=False))

    def _plan(self, blocks):
        settings = self.job.forecast.model_copy(update={"catalogs": blocks * BLOCK, "keep_catalogs": 0})
        return make_plan(self.fitted.model, self.fitted.draws, settings, Stream(1))

    def _time_blocks(self):
        """With the writing of their rows."""
        plan = self._plan(_TIMED_BLOCKS)
        with self.new_store() as store:
            store.reserve("forecast", count_variables(plan), plan.catalogs, BLOCK)
            access = store.access
            simulate_blocks(plan, access, range(1))
            seconds, receipt = _timed(simulate_blocks, plan, access, range(_TIMED_BLOCKS))
        return seconds / _TIMED_BLOCKS, receipt, _timed(add_receipts, [receipt] * 32)[0] / 32

    def _time_issues(self):
        """Daily ones, spread over the months after Ridgecrest."""
        observations = self.resolved.later
        days = observations.days(self.resolved.observations.issue_time) + np.arange(170.0)
        plan = Backtest(
            self.roles, self.job.fit, self.job.backtest, observations, observations.timestamp(days), Stream(1)
        )
        plan.issue(self.fitted, 0)
        timed = [_timed(plan.issue, self.fitted, 20 * n) for n in range(_TIMED_ISSUES)]
        return float(np.mean([seconds for seconds, _ in timed])), timed[1][1]

    def _real_draws(self):
        with self.new_store() as store:
            _, chains = self._sample(4, 750, Cluster(), store)
            self.tuning = store.load("chains/sampler")
        return {name: np.concatenate([getattr(each, name) for each in chains]) for name in chains[0]._fields}

    def _sample(self, chains, draws, cluster, store):
        return mcmc.sample(self.density, self.mode, chains, draws, Stream(1), cluster, checkpoints=store)

    def forecast(self, cluster, store):
        blocks = math.ceil(cluster.workers * SECONDS / self.measured.block_seconds)
        settings = self.job.forecast.model_copy(update={"catalogs": blocks * BLOCK, "keep_catalogs": 0})
        self.roles.forecaster.forecast(self.fitted, settings, RunContext(Stream(1), cluster, store))
        return blocks * self.measured.block_seconds, f"{blocks * BLOCK:,} catalogs"

    def backtest(self, cluster, store):
        """The issues are five minutes apart, so that the catalog has room for them."""
        issues = math.ceil(cluster.workers * SECONDS / self.measured.issue_seconds)
        later = self.resolved.later
        end = later.timestamp(later.days(self.resolved.observations.issue_time) + (issues + 0.5) * days_in("5min"))
        settings = self.job.backtest.model_copy(update={"horizon": "5min", "end": end})
        backtest(self.fitted, self.roles, self.job.fit, settings, later, RunContext(Stream(1), cluster, store))
        return issues * self.measured.issue_seconds, f"{issues:,} issues"

    def sampling(self, cluster, store):
        """A chain for each worker, from the end of the warm-up that they share."""
        chains, draws = cluster.workers, 250 * math.ceil(SECONDS / self.measured.draw_seconds / 250)
        store.save("chains/sampler", self.tuning)
        self._sample(chains, draws, cluster, store)
        return chains * (draws + 50) * self.measured.draw_seconds, f"{chains} chains of {draws:,} draws"


def _timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def main():
    with tempfile.TemporaryDirectory() as name:
        job = MainJob(Path(name))
        (file := Path(name, "measured")).write_bytes(pickle.dumps(job.measured))
        show("measured: a block of 5,000 catalogs", f"{job.measured.block_seconds:.3f} CPU s")
        show("a daily issue of a backtest, with 100,000 catalogs", f"{job.measured.issue_seconds:.3f} CPU s")
        lost = {stage: [] for stage in (job.sampling, job.backtest, job.forecast)}
        for workers in WORKERS:
            with sleeping_cluster(workers, file) as cluster:
                for stage in lost:
                    with job.new_store() as store:
                        wall, cpu = time.monotonic(), time.process_time()
                        work, size = stage(cluster, store)
                        wall, cpu = time.monotonic() - wall, time.process_time() - cpu
                    lost[stage].append(wall - work / workers)
                    note = f"{size}; the driver and the scheduler spent 1/{work / cpu:,.0f} of the workers' time"
                    show(
                        f"SIMULATED {stage.__name__}, {workers} workers: efficiency",
                        f"{work / workers / wall:.1%}",
                        note,
                    )
        for stage, seconds in lost.items() if len(WORKERS) > 1 else ():
            slope, intercept = np.polyfit(WORKERS, seconds, 1)
            at_1000 = max(intercept + 1000 * slope, *seconds)
            note = f"if the time lost grows in a line, to {at_1000:.0f} s"
            show(
                f"ESTIMATED {stage.__name__}, 1,000 workers against 1",
                f"{1000 / (1 + at_1000 / SECONDS):.0f} times",
                note,
            )
