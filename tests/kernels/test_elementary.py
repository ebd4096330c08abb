import numpy as np
import pytest
from scipy import special

from ensemble.kernels import elementary, linalg, single


def test_exp_matches_numpy_over_its_range():
    x = np.linspace(-689, 708, 20_001)
    np.testing.assert_allclose([elementary.exp(each) for each in x], np.exp(x), rtol=2e-14)


def test_exp_underflows_overflows_and_keeps_nan():
    assert [elementary.exp(x) for x in (-1e4, -np.inf, 1e4, np.inf)] == [0, 0, np.inf, np.inf]
    assert np.isnan(elementary.exp(np.nan))


def test_log_matches_numpy_over_its_range():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 10_001), 1 + np.linspace(-0.5, 0.5, 1001)])
    np.testing.assert_allclose([elementary.log(each) for each in x], np.log(x), rtol=3e-15)


def test_single_precision_exp_and_log_match_numpy():
    x = np.linspace(-59, 87, 5001, dtype=np.float32)
    np.testing.assert_allclose([single.exp(each) for each in x], np.exp(x.astype(float)), rtol=6e-7)
    assert [single.exp(np.float32(each)) for each in (-1e4, 1e4)] == [0, np.inf]
    x = np.concatenate([np.geomspace(1e-37, 1e37, 2001), np.linspace(0.5, 1.5, 1001)]).astype(np.float32)
    np.testing.assert_allclose([single.log(each) for each in x], np.log(x.astype(float)), rtol=4e-7)


def test_exprel_is_smooth_through_zero():
    x = np.concatenate([-np.geomspace(1e-12, 30, 200), [0], np.geomspace(1e-12, 30, 200)])
    np.testing.assert_allclose([elementary.exprel(each) for each in x], special.exprel(x), rtol=1e-12)


def test_linear_algebra_matches_numpy():
    rows = np.random.default_rng(0).normal(size=(9, 5))
    lower = linalg.cholesky(linalg.gram(rows))
    assert lower == pytest.approx(np.linalg.cholesky(rows.T @ rows))
    assert linalg.invert_lower(lower) == pytest.approx(np.linalg.inv(lower))
    assert linalg.matvec(lower, rows[0]) == pytest.approx(lower @ rows[0])
    assert np.isnan(linalg.cholesky(np.diag([1.0, -1.0]))).any()
