"""What an older store lacks, or has too much of. tests/promises/test_stores.py reads all that they hold."""

import numpy as np
import pytest
import xarray as xr

import ensemble
from ensemble import InputError
from ensemble.report import shaking_wording
from ensemble.report.advisory import Advisory
from ensemble.store import migrations
from tests.promises.archives import unpack

QUIET = {"workers": 1, "progress": False}


@pytest.fixture
def opened(tmp_path):
    return lambda name: ensemble.open(unpack(name, tmp_path / name)[0])


@pytest.mark.parametrize("name", ["marked", "marked-0.2.0", "hierarchical-0.2.0"])
def test_a_stored_model_has_every_key_that_the_same_job_records_now(name, opened):
    stored = opened(name).job["model"]
    then = xr.open_datatree(opened(name).path, engine="zarr").attrs["job"]["model"]
    files = {key: then.pop(key) for key in ("faults", "rate_map") if key in then}
    defaults_then = {"background": "counts"} if then["name"] == "marked" else {}
    now = ensemble.load_job({"model": defaults_then | then}).model.model_dump(mode="json", exclude_none=True)
    assert stored == now | files != then | files


def test_the_first_releases_hierarchical_stays_unstabilised_also_once_it_is_saved(opened, tmp_path):
    old = opened("hierarchical")
    for result in (old, ensemble.open(old.save(tmp_path / "saved.zarr"))):
        assert (result.job["model"]["stable"], result["fields"].attrs["stable"]) == (False, 0)


def test_a_fit_of_an_earlier_form_of_etas_is_read_and_exported_but_asks_for_a_refit(opened, tmp_path):
    result = opened("etas-0.2.0")
    assert "sequence_boost" in result.summary()["parameters"]
    assert result.export("csv", tmp_path / "table.csv").stat().st_size
    with pytest.raises(InputError, match=r"had no parameter drift_variance.*run the job again"):
        result.forecast(**QUIET)


def test_older_shaking_says_what_it_left_out_and_its_whole_levels_get_no_numerals(opened):
    summary = opened("etas-0.2.0").summary()
    assert "(intensity 6.0 or more)" in Advisory(summary).shaking()
    assert "VI" not in shaking_wording.shaking_caption(summary)
    said = " ".join(shaking_wording.shaking_sentences(summary))
    assert "left out smaller events" in said
    assert "It adds" not in said


def test_older_dates_get_the_range_of_their_dating(opened):
    """All were dated to a standard deviation of 1 year."""
    dates = opened("renewal")["dates"]
    assert (dates["dating_quantile"] - dates["time"]).values == pytest.approx(np.tile([-1.96, 0, 1.96], (7, 1)))


def test_older_linked_regions_get_their_events_from_the_stored_column():
    events = xr.Dataset({"target": ("event", [False, True, True]), "side": ("event", ["east", "far west", "east"])})
    model = {"name": "stress-release", "regions": "side"}
    risk = xr.Dataset(coords={"region": ["east", "far-west"]})
    migrations.upgrade_groups({"risk": risk, "observed_data": events}, {"job": {"model": model}})
    assert risk["event_region"].values.tolist() == ["far-west", "east"]


def test_the_first_release_kept_no_input_files_and_needs_them_unchanged(opened):
    result = opened("marked")
    result.path.with_name("landers.geojson").write_text("{}")
    with pytest.raises(InputError, match=r"the fit read landers\.geojson"):
        result.forecast(**QUIET)
