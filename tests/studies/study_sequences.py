"""etas: forecasts issued during aftershock sequences in four catalogs, none of them after 2013."""

from dataclasses import replace

import numpy as np

from ensemble import load_job
from ensemble.bundled import DATA
from ensemble.core.batch import Batch
from ensemble.forecast.tally import count_events
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from tests.benchmarks.harness import reference_file
from tests.studies.study_skill import benchmark_job

LAGS, HORIZONS = (0.25, 1, 3, 10), np.array([1.0, 7, 30])
LARGE = 15  # events in a week, by the median of the default's forecast


def catalogs(scsn, japan):
    """Each job, and the least magnitude of a mainshock."""
    yield benchmark_job(scsn, "2014-01-01"), 5.0
    socal = dict(path=DATA / "socal-usgs.csv", min_magnitude=3.5, region=[-120, -115, 31, 36], start="1942-01-01")
    yield load_job({"catalog": socal | {"end": "2014-01-01"}}), 5.5
    yield load_job({"catalog": dict(path=japan, min_magnitude=4.5, start="1935-01-01")}), 6.8
    taiwan = dict(path=DATA / "taiwan-usgs.csv", min_magnitude=4.5, start="1987-01-01", end="2014-01-01")
    yield load_job({"catalog": taiwan}), 6.0


def issue_times(observations, least):
    """At each lag after an event that is still the largest since 30 days before it."""
    time, size = observations.time, observations.events.magnitude
    for j in np.flatnonzero((size >= least) & (time > 0)):
        for at in time[j] + np.array(LAGS):
            if size[j] >= size[(time > time[j] - 30) & (time < at)].max() and at + 30 < observations.duration:
                yield at


def fitted(job, observations):
    mode = find_mode(job.model.build(observations, {}))
    return replace(mode.density.model, fitted_medians=mode.values), mode.values


def forecast(model, values, at):
    now = model.advanced(model.observations.until(model.observations.timestamp(at)))
    batch = Batch.join(list(now.simulate([(values, 500)], 30.0, 5000, np.random.default_rng(0))))
    return count_events(batch.sizes, batch.time, batch.magnitude, HORIZONS, np.zeros(1))[:, :, 0]


def main():
    if (scsn := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    counts, happened = [], []
    for job, least in catalogs(scsn, reference_file("japan-jma.csv")):
        observations = resolve(job).observations
        forms = fitted(load_job(job, {"model.sequences": False}), observations), fitted(job, observations)
        for at in issue_times(observations, least):
            counts.append([forecast(*each, at) for each in forms])
            happened.append([((observations.time >= at) & (observations.time < at + h)).sum() for h in HORIZONS])
    counts, happened = np.swapaxes(counts, 0, 1), np.array(happened)
    large = np.median(counts[1, :, :, 1], axis=1) >= LARGE
    print(f"  {len(large)} forecasts, {large.sum()} large; for 1, 7 and 30 days: CRPS of log(1 + count), and coverage")
    for name, each in zip(("sequences = false", "the default"), counts, strict=True):
        logs, (low, high) = np.log1p(each), np.quantile(each, [0.025, 0.975], axis=1, method="inverted_cdf")
        crps = abs(logs - np.log1p(happened)[:, None]).mean(axis=1) - abs(logs - logs[:, ::-1]).mean(axis=1) / 2
        held = (low <= happened) & (happened <= high)
        for label, part in (("all", ...), ("large", large)):
            print(f"  {name:<24}{label:<7}", crps[part].mean(axis=0).round(3), held[part].mean(axis=0).round(3))
