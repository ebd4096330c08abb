"""marked on the SCSN catalog: the posterior without and with strain, and ten-year catalogs."""

import time
import tracemalloc

import numpy as np

from ensemble import load_job
from ensemble.forecast.blocks import GROUP
from ensemble.inference.groups import draws_of
from ensemble.job.resolve import resolve
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.streams import Purpose, Stream
from tests.benchmarks.harness import reference_file, show
from tests.models.test_marked import scsn


def posterior(job, label):
    start = time.process_time()
    model = job.model.build(resolve(job).observations, {})
    groups = roles_of(job.model, {}).fitter.fit(model, job.fit, Stream(job.seed) / Purpose.FIT, Cluster())
    if label:
        checks = [each.attrs for each in groups["posterior"].values()]
        ess = min(min(each["ess_bulk"], each["ess_tail"]) for each in checks)
        note = f"R-hat {max(each['r_hat'] for each in checks):.3f}, ESS {ess:.0f}"
        show(label, f"{time.process_time() - start:.0f} CPU s", note)
        print(f"    maximum log L {float(groups['mle']['log_likelihood']):.2f}, log evidence", end=" ")
        print(f"{float(groups['evidence']['log_evidence']):.2f} +- {float(groups['evidence']['standard_error']):.2f}")
        for name, draws in groups["posterior"].items():
            low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
            print(
                f"    {name:<18}{median:10.4g}  ({low:.4g} to {high:.4g}); maximum at {float(groups['mle'][name]):.4g}"
            )
    return model, draws_of(groups)


def main():
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return

    def job(strain, **settings):
        return load_job(scsn(path.parents[1], strain=strain), {"fit.evidence": True, "fit.draws": 500} | settings)

    posterior(job("gaussian", **{"catalog.end": "1943-01-01", "fit.method": "mle"}), None)  # compiles
    model, draws = posterior(job("none"), "posterior and evidence without strain")

    def simulate(catalogs):
        groups = [(values, GROUP) for values in draws[: catalogs // GROUP]]
        return sum(len(batch.time) for batch in model.simulate(groups, 3652.5, 100_000, np.random.default_rng(0)))

    def peak(catalogs):
        tracemalloc.start()
        simulate(catalogs)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    simulate(GROUP)
    start, events = time.process_time(), simulate(10_000)
    show("10,000 ten-year catalogs", f"{time.process_time() - start:.1f} CPU s", f"{events:,} events")
    show("their peak memory / that of 1,000", f"{peak(10_000) / peak(1000):.2f}x")
    posterior(job("gaussian", **{"fit.draws": 400}), "posterior and evidence with strain")
