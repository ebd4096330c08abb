"""`b_value` and `completeness`. Their estimators are tested in test_magnitudes.py."""

import holoviews as hv
import numpy as np
import pandas as pd
import pytest

import ensemble
from ensemble import InputError
from ensemble.bundled import DATA
from ensemble.catalog.magnitudes import mc_max_curvature
from tests.catalog.test_magnitudes import complete, faded
from tests.twins import catalog_of


def hourly(magnitude):
    return catalog_of(np.arange(len(magnitude)) / 24, magnitude=magnitude)


@pytest.mark.parametrize("method", ["classic", "positive"])
def test_95_percent_of_the_intervals_of_b_hold_the_truth(method):
    events = hourly(complete(np.random.default_rng(0), 150_000, b=1.1))
    runs = ensemble.b_value(events, mc=2.0, method=method).over_time(300)
    assert len(runs) == 500
    assert ((runs["lower"] < 1.1) & (runs["upper"] > 1.1)).mean() == pytest.approx(0.95, abs=0.025)


def test_the_bootstrap_error_of_mc_is_its_scatter_among_catalogs():
    rng = np.random.default_rng(1)
    scatter = np.std([mc_max_curvature(faded(rng, 300), 0.1) for _ in range(400)])
    runs = ensemble.completeness(hourly(faded(rng, 3600)), method="max-curvature").over_time(300)
    assert runs["error"].mean() == pytest.approx(scatter, rel=0.25)
    assert (runs["lower"] <= runs["value"]).all()
    assert (runs["value"] <= runs["upper"]).all()


def test_a_better_network_changes_mc_and_is_not_taken_for_a_change_of_b():
    rng = np.random.default_rng(2)
    magnitude = np.hstack(
        [complete(rng, 2000, mc=3.5), np.zeros(3000), complete(rng, 2000), complete(rng, 2000, b=1.4)]
    )
    b = ensemble.b_value(hourly(magnitude)).over_time(2000)
    assert b["mc"].tolist() == [3.5, 2, 2]
    np.testing.assert_allclose(b["value"], [1, 1, 1.4], atol=0.07)
    np.testing.assert_allclose(b[["start", "end"]] * 24, [[0, 1999], [5000, 6999], [7000, 8999]])
    fixed = ensemble.b_value(hourly(magnitude), mc=3.5).over_time(500)
    assert fixed["events"].sum() == (magnitude >= 3.5).sum()


def test_a_real_catalog_has_the_closed_form_and_the_plots_show_it():
    path = DATA / "taiwan-usgs.csv"
    magnitude = pd.read_csv(path).filter(like="mag").iloc[:, 0].round(1)
    above = magnitude[magnitude >= 4.8]
    b = ensemble.b_value(path, mc=4.8)
    assert (b.events, b.value) == (len(above), pytest.approx(10 * np.log10(1 + 0.1 / (above.mean() - 4.8))))

    cumulative, binned, _, law = b.plot()
    assert cumulative["events"].tolist() == [(magnitude >= each).sum() for each in cumulative["magnitude"]]
    assert binned["events"].tolist() == magnitude.value_counts().sort_index().tolist()
    assert (law["magnitude"][0], law["events"][0]) == (4.8, len(above))
    assert -np.diff(np.log10(law["events"])) / np.diff(law["magnitude"]) == pytest.approx(b.value)
    *_, points = through_time = b.plot_over_time(200)
    assert points["value"].tolist() == b.over_time(200)["value"].tolist()
    hv.render(through_time + ensemble.completeness(path).plot())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda events: ensemble.b_value(events, mc=7), "run from 2 to"),
        (lambda events: ensemble.b_value(events, mc="high"), "Give a magnitude"),
        (lambda events: ensemble.b_value(events, method="postive"), "Did you mean 'positive'"),
        (lambda events: ensemble.b_value(events, step=-0.1), "from 0 to 1"),
        (lambda events: ensemble.b_value(events).over_time("30d"), "number of events"),
        (lambda events: ensemble.completeness(events, method="b-stability"), "no threshold"),
        (lambda events: ensemble.completeness(events, seed=-1), "whole number"),
        (lambda events: ensemble.completeness(hourly([np.nan])), "no magnitudes"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(hourly(complete(np.random.default_rng(3), 20)))
