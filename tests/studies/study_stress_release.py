"""stress-release: calibration on catalogs simulated from the prior by plain thinning."""

from dataclasses import replace

import numpy as np

from ensemble.catalog.observations import select
from ensemble.inference.priors import Gamma, LogNormal, Normal, Uniform
from ensemble.models.stress_release import StressReleaseOptions
from tests import twins
from tests.studies.calibration import assert_calibrated, ranks

MARKED = dict(
    a=Normal(mean=-1.5, sd=0.7),
    b=Gamma(shape=1.5, scale=0.03),
    c=Gamma(shape=0.8, scale=1.0),
    gamma=Gamma(shape=5.29, scale=0.435),
    x0=Uniform(lower=0, upper=30),
)
LINKED = {f"a_{i}": Normal(mean=-1, sd=0.4) for i in (1, 2)} | {f"b_{i}": Gamma(shape=4, scale=0.015) for i in (1, 2)}
LINKED |= {
    f"c_{i}_{j}": LogNormal(median=1, sigma=0.3) if i == j else Normal(mean=0, sd=0.2) for i in (1, 2) for j in (1, 2)
}
LINKED |= {"b_value": Normal(mean=1, sd=0.1)}


def observe(time, excess, region, years, step=0.0):
    catalog = twins.catalog_of(time, magnitude=5 + np.asarray(excess))
    catalog = replace(catalog, time_unit="years", extra={"zone": np.asarray(region)})
    return select(catalog, min_magnitude=5.0, magnitude_step=step, start=0.0, end=years)


def thin(v, now, end, rng, past=(), *, wait_for_stress=True):
    """Events as (years, magnitude above the threshold, region), with the bound renewed every year.

    Without `wait_for_stress`, a catalog in which an event falls due with too little stress is void, and has no
    events. That is the process whose likelihood the paper gives.
    """
    events, released = list(past), [sum(10 ** (0.75 * m) for _, m, i in past if i == j) for j in (1, 2)]

    def stress(t):
        return v["x0"] + v["c"] * t - sum(released)

    def rates(t):
        if "x0" in v:
            return np.array([np.exp(v["a"] + v["b"] * stress(t)) * (stress(t) >= 1 or not wait_for_stress)])
        undone = [v[f"c_{i}_1"] * released[0] + v[f"c_{i}_2"] * released[1] for i in (1, 2)]
        return np.exp([v[f"a_{i}"] + v[f"b_{i}"] * (t - undone[i - 1]) for i in (1, 2)])

    while now < end:
        bound = np.maximum(rates(now), rates(now + 1)).sum()
        wait = rng.exponential() / bound if bound else 1.0
        now += min(wait, 1.0)
        if (
            wait < 1
            and now < end
            and (region := np.searchsorted(rates(now).cumsum(), rng.uniform(0, bound))) < 2 - ("x0" in v)
        ):
            if "x0" in v and stress(now) < 1:
                return []
            gamma, top = (v["gamma"], np.log10(stress(now)) / 0.75) if "x0" in v else (v["b_value"] * np.log(10), 2)
            excess = -np.log(rng.uniform(np.exp(-gamma * top), 1)) / gamma
            released[region] += 10 ** (0.75 * excess)
            events.append((now, excess, region + 1))
    return events


def replicate(seed, priors, **options):
    rng, events = np.random.default_rng(seed), []
    # Choosing catalogs by what they hold leaves the ranks uniform.
    while len({region for _, _, region in events}) < 1 + ("regions" in options):
        truth = {name: prior.quantile(rng.random()) for name, prior in priors.items()}
        events = thin(truth, 0.0, 60.0, rng, wait_for_stress=False)
    model = StressReleaseOptions(name="stress-release", **options).build(observe(*np.array(events).T, 60.0), priors)
    return ranks(model, truth, seed)


def main(fits=200):
    """The marked model, in which the constraint often binds; then two linked regions."""
    assert_calibrated([replicate(seed, MARKED) for seed in range(fits)])
    assert_calibrated([replicate(seed, LINKED, regions="zone", max_magnitude=7.0) for seed in range(fits // 2)])
