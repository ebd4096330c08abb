"""aftershocks: simulation-based calibration, for mainshocks of M 6.5 to 8 that are 1 hour to 7 days old."""

from tests.models.aftershocks import calibrating
from tests.studies.calibration import assert_calibrated

CASES = (6.5, 7.0), (7.2, 0.04), (7.5, 1.0), (8.0, 0.25)


def main():
    tables = [calibrating.truth_and_draws(1000 + seed, *CASES[seed % len(CASES)]) for seed in range(400)]
    assert_calibrated([calibrating.ranks(each) for each in tables])
    print(f"  dispersion, as a normal score: {calibrating.dispersion(tables):.1f}")
    assert abs(calibrating.dispersion(tables)) < 3
