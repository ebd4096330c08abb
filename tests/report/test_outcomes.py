"""What happened, beside the forecast: against counts taken from the catalog by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ensemble
from ensemble.bundled import ROOT
from ensemble.catalog.region import distances
from ensemble.cli.results import print_summary
from ensemble.report import wording
from ensemble.report.outcomes import outcome_of_probability
from ensemble.scoring.residuals import residual_summary
from tests import twins
from tests.browser import visit
from tests.models.aftershocks.world import NEPAL, NEPAL_ZONE, asia
from tests.stores import run_here

STEADY = np.arange(0.5, 100)
"""One event a day."""


def scored(name, later, unit="days", **catalog):
    """A Poisson forecast for 10, 30 and 100 days, of which 50 are known."""
    per_unit = 365.25 if unit == "years" else 1
    job = {
        "catalog": {"time_unit": unit, "start": 0, "end": 100 / per_unit} | catalog,
        "model": {"name": "poisson"},
        "fit": {"method": "mle"},
        "forecast": {"horizons": ["10d", "30d", "100d"], "catalogs": 20_000, "keep_catalogs": 0},
        "score": {"end": 150 / per_unit},
    }
    events = pd.DataFrame({"time": np.append(STEADY, 100 + np.asarray(later)) / per_unit})
    return run_here(name, ensemble.load_job(job), events)


@pytest.fixture(scope="module")
def too_high():
    return scored("too-high", [1, 2, 3, 40])


def outcomes(summary):
    return [(row.get("observed"), row.get("verdict")) for row in summary["forecast"]["rows"]]


def test_a_forecast_that_was_too_high_says_so_with_its_tail_probability(too_high, capsys):
    summary = too_high.summary()
    assert outcomes(summary) == [(3, "below"), (3, "below"), (None, None)]
    assert summary["forecast"]["rows"][0]["tail_probability"] == pytest.approx(stats.poisson.cdf(3, 10), rel=0.25)
    print_summary(summary)
    printed = capsys.readouterr().out
    assert "outside the forecast's 95% range in 2 of 2 cases" in printed
    assert "3 happened, fewer than in any of the 20,000 simulated catalogs" in printed
    assert printed.count("3 (below)") == 2


def test_the_report_says_it_first_and_marks_it(too_high, tmp_path):
    dots = """[...Bokeh.documents[0].all_models].filter(m => m.glyph?.type == "Scatter")
        .map(m => m.data_source.data).filter(data => data.fill_color?.[0] == "#D55E00").map(data => [...data.x])"""
    with visit(too_high.report(tmp_path / "report.html")) as page:
        assert "fewer than in any" in page.inner_text("#outcome.warning")
        assert "fewer than in any" in page.inner_text(".advisory .doubts")
        assert page.evaluate(dots) == [[3, 3]]
    assert "fewer than in any" in too_high._repr_html_()


@pytest.mark.parametrize("unit", ["days", "years"])
def test_each_horizon_counts_its_own_events(unit):
    summary = scored(f"burst-{unit}", [*np.linspace(0.1, 9.9, 12), *np.linspace(10.1, 29.9, 40), 30.1], unit).summary()
    assert outcomes(summary) == [(12, "within"), (52, "above"), (None, None)]


def test_a_gap_in_the_test_is_not_taken_for_a_quiet_time():
    summary = scored("gap", [*np.arange(0.5, 11), 60], gaps=[{"start": 112, "end": 140}]).summary()
    assert outcomes(summary) == [(10, "within"), (11, None), (None, None)]
    assert not wording.has_missed(summary)
    assert wording.forecast_table(summary).rows[1][-1] == "≥ 11"


@pytest.mark.parametrize("model", ["aftershocks", "reasenberg-jones"])
def test_a_sequence_counts_its_zone_and_no_magnitude_below_its_threshold(model, tmp_path):
    zone = {"center": NEPAL_ZONE["center"], "radius_km": 55}
    job = {
        "catalog": NEPAL,
        "model": {"name": model, "zone": zone},
        "fit": {"chains": 1, "draws": 50},
        "forecast": {"horizons": ["30d"], "magnitudes": [3, 5], "catalogs": 200},
        "score": {"end": "2015-06-01"},
    }
    events = asia()
    summary = run_here(f"outcome-{model}", ensemble.load_job(job), events).summary()
    days = (events.time - np.datetime64(str(NEPAL["end"]).rstrip("Z"))) / np.timedelta64(1, "D")
    km = distances(events.longitude, events.latitude, *zone["center"])
    later = (days >= 0) & (days < 30) & (events.magnitude >= 5)
    assert 0 < np.sum(later & (km < 55)) < np.sum(later & (km < 100))
    assert [row.get("observed") for row in summary["forecast"]["rows"]] == [None, np.sum(later & (km < 55))]
    assert summary["forecast"]["larger_outcomes"]["30d"]["observed"] == 0


@pytest.mark.parametrize(
    ("probability", "happened", "verdict"),
    [(0.02, True, "above"), (0.03, True, "within"), (0.98, False, "below"), (0.97, False, "within")],
)
def test_a_chance_alone_misses_if_it_gave_the_outcome_under_one_in_forty(probability, happened, verdict):
    assert outcome_of_probability(probability, happened=happened)["verdict"] == verdict


def test_a_forecast_of_chances_alone_is_judged_in_words_that_name_no_count_range():
    def said(*cases):
        rows = [
            {"horizon": "1y", "magnitude": magnitude, "probability": chance}
            | outcome_of_probability(chance, happened=came)
            for magnitude, chance, came in cases
        ]
        return wording.outcome_sentences({"forecast": {"rows": rows, "catalogs": 1000}})

    assert said((4, 0.9, True), (6, 0.1, False)) == [
        "What happened had been given a chance of 2.5% or more in all 2 cases that are known."
    ]
    assert said((4, 0.98, False), (5, 0.5, True), (6, 0.01, True))[:3] == [
        "What happened had been given a chance under 2.5% in 2 of 3 cases.",
        "Within 1 year, the chance of an event of M ≥ 6 was 1.0%, and one came.",
        "Within 1 year, the chance of an event of M ≥ 4 was 98%, and none came.",
    ]


def residuals_of(rescaled):
    columns = {"time": ("event", np.arange(len(rescaled), dtype=float)), "rescaled_time": ("event", rescaled)}
    return residual_summary(xr.Dataset(columns, attrs={"ks_distance": 0.1, "ks_p_value": 0.5}))


def test_the_residuals_of_a_right_model_fail_each_check_one_time_in_twenty():
    rng = np.random.default_rng(0)
    checks = pd.DataFrame([residuals_of(rng.exponential(size=1000).cumsum()) for _ in range(1500)])
    assert checks[["outside", "total_outside"]].mean().tolist() == pytest.approx([0.047, 0.047], abs=0.016)


def test_residuals_outside_their_band_get_a_sentence(too_high):
    def said(summary):
        return " ".join(wording.residual_sentences(summary))

    assert "band" not in said(too_high.summary())
    # A quarter of the events come in the first half, so a steady rate has 50 too many by then.
    times = np.append(np.linspace(1, 100, 50), np.linspace(100.5, 199.9, 150))
    window = {"time_unit": "days", "start": 0, "end": 200}
    job = {"catalog": window, "model": {"name": "poisson"}, "fit": {"method": "mle"}}
    summary = run_here("speeding", ensemble.load_job(job), twins.catalog_of(times)).summary()
    assert summary["residuals"]["largest_departure"] == pytest.approx(-50, abs=2)
    assert "leave their 95% band: at day 100 " in said(summary)
    assert "expects 200 events where the residuals count 100" in said(
        {"residuals": residuals_of(np.arange(2.0, 201, 2))}
    )


def test_a_window_without_events_is_an_outcome_too(tmp_path, capsys):
    result = scored("quiet", [60], gaps=[])
    summary = result.summary()
    assert outcomes(summary) == [(0, "below"), (0, "below"), (None, None)]
    assert summary["score"] == {"events": 0, "expected_events": pytest.approx(50, rel=1e-3)}
    print_summary(summary)
    assert "No event followed" in capsys.readouterr().out
    assert "No event followed" in result.report(tmp_path / "report.html").read_text()


def test_a_file_that_stops_is_not_taken_for_a_quiet_window():
    with pytest.raises(ensemble.InputError, match="end of the file"):
        scored("stopped", [])
    with pytest.raises(ensemble.InputError, match="lies in a gap"):
        scored("mistyped", [90_000])


@pytest.mark.parametrize(
    "model", ["etas", "marked", "temporal-etas", "stress-release", "renewal", "aftershocks", "reasenberg-jones"]
)
def test_every_model_scores_a_window_without_events(model):
    """A week after the Hector Mine earthquake."""
    job = {
        "catalog": {"path": ROOT / "data/socal-usgs.csv", "min_magnitude": 5, "end": "1999-10-23"},
        "model": {"name": model},
        "fit": {"chains": 1, "draws": 50} if model in ("aftershocks", "reasenberg-jones") else {"method": "mle"},
        "forecast": {"horizons": ["1d"], "magnitudes": [5], "catalogs": 200},
        "score": {"end": "1999-10-25"},
    }
    summary = run_here(f"quiet-{model}", ensemble.load_job(job)).summary()
    assert outcomes(summary) == [(0, "within")]
    assert model == "reasenberg-jones" or 0 < summary["score"]["expected_events"] < 5
