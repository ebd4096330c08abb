"""temporal-etas on the JMA catalog: the maximum, effective draws, and growth with the number of events."""

import ensemble
from ensemble.inference.estimate import find_mode, maximise
from ensemble.job.resolve import resolve
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import maximum_likelihood, sample_posterior
from ensemble.streams import Purpose, Stream
from tests.benchmarks.harness import cpu_seconds, reference_file, show
from tests.models.test_temporal_etas import log_likelihood


def sampling(build, job):
    """The CPU seconds from a built model to its diagnosed posterior, and the least bulk ESS."""
    groups = []
    seconds = cpu_seconds(
        lambda: groups.append(sample_posterior(find_mode(build()), job.fit, Stream(job.seed) / Purpose.FIT, Cluster())),
        repeat=2,
    )
    return seconds, min(each.attrs["ess_bulk"] for each in groups[-1]["posterior"].data_vars.values())


def main():
    if (path := reference_file("japan-jma.csv")) is None:
        return
    job = ensemble.load_job({"catalog": {"path": path, "min_magnitude": 4.5}, "model": {"name": "temporal-etas"}})
    whole = resolve(job).observations

    def build(events=None):
        return job.model.build(whole.until(whole.events.time[events]) if events else whole, {})

    def maximum(events=None):
        model = build(events)
        return maximise(model, {each.name: each.first_guess() for each in model.parameters}, priors=False)

    best = maximum()
    values = best.values | build().derive(best.values)
    ours = best.mode.point.log_density - build().magnitudes.log_likelihood(values["b_value"])[0]
    seconds, plain = cpu_seconds(maximum), cpu_seconds(lambda: log_likelihood(whole, values), repeat=1)
    show(f"maximum from the default start, {whole.targets:,} events", f"{seconds:.3f} s", f"log L {ours:.4f}")
    show("  one evaluation of the double sum in NumPy, over that", f"{plain / seconds:.1f} x")
    show("  difference from the double sum", f"{abs(ours - log_likelihood(whole, values)):.1e}")
    both = cpu_seconds(lambda: maximum_likelihood(build(), find_mode(build()).values))
    show("  as a job does it: posterior mode, maximum, standard errors", f"{both:.3f} s")
    tenth = whole.targets // 10
    show("ten times the events: maximum", f"{seconds / cpu_seconds(lambda: maximum(tenth)):.1f} x")
    small, large = (sampling(lambda n=n: build(n), job) for n in (500, 5000))
    show("effective draws per CPU second, first 5,000 events", f"{large[1] / large[0]:,.0f}")
    show("ten times the events: time per effective draw", f"{large[0] / large[1] / (small[0] / small[1]):.1f} x")
