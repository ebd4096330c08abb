"""The injection's term: how often it finds a flow that has nothing to do with the events; and its calibration."""

import warnings

from ensemble import EnsembleWarning
from tests.benchmarks.harness import show
from tests.calibration.cases import CASES
from tests.calibration.checks import faults
from tests.calibration.injection import finds_an_unrelated_flow
from tests.studies.study_calibration import describe

TRIALS = 100
CASE = "temporal-etas, at a well"


def main():
    warnings.simplefilter("ignore", EnsembleWarning)
    found = sum(finds_an_unrelated_flow(seed, chains=1, draws=500) for seed in range(TRIALS))
    show(f"an unrelated flow is found, in {TRIALS} trials", found)
    tables = [CASES[CASE].table(seed) for seed in range(CASES[CASE].studied)]
    describe(CASE, tables)
    assert found <= 5
    assert not faults(tables)
