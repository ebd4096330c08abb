"""A time in which the catalog recorded nothing is unobserved, not quiet."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate

import ensemble
from ensemble import InputError, load_job
from ensemble.catalog.gaps import impossible_silences
from ensemble.catalog.observations import Gap
from ensemble.job.resolve import resolve
from tests import twins
from tests.jobs import assert_same_bits
from tests.models.test_etas import build

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
PLAIN = {"name": "etas", "sequences": False, "ruptures": False, "background": "uniform"}


@pytest.fixture(scope="module")
def steady():
    """Ten events a day, with a hole from day 40 to 60, up to day 90."""
    events = ensemble.simulate("poisson", {"mu": 10, "b_value": 1}, start=0, end=90, time_unit="days", min_magnitude=3)
    return events.take((events.time < 40) | (events.time > 60))


def resolved(events, model="poisson", **keys):
    return resolve(load_job({"catalog": {"time_unit": "days", "end": 100} | keys, "model": {"name": model}}), events)


def test_a_hole_and_a_stop_are_found_and_said(steady, client):
    fit = ensemble.fit(steady, "poisson", start=0, end=100, min_magnitude=3, method="mle", client=client)
    gaps = [(each["start"], each["end"]) for each in fit.job["catalog"]["gaps"]]
    assert np.ravel(gaps) == pytest.approx([40, 60, 90, 100], abs=0.5)
    observed_days = gaps[0][0] + gaps[1][0] - gaps[0][1]
    assert fit["mle"]["mu"].item() == pytest.approx(len(steady) / observed_days, rel=1e-4)
    hole, stop = fit.summary()["warnings"]
    assert "no event from" in hole
    assert "stops at 89." in stop


def test_clustered_catalogs_without_gaps_have_no_impossible_silence():
    for seed in range(30):
        values = twins.TRUTH | {"mu": 0.02, "p": 1.3, "k": 0.004, "alpha": 2.0}
        catalog = twins.simulate_etas(values, 3000, np.random.default_rng(seed), shocks=[7.0])
        assert not impossible_silences(catalog.time, 3000.0)


def test_a_stop_is_noticed_sooner_than_a_hole_and_rarely_by_mistake():
    """A Poisson process is silent for 15 mean waits with the probability 3e-7: too often for one of 3,000 holes."""
    time = np.cumsum(np.random.default_rng(0).standard_exponential(3000))
    assert [event for event, _ in impossible_silences(time, time[-1] + 15)] == [2999]
    assert not impossible_silences(np.append(time, time[-1] + 15), time[-1] + 15.1)
    assert not any(impossible_silences(time[:n], time[n]) for n in range(1, 3000, 7))


def test_stated_gaps_replace_the_search_and_drop_their_events(steady):
    assert not resolved(steady, gaps=[]).observations.gaps
    observations = resolved(steady, min_magnitude=3, gaps=[{"start": 10, "end": 20}]).observations
    assert observations.gaps == (Gap(10, 20),)
    assert observations.left_out["in a gap"] == ((steady.time >= 10) & (steady.time < 20)).sum()
    assert (observations.until(15.0).end, observations.until(15.0).lead) == (10, 5)
    with pytest.raises(InputError, match="oldest first"):
        resolved(steady, gaps=[{"start": 10, "end": 20}, {"start": 15, "end": 30}])
    with pytest.raises(InputError, match="no events to fit"):
        resolved(steady, gaps=[{"start": 0, "end": 95}])


def test_a_model_that_cannot_allow_for_a_hole_starts_after_it_unless_told_otherwise(steady):
    observations = resolved(steady, "temporal-etas").observations
    assert observations.lead == pytest.approx(10, abs=0.5)
    assert observations.start == steady.time[steady.time > 50][0]
    assert not observations.doubts
    short_and_late = steady.take((steady.time < 40) | ((steady.time > 60) & (steady.time < 60.6)))
    assert resolved(short_and_late, "temporal-etas", end=60.6).observations.start < 1
    assert "takes that for a quiet time" in resolved(steady, "temporal-etas", start=0).observations.doubts[0]
    with pytest.raises(InputError, match="temporal-etas cannot allow for the gap from 40"):
        resolved(steady, "temporal-etas", gaps=[{"start": 40, "end": 60}])


def test_a_forecast_after_a_stop_is_the_later_part_of_one_from_the_stop(client, tmp_path):
    catalog = twins.simulate_etas(twins.TRUTH, 400, np.random.default_rng(1), shocks=[6.5])
    stop = float(catalog.time[catalog.magnitude.argmax()]) + 0.125
    fixed = {"priors": twins.TRUTH, "region": twins.BOX, "min_magnitude": 3, "method": "mle", "client": client}
    ask = {"catalogs": 20_000, "magnitudes": 3, "cell": 0.5, "client": client}
    whole = ensemble.fit(catalog, PLAIN, end=stop, **fixed).forecast(horizons=["1d", "3d"], **ask)["forecast"]
    stopped = ensemble.fit(catalog, PLAIN, end=stop + 1, gaps=[{"start": stop, "end": stop + 1}], **fixed)
    later = stopped.forecast(horizons="2d", **ask)
    count = later["forecast"]["count"].values[:, 0, 0]
    assert np.array_equal(count, np.diff(whole["count"].values[..., 0]).ravel())
    assert float(later["forecast"]["cell_rate"].sum()) == pytest.approx(count.mean(), rel=0.03)
    assert 0 <= later["simulations"]["time"].min() < later["simulations"]["time"].max() < 2
    assert_same_bits(later.tree, ensemble.open(stopped.save(tmp_path / "s")).forecast(horizons="2d", **ask).tree)


def test_the_likelihood_integrates_around_a_hole_and_its_missed_events_trigger():
    values = twins.TRUTH | {"mu": 1.0}
    whole = twins.observe(twins.simulate_etas(values, 120, np.random.default_rng(2)), 120.0)
    model = build(whole.with_gaps([Gap(50.0, 80.0)]), background="uniform")
    sources = model.history.sources
    missed = sources.take((sources.time > 50) & (sources.time < 80))
    assert 0.5 < missed.weight.sum() / ((whole.time > 50) & (whole.time < 80)).sum() < 2
    amplitude = sources.weight * values["k"] * np.exp(values["alpha"] * sources.excess)
    anywhere = replace(model, history=replace(model.history, rules=model.history.rules._replace(whole_plane=True)))
    expected = sum(
        size * integrate.quad(lambda u: np.exp(u) * twins.decay(np.exp(u) - 0.01, values), *np.log(lags + 0.01))[0]
        for size, time in zip(amplitude, sources.time, strict=True)
        for lags in (np.array([[0, 50], [80, 120]]) - time).clip(0)
    )
    assert anywhere.expected_aftershocks(values) == pytest.approx(expected, rel=1e-5)
    assert model.history.recorded_days == 90


@pytest.mark.parametrize("gaps", [[{"start": 40, "end": 60}], "auto"])
def test_scores_and_backtests_leave_out_a_gap_in_their_window(steady, client, tmp_path, gaps):
    job = {
        "catalog": {"time_unit": "days", "start": 0, "end": 30, "gaps": gaps},
        "model": {"name": "poisson"},
        "priors": {"mu": 10},
        "fit": {"method": "mle"},
        "score": {"end": 89},
        "backtest": {"end": 89, "horizon": "15d", "catalogs": 500},
    }
    result = ensemble.run(job, tmp_path / "s", catalog=steady, client=client)
    # A gap that is found reaches from one event to the next.
    begin, end = (steady.time[steady.time < 40][-1], steady.time[steady.time > 60][0]) if gaps == "auto" else (40, 60)
    assert result["score"]["expected_events"] == pytest.approx(10 * (begin - 30 + 89 - end), rel=1e-4)
    assert result["backtest"]["issue_time"].values.tolist() == [30, 60]
    expected = [10 * (begin - 30), 10 * (75 - end)]
    assert result["backtest"]["expected_count"].values[:, 0] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("gaps", [[{"start": 40, "end": 60}], "auto"])
def test_the_test_of_a_model_that_cannot_allow_for_a_gap_ends_there(steady, gaps):
    catalog = {"time_unit": "days", "start": 0, "end": 30, "gaps": gaps}
    job = load_job({"catalog": catalog, "model": {"name": "temporal-etas"}, "score": {"end": 89}})
    assert resolve(job, steady).job.score.end == pytest.approx(40, abs=0.5)
    assert resolve(job, steady).later.end == pytest.approx(40, abs=0.5)
