"""marked: whether Southern California shows strain, in 1942 to 1999."""

import numpy as np

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.job.resolve import resolve
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.streams import Stream
from tests.benchmarks.harness import reference_file
from tests.models.test_marked import scsn

SAMPLING = {"fit.evidence": True, "fit.chains": 1, "fit.draws": 250}


def fit(job, options):
    job = load_job(job, SAMPLING | {f"model.{key}": value for key, value in options.items()})
    model = job.model.build(resolve(job).observations, job.priors)
    return roles_of(job.model, {}).fitter.fit(model, job.fit, Stream(job.seed), Cluster())


def weigh(label, job, *forms):
    without = fit(job, {"strain": "none"})
    print(f"  {label}, {without['background']['probability'].count().item():,} events")
    for options in forms:
        groups = fit(job, options)
        gain = float(groups["mle"]["log_likelihood"] - without["mle"]["log_likelihood"])
        log_factor = float(groups["evidence"]["log_evidence"] - without["evidence"]["log_evidence"])
        error = np.hypot(*(float(each["evidence"]["standard_error"]) for each in (groups, without)))
        print(f"    {options}: log L {gain:+.2f}, log Bayes factor {log_factor:+.2f} +- {error:.2f}")
        for name in sorted({"beta6", "beta7", "beta8"} & set(groups["posterior"])):
            draws = groups["posterior"][name]
            low, median, high = np.quantile(draws, [0.025, 0.5, 0.975])
            print(f"      {name} {median:.2g} ({low:.2g} to {high:.2g}), ESS {draws.attrs['ess_bulk']:.0f};", end=" ")
            print(f"maximum at {float(groups['mle'][name]):.2g}", flush=True)


def main():
    gaussian = {"strain": "gaussian"}
    weigh("socal-marked", ROOT / "jobs/socal-marked.toml", gaussian)
    if (path := reference_file("scsn-1932-2019.csv.gz")) is not None:
        weigh("SCSN, M >= 3", scsn(path.parents[1]), gaussian, gaussian | {"build_up": "long-term"})
