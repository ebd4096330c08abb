"""marked: intervals for strong strain, on catalogs from the plain twin."""

import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from ensemble.inference.priors import LogNormal
from ensemble.models.marked import MarkedOptions
from tests import twins
from tests.studies.calibration import KEPT, ranks
from tests.twins_triggered import Marked

SQUARE, RATE = (0.0, 2.0, 0.0, 2.0), 0.2
TRUTH = dict(mu=0.14, beta1=0.1, beta2=1.0, beta3=1.2, beta4=0.01, beta5=400.0, b_value=1.0)
TRUTH |= dict(beta6=0.04, beta7=0.5, beta8=1.5)
FREE_MU = {"mu": LogNormal(median=0.14, sigma=2), "b_value": 1.0}


def build(observations, priors=FREE_MU, **options):
    """With the twin's long-term rate as a known map."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rates.csv")
        rows = [f"{x},{y},{RATE * 365.25 / 4}" for x in (0.5, 1.5) for y in (0.5, 1.5)]
        path.write_text("\n".join(["longitude,latitude,rate", *rows]))
        options = {"cells": 8, "strain": "gaussian", "max_magnitude": 7, "rate_map": path} | options
        return MarkedOptions(name="marked", **options).build(observations, priors)


def main(fits=60):
    rows = []
    for seed in range(fits):
        catalog = Marked(TRUTH, RATE).simulate(3000.0, np.random.default_rng(seed))
        rows.append(ranks(build(twins.observe(catalog, 3000.0, box=SQUARE)), TRUTH, seed))
    for name in ("beta6", "beta7", "beta8"):
        # Leaving 2 ranks out at one end and 3 at the other, of KEPT + 1, makes a 90% interval.
        covered = sum(2 <= row[name] <= KEPT - 3 for row in rows)
        print(f"  90% intervals hold {name} in {covered} of {fits} catalogs")
        assert stats.binomtest(covered, fits, 0.9).pvalue > 0.003
