"""Dates given as triangular or tabulated densities; residuals under dating errors; and the bundled record."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ensemble import InputError, load_job
from ensemble.job.resolve import resolve
from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.filters import FILTERS, assimilate
from ensemble.models.renewal.fitting import maximum_likelihood
from ensemble.models.renewal.kernels.dating import tabulated_quantiles
from ensemble.models.renewal.residuals import rescaled_waits
from ensemble.streams import Stream
from tests.renewal_twins import DATES, DISTRIBUTIONS, END, ERRORS, VALUES, quadrature
from tests.stores import run_here
from tests.studies.study_starts import model_of

PEAKS = DATES + ERRORS * np.array([0.6, -0.5, 1, 0, -1, 0.2, -0.7, 0.8])
TRIANGLES = pd.DataFrame({"from": DATES - ERRORS, "mode": PEAKS, "to": DATES + ERRORS})
# Two peaks with nothing between them, on uneven knots.
KNOTS, HEIGHTS = np.array([-1, -0.8, -0.5, -0.1, 0.2, 0.3, 1]), np.array([0, 5, 0, 0, 1, 2, 0.5])
TABLE = pd.DataFrame(
    [
        (f"E{n}", 1950 - (date + error * knot), height if error else 1)
        for n, (date, error) in reversed(list(enumerate(zip(DATES, ERRORS, strict=True))))
        for knot, height in zip(KNOTS if error else [0], HEIGHTS, strict=False)
    ],
    columns=["event", "cal BP", "probability"],
)
DATINGS = {
    "triangular": [
        stats.triang((peak - date + error) / (2 * error or 1), date - error, 2 * error).pdf
        for date, error, peak in zip(DATES, ERRORS, PEAKS, strict=True)
    ],
    "tabulated": [
        lambda x, years=date + error * KNOTS: np.interp(x, years, HEIGHTS) / np.trapezoid(HEIGHTS, years)
        for date, error in zip(DATES, ERRORS, strict=True)
    ],
}
FILES = {"triangular": TRIANGLES, "tabulated": TABLE}


def job_of(end=END, **model):
    return {"catalog": {"time_unit": "years", "end": end}, "model": {"name": "renewal"} | model}


def model_from(table, **model):
    resolved = resolve(load_job(job_of(**model)), table)
    return resolved.job.model.build(resolved.observations, {})


def exact(error, name):
    return quadrature(DISTRIBUTIONS[name](**VALUES[name]), DATES, ERRORS, False, END, datings=DATINGS[error])


@pytest.mark.parametrize("name", ["lognormal", "weibull"])
@pytest.mark.parametrize("error", FILES)
def test_filters_agree_with_quadrature(error, name):
    model, expected = model_from(FILES[error], error=error, distribution=name), exact(error, name)
    distribution, record = FAMILIES[name].distribution(VALUES[name]), model.record
    for method in FILTERS.keys() - {"ssis"}:
        run = assimilate(distribution, record, 50_000, np.random.default_rng(1), method)
        assert run.log_likelihood(distribution, record.censored_at) == pytest.approx(expected.log_likelihood, abs=0.06)
        assert model.date_of(run.mean) == pytest.approx(expected.moments(expected.filtered)[0], abs=1)


def test_quantiles_of_a_table_invert_its_integral():
    levels, x = np.linspace(0.001, 0.999, 57), np.linspace(-1, 1, 200_001)
    below = np.interp(x, KNOTS, HEIGHTS).cumsum()
    found = tabulated_quantiles(np.append(KNOTS, [1.0, 1.0]), np.append(HEIGHTS, [0.5, 0.5]), levels)
    assert np.interp(found, x, below / below[-1]) == pytest.approx(levels, abs=1e-4)


def test_a_range_without_a_peak_is_a_symmetric_triangle():
    record = model_from(TRIANGLES[["from", "to"]], error="triangular").record
    levels = np.array([0.1, 0.5, 0.8])
    assert record.error_quantiles(0, levels) == pytest.approx(stats.triang(0.5, -50, 100).ppf(levels))


def test_a_job_with_tabulated_dates_smooths_them_and_forecasts_again_from_its_store():
    job = job_of(error="tabulated", event_size="about M 7") | {"priors": VALUES["lognormal"], "fit": {"method": "mle"}}
    result, expected = run_here("tabulated", load_job(job), TABLE), exact("tabulated", "lognormal")
    assert result["dates"]["smoothed_time"].values == pytest.approx(expected.moments(expected.smoothed)[0], abs=1.5)
    law = DISTRIBUTIONS["lognormal"](**VALUES["lognormal"])
    assert result["intervals"]["density"].values == pytest.approx(law.pdf(result["intervals"]["length"]), abs=1e-9)
    compared = result["filter_comparison"]["log_predictive"].sel(filter="osir")
    assert compared.values == pytest.approx(expected.log_predictive, abs=0.15)
    chance = result.forecast(horizons=["30y"], catalogs=20_000)["forecast"]["probability"].item()
    assert chance == pytest.approx(1 - expected.survival(law, END, 30), abs=0.012)
    report = result.report().read_text()
    assert all(text in report for text in ("about M 7", "The record", "Time between events", "The filters compared"))


@pytest.mark.parametrize(
    ("error", "table", "message"),
    [
        ("triangular", TRIANGLES.assign(mode=DATES + 1), "lies outside its range"),
        ("tabulated", TABLE.assign(probability=-1), "not a number of 0 or more"),
        ("tabulated", TABLE.assign(probability=0), "no density above 0"),
        ("tabulated", pd.concat([TABLE, TABLE[:1]]), "two rows for the year"),
        ("tabulated", TABLE.assign(event=""), "names no event"),
        ("tabulated", TRIANGLES, "cannot tell the event"),
    ],
)
def test_bad_densities_are_refused(error, table, message):
    with pytest.raises(InputError, match=message):
        model_from(table, error=error)


def test_residuals_with_exact_dates_are_the_integrated_hazard_of_every_interval():
    found = rescaled_waits(model_of("parkfield"), {"mu": 3.2, "sigma": 0.4})
    expected = -stats.lognorm(0.4, scale=np.exp(3.2)).logsf([24, 20, 21, 12, 32, 38])
    assert found == pytest.approx(expected)


def test_residuals_with_errors_are_those_of_the_stated_dates_predictive_distribution():
    law = DISTRIBUTIONS["lognormal"](**VALUES["lognormal"])
    filtered = exact("triangular", "lognormal")
    expected = []
    for event in range(1, len(DATES)):
        true = DATES[event] + ERRORS[event] * np.linspace(-0.9975, 0.9975, 400)
        weights = DATINGS["triangular"][event](true) if ERRORS[event] else np.ones(400)
        later = law.sf(true[:, None] - filtered.nodes[event - 1]) @ filtered.filtered[event - 1]
        expected.append(-np.log(np.average(later, weights=weights)))
    found = rescaled_waits(model_from(TRIANGLES, error="triangular"), VALUES["lognormal"])
    assert found == pytest.approx(expected, rel=0.03)


def test_the_bundled_wrightwood_record_has_the_maximum_of_separate_quadrature():
    found = maximum_likelihood(model_of("wrightwood", {"model.open_interval": False}), None, Stream(1))
    assert [float(found[name]) for name in ("mu", "sigma")] == pytest.approx([4.4312, 0.4973], abs=0.005)
    assert float(found["log_likelihood"]) == pytest.approx(-74.106, abs=0.01)
