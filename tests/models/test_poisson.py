import numpy as np
import pytest
from scipy import stats

import ensemble
from tests import twins
from tests.stores import across_the_dateline


def test_times_alone_give_the_conjugate_posterior_and_a_negative_binomial_forecast(client, tmp_path):
    job = {
        "catalog": {"time_unit": "days", "start": 0, "end": 100},
        "model": {"name": "poisson"},
        "priors": {"mu": {"distribution": "gamma", "shape": 2, "rate": 20}},
        "forecast": {"horizons": ["30d"], "catalogs": 60_000, "keep_catalogs": 0},
    }
    result = ensemble.run(job, tmp_path / "s.zarr", catalog=twins.catalog_of([5, 20, 22, 70]), client=client)
    assert stats.kstest(result["posterior"]["mu"].values.ravel()[::2], stats.gamma(6, scale=1 / 120).cdf).pvalue > 0.01
    mle, forecast, law = result["mle"], result["forecast"].squeeze(), stats.nbinom(6, 120 / 150)
    assert float(mle["log_likelihood"]) == pytest.approx(4 * np.log(0.04) - 4)
    assert (float(mle["mu"]), float(mle["mu_standard_error"])) == pytest.approx((0.04, 0.02), rel=1e-3)
    assert float(forecast["probability"]) == pytest.approx(law.sf(0), abs=0.01)
    assert float(forecast["count"].var()) == pytest.approx(law.var(), rel=0.05)
    assert "cell_rate" not in forecast
    assert result.report().stat().st_size > 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"priors__mu": 0}, "impossible at the starting values"), ({"model__max_magnitude": 999}, "beyond any")],
)
def test_values_that_no_catalog_can_have_are_refused(settings, message):
    with pytest.raises(ensemble.InputError, match=message):
        across_the_dateline(**settings)


def test_times_alone_are_backtested_on_a_catalog_that_has_places():
    settings = {"catalog__end": "2021-07-01", "backtest__end": "2021-08-01", "backtest__horizon": "10d"}
    backtest = across_the_dateline(model__background="none", backtest__catalogs=100, **settings)["backtest"]
    assert backtest["observed"].sum() > 0
    assert "alarm_share" not in backtest
