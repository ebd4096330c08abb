"""Each stage is keyed on its own inputs."""

import pytest

import ensemble
from ensemble import InputError, load_job
from ensemble.bundled import ROOT
from ensemble.job.load import parse_setting
from ensemble.job.resolve import resolve
from ensemble.pipeline import staging
from ensemble.runtime.cluster import Cluster
from tests.faults import assert_same_files
from tests.jobs import assert_same_bits, without_times

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
FILE = ROOT / "jobs/taiwan.toml"
FIT = {"model": {"name": "poisson"}, "priors": None, "fit": {"draws": 50}, "forecast": None, "score": None}
FORECAST = {"forecast": {"horizons": ["7d"], "catalogs": 300, "cell": 1}}
SCORE = {"score": {"end": "1999-01-01"}}
BACKTEST = {"backtest": {"end": "1998-03-01", "horizon": "30d", "catalogs": 100}}


@pytest.fixture
def ran(monkeypatch):
    """The stages that were computed."""
    calls = []

    def counted(name, function):
        return lambda *arguments: (calls.append(name), function(*arguments))

    monkeypatch.setattr(staging, "fit", counted("fit", staging.fit))
    for name in ("forecast", "score", "backtest"):
        monkeypatch.setitem(staging._STAGES, name, counted(name, staging._STAGES[name]))
    return calls


def run(store, *tables, events=None, **options):
    settings = FIT | {key: value for each in tables for key, value in each.items()}
    staging.run_stages(resolve(load_job(FILE, settings), events), store, Cluster(), **options)
    return ensemble.open(store)


def files(store):
    return {str(each.relative_to(store)): each.read_bytes() for each in store.rglob("*") if each.is_file()}


def test_stages_added_one_by_one_are_each_computed_once_and_equal_a_whole_run(tmp_path, ran):
    for tables in ([], [SCORE], [SCORE, BACKTEST], [SCORE, BACKTEST, FORECAST]):
        grown = run(tmp_path / "grown", *tables)
    assert ran == ["fit", "score", "backtest", "forecast"]
    whole = run(tmp_path / "whole", SCORE, BACKTEST, FORECAST)
    assert_same_bits(grown.tree, whole.tree)
    assert without_times(grown._groups.attrs) == without_times(whole._groups.attrs)


def test_a_changed_forecast_goes_to_a_new_store_without_a_fit_and_the_old_one_stays(tmp_path, ran):
    run(tmp_path / "first.zarr", FORECAST)
    before, longer = files(tmp_path / "first.zarr"), {"forecast.horizons": ["30d"]}
    for tables in ([FORECAST, longer], []):
        with pytest.raises(InputError, match=r"holds another job: forecast.*reuses this one's fit"):
            run(tmp_path / "first.zarr", *tables)
    run(tmp_path / "beside.zarr", FORECAST, longer)
    run(tmp_path / "far/named.zarr", FORECAST, longer, fit_from=tmp_path / "first.zarr")
    assert ran == ["fit", "forecast", "forecast", "forecast"]
    assert files(tmp_path / "first.zarr") == before
    run(tmp_path / "alone/fresh.zarr", FORECAST, longer)
    for name in ("beside.zarr", "far/named.zarr"):
        assert_same_files(tmp_path / name, tmp_path / "alone/fresh.zarr")


def test_only_the_same_undamaged_fit_is_reused(tmp_path, ran):
    first = tmp_path / "first.zarr"
    run(first)
    events = ensemble.read_catalog(load_job(FILE).catalog.path)
    fewer = events.take(events.magnitude != 5.5)
    for name, tables, given, words in [("seed", {"seed": 2}, None, "seed is 1"), ("events", {}, fewer, "events have")]:
        with pytest.raises(InputError, match=f"holds another fit: .*{words}"):
            run(tmp_path / f"{name}.zarr", FORECAST, tables, events=given, fit_from=first)
        run(tmp_path / f"{name}.zarr", FORECAST, tables, events=given)
    run(tmp_path / "again.zarr")  # the very same job is computed, as a check of it would want
    for store in (first, tmp_path / "again.zarr"):
        (store / "posterior/mu/c/0/0").write_bytes(b"")
    run(tmp_path / "damaged.zarr", FORECAST)
    assert ran.count("fit") == 5


def test_events_after_the_fit_matter_only_to_the_stages_that_read_them(tmp_path):
    events = ensemble.read_catalog(load_job(FILE).catalog.path)
    year = events.time.astype("datetime64[Y]").astype(int) + 1970
    run(tmp_path / "s", FORECAST, events=events.take(year < 1998))
    assert run(tmp_path / "s", FORECAST, SCORE).summary()["score"]["events"] > 5
    with pytest.raises(InputError, match="events have changed"):
        run(tmp_path / "s", FORECAST, SCORE, events=events.take((year < 1998) | (events.magnitude > 5)))


def test_a_stage_that_has_not_begun_may_be_changed(tmp_path, ran):
    run(tmp_path / "s", FORECAST, SCORE, stages=["fit"])
    result = run(tmp_path / "s", FORECAST, {"forecast.horizons": ["1d"]})
    assert ran == ["fit", "forecast"]
    assert result.summary()["complete"]
    assert result["forecast"]["horizon"].values.tolist() == ["1d"]


def test_one_stage_may_be_named_without_a_list(client, tmp_path):
    result = ensemble.run(load_job(FILE, FIT | FORECAST), tmp_path / "s", stages="fit", client=client)
    assert result.tree.attrs["stages"] == ["fit"]


def test_removing_a_key_of_an_absent_table_adds_no_stage():
    assert load_job(FILE, {"backtest.refit": None, "model.a.b": None}) == load_job(FILE)
    assert load_job({}, dict([parse_setting("forecast.cell=")])).stages == ["fit"]


@pytest.mark.parametrize("depth", [40, 400, 20_000])
def test_a_deeply_nested_job_is_refused_in_words(tmp_path, depth):
    texts = [
        "seed = " + "[" * depth + "]" * depth,
        "seed = " + "{a=" * depth + "1" + "}" * depth,
        "[a" + ".a" * min(depth, 2000) + "]",
    ]
    for text in texts:
        (tmp_path / "job.toml").write_text(text)
        with pytest.raises(InputError, match="deep"):
            load_job(tmp_path / "job.toml")
    with pytest.raises(InputError, match="deep"):
        load_job({}, dict([parse_setting(texts[0])]))
