"""etas on large catalogs: a million simulated events, and the 60,000 of the SCSN catalog."""

import resource
import time

import numpy as np

from ensemble import load_job
from ensemble.models.etas import EtasOptions
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.streams import Purpose, Stream
from tests import twins
from tests.benchmarks.bench_jobs import timed
from tests.benchmarks.harness import reference_file, show

BOX = (0.0, 20.0, 30.0, 45.0)
TRUTH = twins.TRUTH | {"mu": 30.0}


def posterior(catalog, count):
    """Of the model that was simulated: its background is uniform, and its large events are points."""
    start = time.process_time()
    options = EtasOptions(name="etas", max_magnitude=7, background="uniform", ruptures=False, sequences=False)
    model = options.build(twins.observe(catalog, catalog.time[count], box=BOX), {})
    groups = roles_of(options, {}).fitter.fit(model, load_job({}).fit, Stream(0) / Purpose.FIT, Cluster())
    return groups, time.process_time() - start


def simulated(counts=(100_000, 1_000_000)):
    catalog = twins.simulate_etas(TRUTH, 22_000, np.random.default_rng(0), BOX)
    posterior(catalog, 3000)  # compiles
    for count in counts:
        groups, seconds = posterior(catalog, count)
        show(f"posterior, {count:,} simulated events", f"{seconds:.0f} CPU s", convergence(groups))
        for name, truth in TRUTH.items():
            draws = groups["posterior"][name].values / truth
            low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
            note = f"95%: {low:.4f} to {high:.4f}" + ("" if low < 1 < high else ", which misses the truth")
            show(f"  {name} / its true value", f"{median:.4f}", note)
    show("peak memory", f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f} GB")


def convergence(groups):
    checks = [each.attrs for each in groups["posterior"].values() if "r_hat" in each.attrs]
    note = f"R-hat {max(each['r_hat'] for each in checks):.3f}, ESS {min(each['ess_tail'] for each in checks):.0f}"
    return f"{note}, likelihood error {groups['sample_stats'].attrs['likelihood_error']:.3f}"


def real():
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    seconds = timed("-m", "ensemble", "forecast", path, "--workers=1")
    memory = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 2**20
    show("ensemble forecast on the SCSN's 60,040 events", f"{seconds.cpu:.0f} CPU s", f"in {memory:.1f} GB")


def main():
    real()  # first, since a child begins with its parent's peak of memory
    simulated()
