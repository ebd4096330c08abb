"""etas on simulated catalogs that were thinned by a known law: are b and the rates recovered?

The catalogs are steady, and so is the model. Drift would widen the intervals, and hide an error.
"""

import tempfile
import warnings
from pathlib import Path

import numpy as np

import ensemble
from tests import thinning, twins
from tests.benchmarks.harness import show
from tests.thinning import DAYS, TRUTH

CATALOGS, AHEAD = 20, 100
LAWS = {"in steps": thinning.in_steps, "gradual": thinning.gradual}


def attempt(law, seed):
    """For b, mu and the number of all events in the days ahead: the truth, and its median and 90% interval."""
    rng = np.random.default_rng(seed)
    whole = twins.simulate_etas(TRUTH, DAYS + AHEAD, rng)
    job = {
        "catalog": {"time_unit": "days", "min_magnitude": 3, "region": list(twins.BOX), "start": 0, "end": DAYS},
        "model": {"sequences": False, "ruptures": False},
        "fit": {"draws": 250},
        "forecast": {"horizons": [f"{AHEAD}d"], "magnitudes": [3], "catalogs": 1000, "keep_catalogs": 0},
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):  # of so short chains
        seen = thinning.thinned(whole, law, rng)
        result = ensemble.run(job, Path(folder, "s.zarr"), catalog=seen, workers=1, progress=False)
        draws = result["posterior"]["b_value"], result["posterior"]["mu"], result["forecast"]["count"]
        truths = TRUTH["b_value"], TRUTH["mu"], (whole.time >= DAYS).sum()
        return [[truth, *np.quantile(each, [0.5, 0.05, 0.95])] for truth, each in zip(truths, draws, strict=True)]


def main():
    coverages = []
    for name, law in LAWS.items():
        truth, median, low, high = np.array([attempt(law, seed) for seed in range(CATALOGS)]).T
        held = ((low <= truth) & (truth <= high)).mean(axis=1)
        for quantity, ratio, share in zip(("b", "mu", "events ahead"), median / truth, held, strict=True):
            note = f"scatter {ratio.std():.3f}; the 90% intervals hold {share:.0%}"
            show(f"{name}: {quantity}, over the truth", f"{ratio.mean():.3f}", note)
        coverages += list(held)
    assert min(coverages) >= 0.75  # of 20, calibrated intervals fall below this once in 90 times
