"""stress-release on Corinth: effective draws."""

import ensemble
from ensemble.bundled import ROOT
from ensemble.job.resolve import resolve
from tests.benchmarks.bench_temporal_etas import sampling
from tests.benchmarks.harness import show


def main():
    resolved = resolve(ensemble.load_job(ROOT / "jobs/corinth.toml"))
    job = resolved.job
    seconds, ess = sampling(lambda: job.model.build(resolved.observations, job.priors), job)
    show("least bulk ESS of jobs/corinth.toml", f"{ess:,.0f}", f"in {seconds:.1f} CPU s, with the evidence")
