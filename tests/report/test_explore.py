import shutil

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from bokeh.models import GlyphRenderer
from PIL import Image, ImageColor

import ensemble
from ensemble import InputError
from ensemble.report.plots.maps import CELL_CHANCE
from tests.jobs import small_job
from tests.stores import across_the_dateline, bundled, enter_in_manifest, run_here


def image_of(plot):
    return plot.traverse(specs=[hv.Image])[0].data[::-1]


def test_maps_and_catalogs_are_dask_arrays_and_tables_are_plain(small_result):
    forecast = ensemble.open(small_result.path)["forecast"]
    assert forecast["count"].chunks[0] == (5000, 5000, 1000)
    assert forecast["cell_rate"].chunks
    assert small_result["simulations"]["time"].chunks
    assert float((forecast["count"] > 0).mean("catalog")[1, 1]) == pytest.approx(forecast["probability"][1, 1].item())
    assert forecast["cell_rate"].attrs["units"] == "1"


def test_the_card_has_the_forecast_and_keeps_text_as_text(small_result, tmp_path):
    card = ensemble.open(shutil.copytree(small_result.path, tmp_path / "<i>.zarr"))._repr_html_()
    assert "for 30 days, from 7 July 2019" in card
    assert "&lt;i&gt;.zarr" in card


def test_the_selectors_of_a_map_choose_the_stores_maps(small_result):
    forecast, plot = small_result["forecast"], small_result.plot.map()
    assert [each.default for each in plot.kdims] == ["30 days", "M ≥ 4.3"]
    np.testing.assert_array_equal(image_of(plot["7 days", "M ≥ 5"]), forecast["cell_probability"][1, 1])
    np.testing.assert_array_equal(image_of(small_result.plot.map("1d", 5, rate=True)), forecast["cell_rate"][0, 1])
    figure = hv.render(plot)
    assert "Issued 2019-07-07 00:00 UTC\nquake-ensemble, etas model" in [each.text for each in figure.above]
    assert figure.frame_width / figure.frame_height == pytest.approx(np.cos(np.radians(33.5)), abs=0.002)


def test_a_slider_reads_only_the_chunk_that_it_shows(tmp_path):
    path = shutil.copytree(across_the_dateline().path, tmp_path / "s.zarr")
    values, time = np.random.default_rng(0).random((3, 8, 8)), np.arange(3).astype("datetime64[D]")
    grid = across_the_dateline()["forecast"]
    axes = {"time": time.astype("datetime64[us]"), "latitude": grid["latitude"], "longitude": grid["longitude"]}
    fields = xr.Dataset({"strain": (list(axes), values)}, axes).drop_encoding()
    fields.to_zarr(path, group="fields", consolidated=False, encoding={"strain": {"chunks": (1, 8, 8)}})
    enter_in_manifest(path, "fields")
    plots = ensemble.open(path).plot
    for other in (0, 2):
        (path / f"fields/strain/c/{other}/0/0").write_bytes(b"reading this fails")
    slider = plots.field()
    np.testing.assert_array_equal(image_of(slider[slider.kdims[0].values[1]]), values[1])
    np.testing.assert_array_equal(image_of(plots.field(time="1970-01-02T03:00")), values[1])


@pytest.mark.parametrize("magnitude", [4, 6])
def test_counts_show_the_share_that_reach_each_whole_number(magnitude):
    result = across_the_dateline()
    plot, count = result.plot.counts(magnitude), result["forecast"]["count"].sel(magnitude=magnitude).values[:, -1]
    ends, shares = plot.values()[-1].columns().values()
    for n in range(1, count.max() + 1):
        assert shares[np.searchsorted(ends, n)] == pytest.approx((count >= n).mean())
    assert all(tick == int(tick) for tick in hv.render(plot).xaxis.ticker.ticks)


def test_every_other_plot_draws(small_result):
    job = small_job(fit__method="mle", forecast=None, score=None, backtest={"end": "2019-07-12", "catalogs": 100})
    tested, own = run_here("tested", job).plot, small_result.plot
    plots = [own.hazard(), own.trace("p", "k"), own.pairs("p", "c", "mu"), bundled("parkfield").plot.hazard()]
    plots += [bundled("taiwan").plot.intensity(), *map(tested.backtest, ("counts", "skill", "residuals"))]
    for plot in plots:
        assert list(hv.render(plot).select({"type": GlyphRenderer}))
    with pytest.raises(InputError, match=r"Add \[forecast\]"):
        tested.map()


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("map", ["2d"], "one of 12h, 7d"),
        ("counts", [5], "one of 4, 4.5, 6"),
        ("trace", [], "no posterior"),
        ("field", [], "needs gridded fields"),
        ("intensity", [], "temporal-etas"),
        ("backtest", [], r"Add \[backtest\]"),
    ],
)
def test_a_plot_that_the_store_cannot_give_says_why(name, arguments, message):
    with pytest.raises(InputError, match=message):
        getattr(across_the_dateline().plot, name)(*arguments)


@pytest.mark.skipif(not shutil.which("chromium"), reason="no Chromium on PATH")
def test_a_saved_map_is_a_picture_of_the_whole_plot(small_result, tmp_path):
    with Image.open(small_result.plot.save(small_result.plot.map(), tmp_path / "map.png", scale=1)) as picture:
        pixels = np.asarray(picture).astype(int)
    assert 740 < len(pixels) < 860
    rows, _ = np.nonzero(np.abs(pixels[:680] - ImageColor.getrgb(CELL_CHANCE.colours[-1])).sum(axis=2) < 10)
    assert 50 < rows.mean() < 200, "the darkest cells are those of Ridgecrest, in the north"
