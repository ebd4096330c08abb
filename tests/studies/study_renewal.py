"""renewal: the filters against quadrature, and the results of Werner, Ide and Sornette (2011)."""

import time

import numpy as np

from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.filters import FILTERS, DatedRecord, assimilate, benchmark
from ensemble.runtime.cluster import Cluster
from tests.benchmarks.harness import show
from tests.renewal_twins import DATES, DISTRIBUTIONS, END, ERRORS, VALUES, quadrature
from tests.studies.werner_2011.replicas import MU, SIGMA, describe, simulate_record, study

PAPER = FAMILIES["lognormal"].make(MU, SIGMA)


def worst_disagreement(name, gaussian, runs, particles):
    """In standard errors, over every filter's likelihood and its filtered means and deviations."""
    record, distribution = (
        DatedRecord(DATES, ERRORS / (2 if gaussian else 1), gaussian, END),
        FAMILIES[name].distribution(VALUES[name]),
    )
    exact, worst = quadrature(DISTRIBUTIONS[name](**VALUES[name]), *record[:4]), 0.0
    expected = np.concatenate([[1.0], *exact.moments(exact.filtered)])
    grid_error = np.append(3e-4, np.full(2 * len(DATES), 0.01))
    for number, method in enumerate(FILTERS):
        rng, rows = np.random.default_rng(number), []
        for _ in range(runs):
            # Without resampling, draws from the prior leave few particles alive.
            run = assimilate(distribution, record, particles * (8 if method == "ssis" else 1), rng, method)
            ratio = np.exp(run.log_likelihood(distribution, END) - exact.log_likelihood)
            # Weighted by the likelihood, a filter's moments are free of bias.
            first, second = run.mean - DATES, run.sd**2 + (run.mean - DATES) ** 2
            weight = np.exp(run.log_predictive.cumsum() - exact.log_predictive.cumsum())
            mean, sd = expected[1 : len(DATES) + 1] - DATES, expected[len(DATES) + 1 :]
            misses = weight * (first - mean), weight * (second - sd**2 - mean**2) / (2 * sd + 1)
            rows.append(np.concatenate([[ratio - 1], *np.nan_to_num(misses)]))
        error = np.hypot(np.std(rows, axis=0, ddof=1) / runs**0.5, grid_error)
        if FILTERS[method][0]:
            assert error[0] < 0.02, "the comparison would be too loose"
        worst = max(worst, np.abs(np.mean(rows, axis=0) / error).max())
    return worst


def filter_lives(seed, events):
    rng = np.random.default_rng(seed)
    record = simulate_record(events, rng)[1]
    runs = {method: assimilate(PAPER, record, 10_000, rng, method) for method in ("ssis", "osis", "osir")}
    return runs["ssis"].collapsed_at, {method: run.effective_size for method, run in runs.items()}


def gains(events, particles):
    rng = np.random.default_rng(1)
    record = simulate_record(events, rng)[1]
    return (assimilate(PAPER, record, particles, rng, "osir").log_predictive - benchmark(PAPER, record))[1:]


def main():
    worst = max(worst_disagreement(name, gaussian, 100, 4000) for name in VALUES for gaussian in (True, False))
    show("largest of 850 differences from quadrature, standard errors", f"{worst:.2f}")
    assert worst < 4.5
    deaths, sizes = zip(*(filter_lives(seed, 1000) for seed in range(20)), strict=True)
    show("SSIS dies at event: median (range) of 20 records", f"{np.median(deaths):g} ({min(deaths)}-{max(deaths)})")
    for method in ("osis", "osir"):
        at = np.median([each[method][[100, 1000]] for each in sizes], axis=0)
        show(f"{method.upper()} effective size at events 100 and 1,000", f"{at[0]:,.1f}, {at[1]:,.1f}")
    gain = gains(20_000, 10_000)
    show("mean log gain, 20,000 events", f"{gain.mean():.3f} ± {gain.std() / len(gain) ** 0.5:.3f}")
    show("median log gain; share below 0", f"{np.median(gain):.3f}; {(gain < 0).mean():.1%}")
    began = time.process_time()
    results = study(Cluster())
    print(describe(results), f"({time.process_time() - began:.0f} CPU s)")
    assert abs(results[:, 1, :2].mean(axis=0) - [MU, SIGMA]).max() < 0.004
    assert (results[:, 1, 2] > results[:, 2, 2]).mean() > 0.965
