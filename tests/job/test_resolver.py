"""What is chosen for the keys that a job leaves out."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest

import ensemble
from ensemble import InputError, load_job
from ensemble.bundled import DATA
from ensemble.catalog.observations import Limits
from ensemble.job.defaults.events import choose_events
from ensemble.job.resolve import after_failure, resolve
from ensemble.job.writing import job_text
from ensemble.pipeline.following import follower_for
from ensemble.stages.mainshock_backtesting import issues_of
from tests import twins
from tests.studies import study_ways_in

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")


def chosen(events, **keys):
    """Write keys with __ for the dot."""
    settings = {key.replace("__", "."): value for key, value in keys.items()}
    return resolve(load_job({"catalog": {"time_unit": events.time_unit}}, settings), events)


def catalog(count, least=2.0, seed=0, days=10_000, step=0.1):
    rng = np.random.default_rng(seed)
    size = np.round(least + step * np.floor(rng.exponential(0.43, count) / step), 2)
    return twins.catalog_of(np.sort(rng.uniform(0, days, count)), *rng.uniform(10, 11, (2, count)), size)


@pytest.fixture(scope="module")
def improving():
    """Complete from M 2.8 until day 5,000, and then from M 2."""
    events = catalog(9000)
    return events.take((events.time > 5000) | (events.magnitude >= 2.8))


@pytest.mark.parametrize("keys", [{"end": "1986-01-01"}, {"min_magnitude": 6.2, "end": "2020-01-01"}])
def test_the_command_a_job_and_python_give_the_same_bits(keys, tmp_path):
    study_ways_in.assert_alike(DATA / "taiwan-usgs.csv", keys, tmp_path, draws=100, catalogs=500)


def test_the_fit_starts_where_the_catalog_becomes_complete(improving):
    for keys in {"model__incompleteness": False}, {"model__name": "poisson"}, {"catalog__min_magnitude": 2.2}:
        table = chosen(improving, **keys).job.catalog
        assert table.min_magnitude == keys.get("catalog__min_magnitude", 2)
        assert 4900 < table.start < 6000
    assert chosen(improving, catalog__min_magnitude=3).job.catalog.start < 100
    from_the_start = chosen(improving, catalog__start=0, model__incompleteness=False)
    assert from_the_start.job.catalog.min_magnitude == pytest.approx(2.8, abs=0.11)


def test_a_model_of_detection_gets_the_incomplete_years_too(improving):
    table = chosen(improving).job.catalog
    assert (table.min_magnitude, table.start) == (2, improving.time[0])


@pytest.mark.parametrize("step", [0.1, 0.01])
def test_a_complete_catalog_is_fitted_from_its_first_event(step):
    for seed in range(40):
        events = catalog(1200, seed=seed, step=step)
        assert chosen(events, catalog__min_magnitude=2).job.catalog.start == events.time[0]


def choices_while_growing(events, counts):
    limits = [Limits(end=float(events.time[count])) for count in counts]
    choices = [choose_events(events, one, None, None, may_start_later=True) for one in limits]
    return [{each.key: each.value for each in made} for made in choices]


def test_the_choices_hold_while_a_file_grows_by_less_than_double():
    events = catalog(9000, least=1.0, step=0.01)
    fading = np.random.default_rng(1).normal(np.where(events.time < 2500, 2.0, 1.3), 0.2)
    events = events.take(events.magnitude > fading)
    first, *later = choices_while_growing(events, range(1600, 3200, 200))
    assert "catalog.start" in first
    assert all(each == first for each in later)


def test_a_clear_late_loss_of_completeness_raises_the_threshold_before_the_file_has_doubled():
    events = catalog(7000)
    events = events.take((np.arange(7000) < 1700) | (events.magnitude >= 2.7))
    before, after = choices_while_growing(events, [1700, 2300])
    assert before["catalog.min_magnitude"] == 2
    assert after["catalog.min_magnitude"] == pytest.approx(2.7, abs=0.11)


def test_a_file_that_is_cut_at_its_completeness_keeps_its_smallest_events_however_late_they_come():
    events = catalog(700, least=2.03, step=0.01)
    events = replace(events, magnitude=np.append(events.magnitude[:-1], 2.0))
    assert chosen(events).observations.targets == 700


def test_every_model_that_needs_a_complete_catalog_gets_the_same_events(improving):
    models = "poisson", "temporal-etas", "marked", "stress-release", "hierarchical"
    tables = [chosen(improving, model__name=name).job.catalog for name in models]
    tables.append(chosen(improving, model__incompleteness=False).job.catalog)
    assert all(table == tables[0] for table in tables)


def test_no_choice_looks_past_the_issue_time(improving):
    early = improving.take(improving.time < 4000)
    one, other = (chosen(events, catalog__end=4000, forecast={}) for events in (improving, early))
    assert one.job == other.job
    assert one.job.catalog.min_magnitude >= 2.8


def test_the_threshold_is_never_above_a_magnitude_that_the_job_asks_about():
    events = catalog(40_000)
    assert chosen(events).job.catalog.min_magnitude == 2  # however many they are
    assert chosen(events, forecast__magnitudes=[4, 2.2]).job.catalog.min_magnitude == 2
    backtest = {"end": 9500, "magnitudes": 2}
    assert chosen(events, catalog__end=9000, backtest=backtest).job.catalog.min_magnitude == 2
    with pytest.raises(InputError, match=r"has 1\.9, but the catalog is complete only from M 2\b"):
        chosen(events, forecast__magnitudes=[1.9])


def test_neither_placeholders_nor_the_cap_on_events_spoil_the_threshold():
    events = catalog(900)
    for mark in 0.0, -1.0:
        marked = replace(events, magnitude=np.where(np.arange(900) % 3, events.magnitude, mark))
        assert chosen(marked).job.catalog.min_magnitude == 2
    alike = twins.catalog_of(np.arange(16_000.0), magnitude=np.ones(16_000))
    assert chosen(alike).observations.targets == 16_000


def test_the_model_suits_the_columns_and_the_priors():
    time = np.arange(40.0)
    assert chosen(twins.catalog_of(time)).job.model.name == "poisson"
    sized = twins.catalog_of(time, magnitude=3 + time % 5 / 10)
    job = chosen(sized, model={}).job
    assert (job.model.name, job.priors["branching_ratio"].upper) == ("temporal-etas", 1)
    assert chosen(sized, priors__k=0.01).job.priors == {"k": 0.01}
    assert chosen(sized, catalog__gaps=[{"start": 10, "end": 12}]).job.model.name == "poisson"
    assert chosen(catalog(40)).job.model.name == "etas"


def test_a_stated_key_stands_also_after_the_job_is_loaded_again():
    young = catalog(300, days=5)
    assert chosen(young, model__name="etas").job.model.earlier_parent
    job = load_job({"catalog": {"time_unit": "days"}, "model": {"earlier_parent": False}, "forecast": {"cell": 0.1}})
    again = resolve(load_job(job, {"model.taper": False, "seed": 2}), young)
    assert (again.job.model.earlier_parent, again.job.model.incompleteness) == (False, True)
    assert (again.job.forecast.cell, again.job.forecast.catalogs) == (0.1, 10_000)
    assert not {"model.earlier_parent", "forecast.cell"} & {each.key for each in again.choices}


def test_a_simpler_model_is_one_that_can_still_do_the_job():
    def models(**keys):
        resolved = chosen(catalog(100), **keys)
        while resolved := after_failure(resolved, "it failed"):
            yield resolved.job.model.name

    assert list(models()) == ["etas", "temporal-etas"]
    assert list(models(forecast={}, shaking={})) == list(models(model__name="etas")) == ["etas"]
    assert list(models(priors__tau=100)) == list(models(model__taper=True)) == []


def test_default_magnitudes_stop_where_the_model_can_no_longer_be_trusted():
    assert chosen(catalog(100), forecast={}).job.forecast.magnitudes == (2, 3, 4, 5, 6, 7)
    assert chosen(catalog(100), forecast={}, model__name="hierarchical").job.forecast.magnitudes == (2, 3, 4)


def test_long_horizons_get_room_for_their_events():
    table = chosen(catalog(10_000), forecast__horizons="500y").job.forecast
    assert table.max_events > 5 * 500 * 365
    assert table.catalogs < 10_000
    assert chosen(catalog(10_000), forecast={"horizons": "500y", "catalogs": 5000}).job.forecast.keep_catalogs >= 5000


def test_the_saved_job_has_each_reason_and_resolves_to_the_same_job(improving, tmp_path):
    stated = {"catalog.time_unit": "days", "forecast": {}, "fit": {"draws": 50}}
    first = resolve(load_job({}, stated), improving)
    text = job_text(stated, first.choices, tmp_path)
    assert all(each.reason in text for each in first.choices)
    assert {"model.background", "model.max_magnitude"} <= set(first.attrs()["choices"])
    assert resolve(load_job(tomllib.loads(text)), improving).attrs()["job"] == first.attrs()["job"]


def test_the_saved_job_finds_its_files_from_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stated = {"catalog.path": ["a.csv"], "priors.others": {"job": "early.toml"}, "fit.start_from": "s3://bucket/a.zarr"}
    saved = tomllib.loads(job_text(stated, [], tmp_path / "out"))
    assert (saved["catalog"]["path"], saved["priors"]["others"]["job"]) == ("../a.csv", "../early.toml")
    assert saved["fit"]["start_from"] == "s3://bucket/a.zarr"


def test_a_backtest_after_mainshocks_keeps_its_thresholds_open_and_avoids_gaps(tmp_path):
    events = ensemble.read_catalog(DATA / "socal-usgs.csv")
    events = events.take((events.time < np.datetime64("2010-04-05T12")) | (events.time > np.datetime64("2011-04-05")))
    backtest = {"end": "2019-12-01", "mainshocks": {"min_magnitude": 7}}
    resolved = chosen(events, catalog__end="2005-01-01", model__name="aftershocks", backtest=backtest)
    assert "min_magnitude" not in tomllib.loads(job_text({}, resolved.choices, tmp_path))["catalog"]
    follower = follower_for(resolved, None)
    mainshocks = follower.catalog.time[[each.row for each in issues_of(follower, resolved.job.backtest)]]
    assert set(mainshocks.astype("datetime64[D]").astype(str)) == {"2019-07-06"}


def test_a_fit_may_start_from_one_for_which_other_options_were_chosen(tmp_path):
    events, quick = catalog(60, days=40), {"draws": 20, "chains": 1, "workers": 1, "progress": False}
    earlier = ensemble.fit(events, end=20, **quick).save(tmp_path / "earlier.zarr")
    later = ensemble.fit(events, start_from=earlier, **quick)
    assert later["posterior"].equals(ensemble.fit(events, **quick)["posterior"])


def test_missed_events_are_allowed_for_in_the_first_hours_after_a_shock_in_a_long_catalog():
    events = catalog(300)
    events = replace(events, magnitude=np.append(events.magnitude[:-1], 6.0))
    resolved = chosen(events, catalog__min_magnitude=2, catalog__end=events.time[-1] + 0.001)
    detection = resolved.job.model.build(resolved.observations, {}).history.detection
    assert detection.share(np.array([resolved.observations.duration])) < 0.2
