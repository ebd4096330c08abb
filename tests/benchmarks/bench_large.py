"""etas on large catalogs: a million simulated events, and the 60,000 of the SCSN catalog."""

import resource
import time

import numpy as np

from ensemble import load_job
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.models.etas import EtasOptions
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Purpose, Stream
from ensemble.stages.likelihood_fitter import maximum_likelihood
from tests import twins
from tests.benchmarks.harness import reference_file, show

BOX = (0.0, 20.0, 30.0, 45.0)
TRUTH = twins.TRUTH | {"mu": 30.0}


def simulated():
    catalog, seconds = twins.simulate_etas(TRUTH, 22_000, np.random.default_rng(0), BOX), {}
    for count in (1000, 100_000, 1_000_000):
        observations = twins.observe(catalog, catalog.time[count], box=BOX)
        start = time.process_time()
        mode = find_mode(EtasOptions(name="etas", max_magnitude=7).build(observations, {}))
        mle = maximum_likelihood(mode.density.model, mode.values)
        seconds[count] = time.process_time() - start
        del mode
        if count > 1000:  # the first only compiles
            found = ", ".join(
                f"{name} {float(mle[name]) / TRUTH[name]:.3f}" for name in ("mu", "alpha", "c", "p", "rho")
            )
            show(f"maximum likelihood, {count:,} events", f"{seconds[count]:.0f} CPU s", f"found / true: {found}")
            assert mle.attrs["converged"]
    show("ten times the events", f"{seconds[1_000_000] / seconds[100_000]:.1f}x")
    show("peak memory", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


def real():
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    job = load_job({"catalog": {"path": path, "min_magnitude": 2.5, "region": [-122, -114, 32, 37]}})
    start = time.process_time()
    model = job.model.build(resolve(job).observations, {})
    groups = job.model.fitter().fit(model, job.fit, Stream(job.seed) / Purpose.FIT, Cluster())
    checks = [each.attrs for each in groups["posterior"].values()]
    note = f"R-hat {max(each['r_hat'] for each in checks):.3f}, ESS {min(each['ess_tail'] for each in checks):.0f}"
    note += f", likelihood error {groups['sample_stats'].attrs['likelihood_error']:.3f}"
    show(f"posterior, {model.observations.targets:,} SCSN events", f"{time.process_time() - start:.0f} CPU s", note)


def main():
    simulated()
    real()
