"""Episodes of `etas`, and the forecast of a swarm by the command and by a watch."""

import json
import math
import tomllib
from datetime import timedelta

import numpy as np
import pytest

import ensemble
from ensemble import InputError, load_job
from ensemble.catalog.circle import Circle
from ensemble.job.resolve import resolve
from ensemble.job.sequence import resolve_sequence
from ensemble.models.triggered.episodes import Episode, rises, sentences
from ensemble.report.advisory import Advisory
from ensemble.report.phrases import load_phrases
from tests.exports.usgs_specification import assert_follows_the_specification
from tests.watch.agency import Event
from tests.watch.desk import ORIGIN, Desk, as_text
from tests.watch.sites import SMALL, issues_in, record_of, text_of


def test_a_rise_runs_from_the_first_fast_event_to_the_last():
    expected = np.array([1.0] * 20 + [0.2] * 30 + [1.0] * 60)
    (rise,) = rises(np.arange(110) / 1000, expected, 0.11)
    assert rise == (20, 50, pytest.approx(30 * (math.log(2) - 0.2)), False)


def test_a_rise_is_under_way_until_the_expected_events_fail_to_come():
    time = np.arange(31) / 100
    for last_wait, days, is_open in (1.0, 0.5, True), (1.0, 2.0, False), (20.0, 0.5, False):
        (rise,) = rises(time, np.append(np.full(30, 0.2), last_wait), days)
        assert rise.is_open is is_open


def test_steady_events_rise_no_more_often_than_pages_bound_allows():
    waits = np.random.default_rng(1).standard_exponential(100_000)
    heights = np.array([each.height for each in rises(np.zeros(len(waits)), waits, 0.0)])
    assert 0 < (heights >= 6).sum() < len(waits) * math.exp(-6) / 2


def test_the_words_give_the_pace_and_the_lengths_of_earlier_episodes():
    earlier = [Episode(0.0, days, 20, 5.0, 3.0, True, False) for days in (0.25, 3.0, 40.0)]
    assert not sentences(earlier, 2.0)
    assert sentences([*earlier, Episode(50.0, 50.125, 31, 12.0, 3.0, True, True)], 2.0) == [
        "A swarm is under way: in the last 3 hours, 31 earthquakes of magnitude 2 or more have come, 2.5 times as fast "
        "as triggering explains. The 3 earlier episodes of that kind lasted from 6 hours to 40 days, with a median of "
        "3 days."
    ]


def swarm():
    """A quiet year; then 16 events an hour, from four hours before the M 4 at ORIGIN until a day after it."""
    rng = np.random.default_rng(3)
    hours = np.append(np.sort(rng.uniform(-9000, -200, 80)), np.arange(-64, 400) / 16)
    spread = np.where(hours < -100, 0.06, 0.01)
    longitude, latitude = np.array([[30], [38]]) + spread * rng.standard_normal((2, len(hours)))
    magnitude = np.where(hours == 0, 4.0, (2 + np.floor(rng.exponential(4.3, len(hours))) / 10).clip(max=3.8))
    rows = np.array([hours, longitude, latitude, magnitude]).T.round(4).tolist()
    return [Event(f"e{n}", ORIGIN + timedelta(hours=hour), *rest) for n, (hour, *rest) in enumerate(rows)]


def until(minutes):
    return [each for each in swarm() if each.time < ORIGIN + timedelta(minutes=minutes)]


@pytest.fixture
def keys(tmp_path):
    (tmp_path / "events.csv").write_text(as_text(until(60)))
    return {"catalog.path": tmp_path / "events.csv"}


def test_a_swarm_gets_etas_unless_a_model_is_named(keys):
    stated, resolved = resolve_sequence(keys | {"catalog.mainshock": "e144", "forecast.magnitudes": [1, 3]})
    assert (resolved.job.model.name, resolved.job.forecast.magnitudes) == ("etas", (3,))
    assert "swarm" in next(each.reason for each in resolved.choices if each.key == "model.name")
    assert not {"model.name", "catalog.mainshock"} & stated.keys()
    for name in "aftershocks", "reasenberg-jones":
        assert resolve_sequence(keys | {"model.name": name})[1].job.model.name == name


def test_the_circle_of_a_swarm_must_hold_its_largest_event(keys):
    for center, largest in ([38, 30], ORIGIN), ([30, 38], ORIGIN + timedelta(minutes=1)), ([30, 38], 5.0):
        table = {"largest": largest, "center": center, "radius_km": 10}
        resolved = resolve(load_job({}, keys | {"model.swarm": table}))
        with pytest.raises(InputError, match="no selected event in the circle"):
            resolved.job.model.build(resolved.observations, {})


@pytest.mark.slow
def test_a_watch_names_a_swarm_forecasts_it_and_scores_it(tmp_path):
    desk = Desk(tmp_path, trigger_magnitude=4.0, schedule=["1h"], job_keys=SMALL | {"forecast.magnitudes": [2, 3]})
    assert desk.poll(60, until(60))
    assert desk.poll(1600, [*swarm(), Event("far", ORIGIN + timedelta(minutes=1590), 20, 40, 3.0)])
    issue = issues_in(desk.site)[0]
    record, store = record_of(issue), ensemble.open(issue / "forecast.zarr")
    words = text_of(issue / "report.html")
    assert record["model"] == "etas"
    assert "This is a swarm" in " ".join(record["advisory"])
    assert "A swarm is under way: in the last 5 hours, 80 earthquakes" in words
    assert "less frequent" not in words
    assert "15 further earthquakes of magnitude" in words
    assert "as large as the mainshock" not in words
    (template := tmp_path / "es.toml").write_text('aftershocks = "{count} sismos."', encoding="utf-8")
    assert "15 sismos." in Advisory(store.summary(), load_phrases(template)).paragraphs()[0]

    drift = store["drift"]
    assert drift["episode_start"].values.tolist() == [np.datetime64(ORIGIN - timedelta(hours=4), "us").item()]
    assert (drift["events"].item(), drift["largest_magnitude"].item(), drift["is_swarm"].item()) == (80, 4.0, True)
    assert ((drift["lower"] < drift["factor"]) & (drift["factor"] < drift["upper"])).all()
    assert store.summary()["sequence"]["aftershocks"] == 15
    assert store.summary()["sequence"]["days_since"] == pytest.approx(1 / 24)

    document = json.loads((issue / "forecast.json").read_text())
    assert_follows_the_specification(document)
    assert document["model"]["parameters"].items() >= {"magMain": 4.0, "regionRadius": 10.0}.items()
    score = record_of(issue.parent)["scores"][issue.name]["1d"]
    zone = Circle(*record["target"]["zone"])
    assert score["observed"] == sum(zone.contains(each.longitude, each.latitude) for each in swarm()[len(until(60)) :])
    assert score["model"]["in_95_range"] == 1
    assert score["model"]["crps"] < score["baseline"]["crps"]

    assert "# a swarm" in (issue / "job.toml").read_text()
    assert "mainshock" not in tomllib.loads((issue / "job.toml").read_text())["catalog"]
    again = resolve(load_job(issue / "job.toml")).attrs()
    assert again["catalog_checksum"] == store.tree.attrs["catalog_checksum"]
    assert again["job"] == json.loads(store.tree.attrs["job"])
