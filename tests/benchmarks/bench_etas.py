"""etas: the likelihood against a scalar double sum; the posterior and simulation beside lmizrahi/etas.

Set ENSEMBLE_PEER_ETAS to a Python interpreter that can import that package.
"""

import json
import math
import os
import subprocess
import time
from pathlib import Path

import numba
import numpy as np

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.core.batch import Batch
from ensemble.forecast.blocks import GROUP
from ensemble.inference.estimate import find_mode
from ensemble.inference.groups import draws_of
from ensemble.job.resolve import resolve
from ensemble.kernels.sources import BLOCK_WIDTH
from ensemble.runtime.cluster import Cluster
from ensemble.stages.fitting import estimates_of, observed_data
from ensemble.stages.models import roles_of
from ensemble.streams import Purpose, Stream
from tests import twins
from tests.benchmarks.harness import cpu_seconds, reference_file, show
from tests.benchmarks.machine import floor
from tests.models.test_etas import build


@numba.njit
def double_sum(events, k, alpha, c, p, tau, d, gamma, rho):
    size, width2 = k * np.exp(alpha * events[4]), 0.01 + d * np.exp(gamma * events[4])
    size *= rho / math.pi * width2**rho
    total = np.zeros(events.shape[1])
    for i in range(events.shape[1]):
        for j in range(i):
            lag = events[0, i] - events[0, j]
            r2 = (events[1, i] - events[1, j]) ** 2 + (events[2, i] - events[2, j]) ** 2
            r2 += (events[3, i] - events[3, j]) ** 2
            total[i] += size[j] * math.exp(-p * math.log(lag + c) - lag / tau - (1 + rho) * math.log(r2 + width2[j]))
    return total


def likelihood():
    catalog, costs = twins.simulate_etas(twins.TRUTH, 100_000, np.random.default_rng(0)), {}
    for count in (1200, 12_000):
        observations = twins.observe(catalog, catalog.time[count])
        mode = find_mode(build(observations, sequences=True, ruptures=True))
        model, values = mode.density.model, mode.values
        costs[count] = cpu_seconds(lambda model=model, values=values: model.log_likelihood(values), repeat=50)
    plain = build(observations)
    points, pairs, coefficients = plain.history.points, plain.pair_sum, plain.coefficients(twins.TRUTH)
    events = np.array([points.time, points.x, points.y, points.z, points.excess])
    arguments = events, *list(twins.TRUTH.values())[1:-1]
    ours = pairs.rates(pairs.sums(coefficients))
    np.testing.assert_allclose(double_sum(*arguments), ours, 1e-9, 1e-200)
    scalar = cpu_seconds(lambda: double_sum(*arguments), repeat=2)
    show(
        "scalar double sum / our value and gradient, 12,000 events", f"{scalar / costs[12_000]:.0f}x", f"{scalar:.2f} s"
    )
    full = cpu_seconds(lambda: pairs.sums(coefficients))
    count, kept = 12_000**2 / 2, len(model.pair_sum.sample.rows) * BLOCK_WIDTH
    show(
        "our full sum / the machine's two exp and two log a pair",
        f"{full / floor(exps=2 * count, logs=2 * count):.1f}x",
    )
    show(
        "our value and gradient / the same, for its pairs",
        f"{costs[12_000] / floor(exps=2 * kept, logs=2 * kept):.1f}x",
    )
    show("cost at 12,000 events / at 1,200", f"{costs[12_000] / costs[1200]:.1f}x", f"{1e3 * costs[12_000]:.2f} ms")


def accuracy():
    job = load_job(ROOT / "jobs/socal.toml", {"fit.draws": 250})
    model = job.model.build(resolve(job).observations, {})
    draws, subsampled = (
        draws_of(roles_of(job.model, {}).fitter.fit(model, job.fit, Stream(job.seed) / Purpose.FIT, Cluster()))[::10],
        find_mode(model).density.model,
    )
    errors = [abs(subsampled.log_likelihood(each)[0] - subsampled.exact_log_likelihood(each)) for each in draws]
    show("largest error of the fast likelihood in 100 draws of socal", f"{max(errors):.4f}", "log units")


def beside_the_peer():
    if (path := reference_file("etas-example.csv")) is None:
        return
    region = path.with_name("california.geojson")
    windows = {"history_start": "1971-01-01", "start": "1981-01-01", "end": "2007-01-01"}
    job = load_job({"catalog": {"path": path, "min_magnitude": 3.6, "magnitude_step": 0.1, "region": region} | windows})

    def posterior():
        model = job.model.build(resolve(job).observations, {})
        return model, roles_of(job.model, {}).fitter.fit(model, job.fit, Stream(job.seed) / Purpose.FIT, Cluster())

    model, groups = posterior()
    ours = cpu_seconds(posterior, repeat=2)
    ess = min(each.attrs["ess_bulk"] for each in groups["posterior"].values() if "ess_bulk" in each.attrs)
    show(
        f"posterior and MLE from the file, {model.observations.targets:,} targets",
        f"{ours:.2f} CPU s",
        f"ESS {ess:.0f}, likelihood error {groups['sample_stats'].attrs['likelihood_error']:.3f}",
    )
    model, draws = (
        model.restored(estimates_of(groups | {"observed_data": observed_data(model)})),
        [(values, GROUP) for values in draws_of(groups)],
    )
    for _ in range(2):
        start = time.process_time()
        events = sum(len(batch.time) for batch in model.simulate(draws, 30.0, 100_000, np.random.default_rng(0)))
        seconds = time.process_time() - start
    show("simulated events per CPU second, 30-day catalogs", f"{events / seconds:,.0f}")
    least = floor(uniforms=5 * events, exps=4 * events, logs=4 * events)
    show("  that time / the machine's 5 uniforms, 4 exp and 4 log an event", f"{seconds / least:.0f}x")
    values, _ = draws[0]
    runaway = [({**values, "branching_ratio": 30 * values["branching_ratio"]}, 40)]
    start = time.process_time()
    dense = Batch.join(list(model.simulate(runaway, 30.0, 40_000, np.random.default_rng(0))))
    rate = len(dense.time) / (time.process_time() - start)
    show("  the same rate in runaway catalogs", f"{rate:,.0f}", f"{dense.capped.sum()} of 40 reach the cap of 40,000")
    if not (python := os.environ.get("ENSEMBLE_PEER_ETAS")):
        print("  peer not run: set ENSEMBLE_PEER_ETAS")
        return
    command = [python, Path(__file__).with_name("peer_etas.py"), path, region]
    peer = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])
    show(
        "peer's point estimate / our posterior, CPU",
        f"{peer['fit'] / ours:.1f}x",
        f"peer {peer['fit']:.1f} s",
    )
    show("our catalogs per CPU second / peer's", f"{GROUP * len(draws) / seconds / peer['catalogs']:,.0f}x")


def main():
    likelihood()
    accuracy()
    beside_the_peer()
