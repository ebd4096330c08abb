"""[shaking] in whole runs."""

import csv
import json
import math
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tracemalloc
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

import ensemble
from ensemble import InputError, load_job
from ensemble.bundled import ROOT
from ensemble.forecast.stored import StoredForecast
from ensemble.job.resolve import resolve
from ensemble.pipeline import blending
from ensemble.pipeline.staging import run_stages
from ensemble.report.shaking import intensity_name
from ensemble.runtime.cluster import Cluster, open_cluster
from ensemble.shaking import blocks, exceedance, sampling
from ensemble.shaking.ground_motion import MODELS
from ensemble.shaking.recomputation import with_level
from tests.browser import visit
from tests.faults import assert_same_files, truncate
from tests.jobs import assert_same_bits
from tests.shaking.made import (
    BOORE,
    forecast_of,
    lognormal_tail,
    moments,
    range_and_bearing,
)
from tests.store.saving import assert_saves_as_netcdf_and_zarr

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
ODD_NAMES = ["=HYPERLINK(1)", "</script><b id=bold>", "007", "NA", "Nukuʻalofa, west"]
SITES = [
    {"name": name, "longitude": 179.6 + 0.2 * n - 360 * (n > 2), "latitude": -17} for n, name in enumerate(ODD_NAMES)
]
RATE, B_VALUE, BOX = 2.0, 1.0, [179, -179, -18, -16]


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A uniform Poisson model in a box across the dateline."""
    values = {"mu": RATE, "b_value": B_VALUE}
    events = ensemble.simulate("poisson", values, region=BOX, start="2020-01-01", end="2020-03-01", min_magnitude=4)
    path = tmp_path_factory.mktemp("events") / "events.csv"
    events.to_dataframe().to_csv(path, index=False)

    def with_settings(**settings):
        tables = {
            "catalog": {"path": path, "min_magnitude": 4, "magnitude_step": 0.1, "region": BOX, "end": "2020-03-01"},
            "model": {"name": "poisson", "background": "uniform", "max_magnitude": 7},
            "priors": {"b_value": B_VALUE},
            "fit": {"method": "mle"},
            "forecast": {"horizons": ["1d", "7d"], "magnitudes": [4, 6], "cell": 0.25, "catalogs": 4010},
            "shaking": {"sites": SITES, "ground_motion": BOORE},
        }
        return load_job(tables, {key.replace("__", "."): value for key, value in settings.items()})

    return with_settings


def run(job, store, cluster=None):
    run_stages(resolve(job), store, cluster or Cluster())
    return ensemble.open(store)


@pytest.fixture(scope="module")
def unshaken(job, tmp_path_factory):
    """Gives copies of a store that lacks only the shaking."""
    store = run(job(shaking=None), tmp_path_factory.mktemp("unshaken") / "s.zarr").path
    return lambda: shutil.copytree(store, tmp_path_factory.mktemp("copy") / "s.zarr")


@pytest.fixture(scope="module")
def result(job, unshaken):
    return run(job(), unshaken())


@pytest.fixture(scope="module")
def many(job, tmp_path_factory):
    keys = dict(shaking__measure="pga", shaking__levels=[0.01, 0.05, 0.2], shaking__finite_ruptures=False)
    keys["shaking__vs30"] = 760
    return run(
        job(forecast__catalogs=40_000, forecast__keep_catalogs=40_000, **keys),
        tmp_path_factory.mktemp("many") / "s.zarr",
    )


def test_a_poisson_model_gives_the_classical_hazard_integral(many):
    """From M 3, and over the box and half its width around it, in which the rate is taken to be the same."""
    group = many["shaking"].compute()
    levels = group["level"].values

    nodes = np.arange(3, 7.3, 0.25), np.linspace(0, math.log(600), 40)
    law_at = RegularGridInterpolator(
        nodes, [[moments(BOORE, "pga", m, r) for r in np.expm1(nodes[1])] for m in nodes[0]]
    )
    magnitudes, ln_distances = 3.025 + np.arange(81) / 20, np.linspace(0, math.log(600), 1000)
    law = law_at((magnitudes, ln_distances[:, None]))
    shares = 10 ** (-B_VALUE * magnitudes) / (10 ** (-B_VALUE * magnitudes[magnitudes > 3.95])).sum()
    by_distance = [lognormal_tail(law[..., 0], law[..., 1], level) @ shares for level in levels]
    east, north = (each.ravel() for each in np.meshgrid(*[(np.arange(200) + 0.5) / 50 - 1] * 2))
    beyond = np.hypot(east - east.clip(0, 2), north - north.clip(0, 2))
    east, north, inside = east[beyond < 1], north[beyond < 1], beyond[beyond < 1] == 0
    areas = np.cos(np.radians(north - 18)) / np.cos(np.radians(north[inside] - 18)).sum()

    def hazard(longitude, latitude):
        ln_distance = np.log1p(range_and_bearing(longitude, latitude, 179 + east, north - 18)[0])
        share = [areas @ np.interp(ln_distance, ln_distances, each) for each in by_distance]
        return -np.expm1(-many["mle"]["mu"].item() * np.outer([1, 7], share))

    places = [("site", group.isel(site=n), SITES[n]["longitude"], -17) for n in (0, 2, 4)]
    places += [("cell", group.sel(longitude=x, latitude=y), x, y) for x, y in ((179.125, -17.875), (180.375, -16.625))]
    expected = np.array([hazard(x, y) for *_, x, y in places])
    found, error = (np.array([at[f"{kind}_probability{end}"] for kind, at, *_ in places]) for end in ("", "_error"))
    scores = (found - expected) / error
    print(
        f"largest z {np.abs(scores).max():.2f}, rms {np.sqrt(np.mean(scores**2)):.2f}, {(error / expected).min():.4f}"
    )
    assert np.abs(scores).max() < 3.5
    assert 0.3 < np.sqrt(np.mean(scores**2)) < 1.6
    assert (error / expected).min() < 0.005


def test_memory_does_not_grow_with_the_catalogs(many):
    peaks = []
    for catalogs in (4000, 20_000):
        tracemalloc.start()
        many.shaking_at(180, -17, measure="pga", levels=0.1, catalogs=catalogs, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.045 * many["simulations"].nbytes


def test_a_new_site_gets_what_the_job_would_have_given_it(result):
    stored = result["shaking"].isel(site=4)
    answer = result.shaking_at(SITES[4]["longitude"], -17)
    for name in ("probability", "probability_error", "ten_percent_level"):
        assert answer[name].values.tobytes() == stored[f"site_{name}"].values.tobytes()
    assert result.shaking_at(180, -17, vs30=760)["probability"].min() < result.shaking_at(180, -17)["probability"].min()
    assert result.shaking_at(180, -17, measure="pgv")["level"].values.tolist() == [5, 10, 20]
    for keys, words in [({"vs30": 0.76}, "Give m/s"), ({"level": 6}, "Did you mean 'levels'")]:
        with pytest.raises(InputError, match=words):
            result.shaking_at(180, -17, **keys)
    with pytest.raises(InputError, match="latitude"):
        result.shaking_at(-17, 180)


@pytest.mark.slow
def test_two_workers_give_the_same_files_whether_or_not_they_see_the_store(job, unshaken, result, monkeypatch):
    with open_cluster(workers=2, quiet=True) as cluster:
        assert_same_files(run(job(), unshaken(), cluster).path, result.path)
        monkeypatch.setattr(blocks, "is_held", lambda *_: False)
        monkeypatch.setattr(blocks, "_BLOCKS_SENT_AT_ONCE", 2)
        assert_same_files(run(job(), unshaken(), cluster).path, result.path)


PROGRAM = """
import os, pickle, signal, sys
import ensemble
from ensemble.shaking import blocks
from ensemble.store.store import Store

def save_and_die(store, name, arrays, save=Store.save):
    save(store, name, arrays)
    if name == "shaking" and sum(terms for _, terms in arrays["spans"]) == 2:
        os.kill(os.getpid(), signal.SIGKILL)

job = pickle.load(sys.stdin.buffer)
ensemble.run(job, sys.argv[1], workers=1, progress=False)
Store.save, blocks.SAVE_SECONDS = save_and_die, 0
ensemble.run(job, sys.argv[2], workers=1, progress=False)
"""
IS_X86 = os.uname().machine == "x86_64"


@pytest.fixture(scope="module")
def of_another_process(job, unshaken):
    """A store that it finished, and one in which it was killed. On an x86 it imitates an older processor."""
    from numpy._core._multiarray_umath import __cpu_dispatch__

    older = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+avx,+fma"}
    older["NPY_DISABLE_CPU_FEATURES"] = " ".join(__cpu_dispatch__)
    stores, environment = (unshaken(), unshaken()), os.environ | (older if IS_X86 else {})
    ended = subprocess.run([sys.executable, "-c", PROGRAM, *stores], input=pickle.dumps(job()), env=environment)
    assert ended.returncode == -signal.SIGKILL
    return stores


@pytest.mark.slow
def test_a_killed_run_continues_to_the_same_files(job, result, of_another_process, monkeypatch):
    _, store = of_another_process
    assert "shaking" not in ensemble.open(store).summary()
    done, block_sums = [], blocks.block_sums
    monkeypatch.setattr(blocks, "block_sums", lambda *task: done.append(task[-1].catalogs.start) or block_sums(*task))
    assert_same_files(run(job(), store).path, result.path)
    assert done == [2000, 3000, 4000]


@pytest.mark.skipif(not IS_X86, reason="the processor that is imitated is an x86")
@pytest.mark.slow
def test_another_processor_gives_the_same_bits(result, of_another_process):
    assert_same_bits(ensemble.open(of_another_process[0]).tree, result.tree)


def test_shaking_is_made_again_when_its_forecast_grows_or_it_is_damaged(job, result, tmp_path):
    """`result` gained its shaking after its forecast, and this store has both from the start."""
    store = tmp_path / "s.zarr"
    assert run(job(forecast__catalogs=500), store)["shaking"].attrs["catalogs"] == 500
    assert_same_bits(run(job(), store).tree, result.tree)
    truncate(store / "shaking/cell_probability/c/0/0/0/0")
    assert_same_bits(run(job(), store).tree, result.tree)
    with pytest.raises(InputError, match=r"shaking\.vs30 is not set there and 400\.0 here"):
        run(job(shaking__vs30=400), store)


def test_the_defaults_follow_the_place(job, unshaken):
    result = run(job(shaking={"catalogs": 200}), unshaken())
    summary = result.summary()["shaking"]
    assert (summary["tectonic_setting"], summary["ground_motion"]) == ("active", MODELS[BOORE].citation)
    assert summary["vs30_ranges"] == {"typical": [400, 400]}
    assert {"Labasa", "Suva"} <= {site["name"] for site in summary["sites"]}
    assert (summary["levels"], summary["min_magnitude"]) == ([4.5, 5.5, 6.5], 4)
    assert any("no depths" in each for each in summary["caveats"])


def test_large_catalogs_are_fewer_unless_the_job_says_how_many():
    forecast = forecast_of([1200] * 3000, magnitude=0)
    for asked, used in ((None, 2000), (2500, 2500), (9999, 3000)):
        assert blocks.kept_blocks(forecast.tree["simulations"], asked).first_catalog[-1] == used


def test_a_costly_map_is_that_of_the_first_catalogs_while_sites_have_them_all(job, unshaken, result, monkeypatch):
    monkeypatch.setattr(sampling, "_PAIRS_PER_CATALOG", 1)
    monkeypatch.setattr(sampling, "MAP_NOISE", 0)
    monkeypatch.setattr(sampling, "_LEAST_ON_MAPS", 0)
    found, find = [], exceedance.unsimulated_events
    # Both runs get what the first finds of the unsimulated events.
    monkeypatch.setattr(exceedance, "unsimulated_events", lambda *given: found.append(find(*given)) or found[0])
    cheap, first = (run(each, unshaken())["shaking"] for each in (job(), job(shaking__catalogs=500)))
    assert (cheap.attrs["catalogs"], cheap.attrs["map_catalogs"]) == (4010, 500)
    assert np.array_equal(cheap["site_probability"], result["shaking"]["site_probability"])
    for name in ("cell_probability", "cell_probability_error"):
        assert cheap[name].values == pytest.approx(first[name].values, rel=0.1)


def test_a_forecast_without_sites_has_maps_and_exports(job, unshaken, tmp_path, command):
    result = run(job(shaking__sites=[], shaking__measure="pga", shaking__catalogs=20), unshaken())
    assert "no town or other site" in result.report().read_text()
    assert command("summary", result.path)[0] == 0
    for name in ("csv", "geojson", "netcdf"):
        result.export(name, tmp_path / name)


def test_a_vs30_outside_the_range_is_counted_and_a_site_whose_coordinates_have_slipped_is_named(job, unshaken):
    unsigned = {"name": "Unsigned", "longitude": 179.6, "latitude": 17}
    sites = [SITES[0] | {"vs30": 2000}, SITES[1] | {"latitude": -21}, unsigned]
    result = run(job(shaking__sites=sites, shaking__catalogs=50), unshaken())
    assert result["shaking"]["site_vs30"].values.tolist() == [2000, 400, 400]
    warned = " ".join(result.summary()["warnings"])
    assert "At 1 of 67 places, Vs30 is outside the 150 to 1,500" in warned
    assert "has 1 over 1,000 km from the region, such as 'Unsigned'" in warned


def test_files_of_sites_and_vs30_are_found_beside_the_job_and_their_changes_noticed(job, unshaken, tmp_path):
    pd.DataFrame(SITES).to_csv(tmp_path / "sites.csv", index=False)
    cells = [(x, y, 400 if x > 0 else 760) for x in (179.25, 179.75, -179.75) for y in np.arange(-17.75, -16, 0.5)]
    pd.DataFrame(cells, columns=["lon", "lat", "Vs30"]).to_csv(tmp_path / "vs30.csv", index=False)
    (tmp_path / "job.toml").write_text('[forecast]\n[shaking]\nsites = "sites.csv"\nvs30 = "vs30.csv"')
    settings = job(shaking=load_job(tmp_path / "job.toml").shaking.model_dump(), shaking__catalogs=50)
    result = run(settings, unshaken())
    assert result["shaking"]["site"].values.tolist() == ODD_NAMES
    assert result["shaking"]["cell_vs30"].values[0].tolist() == [400] * 4 + [760] * 3 + [
        400
    ]  # the last lies beyond the file
    assert result.shaking_at(179.3, -17)["vs30"] == 400
    (tmp_path / "sites.csv").write_text("name,longitude,latitude\nA,180,-17\n")
    with pytest.raises(InputError, match=r"shaking\.sites is sites\.csv"):
        run(settings, result.path)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"shaking__ground_motion": "Boore2014"}, "Known: AbrahamsonGregorAddo2016, "),
        ({"shaking__ground_motion": [BOORE, BOORE]}, "twice"),
        ({"shaking__ground_motion": [{"name": BOORE, "weight": 0}]}, "weight: it should be greater than 0"),
        ({"shaking__ground_motion": "TavakoliPezeshk05", "shaking__measure": "sa", "shaking__period": 5}, "up to 4 s"),
        ({"shaking__measure": "pgd"}, "'mmi', 'pga', 'pgv' or 'sa'"),
        ({"shaking__measure": "sa"}, "needs a period"),
        ({"shaking__period": 1}, "period is for spectral acceleration"),
        ({"shaking__levels": range(10**12)}, "over 64 levels"),
        ({"shaking__sites": [SITES[0]] * 100_001}, "over 100,000 sites"),
        ({"shaking__levels": [0.1]}, "intensity from 1 to 12"),
        ({"shaking__vs30": 0.76}, "shaking.vs30: 0.76 is no Vs30"),
        ({"shaking__vs30": [400, 500]}, "give a number in m/s"),
        ({"shaking__vs30": "absent.csv"}, "absent.csv: no such file"),
        ({"shaking__sites": "absent.csv"}, "absent.csv: no such file"),
        ({"shaking__sites": ["Suva"]}, "give a CSV file, or a list of"),
        ({"shaking__sites": [SITES[0]] * 2}, "2 sites are named"),
        ({"shaking__sites": [{"name": "A", "longitude": 35, "latitude": -117}]}, "shaking.sites.latitude"),
        ({"shaking__sites": [{"name": "A", "lon": 35, "latitude": 1}]}, "Did you mean 'longitude'"),
        ({"forecast__keep_catalogs": 0}, "Raise forecast.keep_catalogs"),
        ({"model__background": "none"}, "needs simulated events with places"),
        ({"forecast": None, "shaking": {}}, r"Add \[forecast\]"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(job, tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        run(job(**settings), tmp_path / "s.zarr")
    assert not list(tmp_path.iterdir())


def test_the_main_job_has_shaking_and_loses_it_with_its_forecast():
    assert load_job(ROOT / "jobs/socal.toml").stages == ["fit", "forecast", "shaking", "score"]
    assert load_job(ROOT / "jobs/socal.toml", {"forecast": None}).stages == ["fit", "score"]


def test_the_exports_hold_the_shaking_of_the_store(result, tmp_path):
    group = result["shaking"].compute()
    week = group.sel(horizon="7d")
    with result.export("csv", tmp_path / "s.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["level"] == "5.5" and row["horizon"] == "7d"]
    assert [row["site"] for row in rows] == ["'" + ODD_NAMES[0], *ODD_NAMES[1:]]
    assert [float(row["shaking_probability"]) for row in rows] == week["site_probability"].sel(
        level=5.5
    ).values.tolist()

    features = json.loads(result.export("geojson", tmp_path / "s.json").read_text())["features"]
    expected = [
        *week["cell_probability"].sel(level=6.5).values.ravel(),
        *week["site_probability"].sel(level=6.5).values,
    ]
    assert [each["properties"]["probability_mmi6.5"] for each in features] == expected
    assert [each["properties"]["site"] for each in features[64:]] == ODD_NAMES

    with xr.open_dataset(result.export("netcdf", tmp_path / "s.nc", horizon="7d")) as file:
        assert file["shaking_site"].values.tolist() == ODD_NAMES
        assert np.array_equal(file["shaking_cell_probability"][0], week["cell_probability"])
        assert file.attrs["shaking_ground_motion"] == "Boore et al. (2014)"
    assert_saves_as_netcdf_and_zarr(result.path, tmp_path, engines=["netcdf4"])


def test_the_event_set_has_every_kept_event_of_the_horizon(result, tmp_path):
    events = pd.read_csv(result.export("event-set", tmp_path / "set.csv", horizon="1d"), parse_dates=["datetime"])
    assert list(events)[:5] == ["longitude", "latitude", "magnitude", "datetime", "catalog_id"]
    counts = result["forecast"]["count"].sel(horizon="1d").values
    assert np.bincount(events["catalog_id"], minlength=4010).tolist() == counts[:, 0].tolist()
    assert (events["magnitude"] >= 6).sum() == counts[:, 1].sum()
    assert events["datetime"].between("2020-03-01", "2020-03-02", inclusive="left").all()
    assert events["longitude"].abs().between(179, 180).all()


SHOWN = (
    """[...Bokeh.documents[0].all_models].find(m => m.glyph?.color_mapper?.high == 10.5).data_source.data.image[0]"""
)


def test_the_report_keeps_names_as_text_and_its_selector_changes_the_map(result, tmp_path):
    level = result["shaking"]["cell_ten_percent_level"].values[:, 3, 3]
    with visit(result.report(tmp_path / "report.html")) as page:
        text = page.inner_text("body")
        assert all(name in text for name in ODD_NAMES)
        assert page.locator("#bold").count() == 0
        assert "chance of damaging shaking (intensity VI or more)" in text
        assert "events of M ≥ 4 " in text
        assert "smaller events from M 3, and the events within 300 km" in text
        assert "Vs30 is 400 m/s, as is typical" in text
        assert page.evaluate(f"{SHOWN}[27]") == pytest.approx(level[1])
        page.get_by_label("Time ahead").first.select_option("1 day")
        page.wait_for_function(f"Math.abs({SHOWN}[27] - {level[0]}) < 1e-5")


def test_the_plots_have_towns(result):
    import holoviews as hv

    for plot in (result.plot.shaking("7d"), result.plot.shaking("1d", 6), result.plot.map("7d", 4)):
        assert "Labasa" in hv.render(plot).select_one({"name": "towns"}).data["name"]
    with pytest.raises(InputError, match="intensity from 1 to 12"):
        result.plot.shaking(level=13)


def test_a_level_that_the_store_lacks_is_what_the_job_would_have_given(job, unshaken, result):
    whole = run(job(shaking__levels=6), unshaken())
    tree, level = with_level(StoredForecast(result._groups, "a test"), 6)
    assert (level, with_level(StoredForecast(result._groups, "a test"), "VI")[1]) == (6, 5.5)
    assert np.array_equal(tree["shaking"]["cell_probability"], whole["shaking"]["cell_probability"])


def test_a_blend_has_the_shaking_of_its_members_by_their_weights(job, result, tmp_path):
    other = run(job(priors__mu=RATE / 4), tmp_path / "quiet.zarr")
    trees = {"a": result._groups, "b": other._groups}
    with mock.patch.object(blending, "_weights", return_value=np.array([0.3, 0.7])):
        blending.blend(trees, tmp_path / "blend.zarr", by="evidence", records=trees, overwrite=False)
    blend = ensemble.open(tmp_path / "blend.zarr")
    found, one, two = (each["shaking"]["site_probability"].values[-1, 0] for each in (blend, result, other))
    assert found == pytest.approx(0.3 * one + 0.7 * two, rel=0.12)
    assert blend.summary()["shaking"]["levels"] == [4.5, 5.5, 6.5]


def test_numerals_are_a_shakemaps():
    assert [intensity_name(each) for each in (5.49, 5.5, 6.49)] == ["moderate (V)", "strong (VI)", "strong (VI)"]


def test_a_swarm_beyond_the_edge_shakes_the_town_beside_it_and_a_change_to_it_is_noticed(job, tmp_path):
    events = pd.read_csv(job().catalog.path[0])
    swarm = events.assign(longitude=178.85, latitude=-17.0)
    pd.concat([events, swarm]).to_csv(tmp_path / "wide.csv", index=False)
    keys = dict(shaking=None, model__background="smoothed", forecast__catalogs=500)
    narrow, wide = (
        run(job(**keys), tmp_path / "a.zarr"),
        run(job(catalog__path=tmp_path / "wide.csv", **keys), tmp_path / "b.zarr"),
    )
    assert "surroundings" not in narrow.tree
    assert wide["surroundings"].sizes["event"] == len(swarm)
    without, with_swarm = (each.shaking_at(179.02, -17)["probability"].values[0, 0] for each in (narrow, wide))
    assert with_swarm > 2 * without

    pd.concat([events, swarm[1:]]).to_csv(tmp_path / "wide.csv", index=False)
    for name in ("a.zarr", "b.zarr"):
        with pytest.raises(InputError, match=r"events around the region have changed.*reuses this one's fit"):
            run(job(catalog__path=tmp_path / "wide.csv", **keys), tmp_path / name)
