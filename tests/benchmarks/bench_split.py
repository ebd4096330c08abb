"""The search for the mode on a million simulated events: two workers against one."""

import os
import time

import numpy as np

from ensemble.inference.estimate import maximise
from ensemble.models.etas import EtasOptions
from ensemble.runtime.cluster import open_cluster
from tests import twins
from tests.benchmarks.bench_large import BOX, TRUTH
from tests.benchmarks.harness import show

EVENTS = int(os.environ.get("ENSEMBLE_EVENTS", 1_000_000))
OPTIONS = EtasOptions(name="etas", max_magnitude=7, ruptures=False, sequences=False)


def search(model, cluster, modes):
    start = {each.name: each.first_guess() for each in model.parameters}
    mode = maximise(model.spread_over(cluster), start, priors=True).mode
    assert mode.converged
    modes.append(mode.point.position.tobytes() + mode.precision.tobytes())


def load_kernels(observations):
    model = OPTIONS.build(observations, {})
    maximise(model, {each.name: each.first_guess() for each in model.parameters}, priors=True)


def main():
    catalog = twins.simulate_etas(TRUTH, 0.022 * EVENTS + 100, np.random.default_rng(0), BOX)
    few, observations = (twins.observe(catalog, catalog.time[count], box=BOX) for count in (2000, EVENTS))
    load_kernels(few)
    start = time.monotonic()
    model = OPTIONS.build(observations, {})
    building = time.monotonic() - start
    seconds, tasks, modes = [], [], []
    for workers in (1, 2):
        with open_cluster(workers=workers, quiet=True) as cluster:
            cluster.client.wait_for_workers(workers)
            cluster.client.run(load_kernels, few)
            driver = time.process_time()
            times = cluster.timed(search, model, cluster, modes)
            seconds.append(times["wall"])
            tasks.append(times["cpu"] - (time.process_time() - driver))
    assert modes[0] == modes[1]
    note = f"{seconds[1]:.0f} s against {seconds[0]:.0f} s, and the same bits"
    show(f"the search on {EVENTS:,} events", f"{seconds[0] / seconds[1]:.2f} times as fast", note)
    show("the serial share: one worker's time outside its tasks", f"{1 - tasks[0] / seconds[0]:.1%}")
    show("two workers' time outside their tasks", f"{1 - tasks[1] / 2 / seconds[1]:.1%}", "also waiting for each other")
    show("the tasks' CPU time with both cores busy, against one", f"{tasks[1] / tasks[0]:.2f} times")
    note = f"with it, {(seconds[0] + building) / (seconds[1] + building):.2f} times as fast"
    show("building the model beforehand, on the driver", f"{building:.0f} s", note)
