"""The exported events are those that shaking uses, and their rectangles are as the manual describes them."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from ensemble import InputError
from ensemble.exports.registry import FORMATS
from tests.shaking.made import (
    BOORE,
    SUBDUCTION,
    forecast_of,
    lognormal_tail,
    moments,
    points_at,
    range_and_bearing,
    shaking_of,
)

HYPOCENTRES = {
    "crust": [(179.99, -16.5, 3.0), (-118.0, 35.0, 14.0)],
    "interface": [(142.9, 38.1, 24.0), (-72.9, -35.9, 22.0), (-179.99, 51.2, 25.0)],  # dips to the west, east and north
    "slab": [(-178.5, -20.0, 560.0)],
    "stable": [(-89.6, 36.6, 8.0)],
}


def dated(sizes, **events):
    forecast = forecast_of(sizes, **events)
    forecast.issued = np.datetime64("2020-01-01", "us")
    forecast.job.update(model={"name": "made"})
    forecast.group["cell_probability"] = 0.0
    days = forecast.tree["observed_data"]["time"].values
    forecast.tree["observed_data"]["time"] = xr.Variable("event", forecast.issued + days.astype("timedelta64[D]"))
    return forecast


def exported(forecast, folder):
    """The event set; and OpenQuake's comment, rows and corners, shaped (event, coordinate, corner)."""
    for name in ("event-set", "openquake"):
        FORMATS[name].write(forecast, folder / name, None)
    comment = (folder / "openquake").read_text().splitlines()[0].strip('#,"')
    rows = pd.read_csv(folder / "openquake", skiprows=1)
    corners = np.array([json.loads(each) for each in rows["mesh"]]).reshape(-1, 3, 4)
    return pd.read_csv(folder / "event-set"), tomllib.loads(f"all = {{{comment}}}")["all"], rows, corners


def points_on(corners, across=60):
    """Evenly over one rectangle: longitudes, latitudes and depths."""
    corners = np.array([np.unwrap(corners[0], period=360), *corners[1:]])
    u, v = (each.ravel() for each in np.meshgrid(*[np.linspace(0, 1, across)] * 2))
    return corners @ np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])


def distance_to(corners, longitude, latitude, depth=0.0):
    east, north, down = points_on(corners, 300)
    return np.hypot(range_and_bearing(longitude, latitude, east, north)[0], down - depth).min()


def test_the_corners_make_the_rectangle_that_the_event_set_describes(tmp_path):
    kinds, places = zip(*((kind, each) for kind, places in HYPOCENTRES.items() for each in places), strict=True)
    longitude, latitude, depth = np.tile(np.transpose(places), 2)
    magnitude = np.repeat([7.2, 4.0], len(kinds))
    forecast = dated([0, 7, 7, 0], longitude=longitude, latitude=latitude, depth=depth, magnitude=magnitude)
    events, about, rows, corners = exported(forecast, tmp_path)
    assert events["kind"].tolist() == [*kinds, *kinds]
    assert set(events["catalogs"]) == {about["catalogs"]} == {4}
    assert about["trts"] == sorted(set(rows["trt"]))
    assert rows["seed"].tolist() == events["event_id"].tolist() == list(range(14))
    extra = pd.DataFrame(map(json.loads, rows["extra"]))
    assert extra["catalog_id"].tolist() == [1] * 7 + [2] * 7
    np.testing.assert_allclose(extra["occurrence_rate"], 365.25 / 4)
    np.testing.assert_allclose(rows[["lon", "lat", "dep"]].T, [longitude, latitude, depth])

    is_thrust, is_point = events["kind"] == "interface", (events["kind"] == "slab") | (magnitude < 5)
    strasser, wells = 10 ** (0.585 * 7.2 - 2.477), 10 ** (0.59 * 7.2 - 2.44)
    np.testing.assert_allclose(events["length"], np.where(is_thrust, strasser, wells) * ~is_point, atol=1e-3)
    assert rows["rake"].tolist() == events["rake"].tolist() == (90 * is_thrust).tolist()
    dip_direction = events["strike"][is_thrust][:3] + 90
    assert np.cos(np.radians(dip_direction - [285, 105, 0])).min() > 0.9

    for event, own in zip(events.itertuples(), corners, strict=True):
        length, strike = range_and_bearing(*own[:2, 0], *own[:2, 1])
        level, down_dip = range_and_bearing(*own[:2, 0], *own[:2, 2])
        drop = own[2, 2] - own[2, 0]
        assert [length, np.hypot(level, drop)] == pytest.approx([event.length or 0.1, event.width or 0.1], rel=3e-3)
        assert np.cos(strike - np.radians(event.strike)) > np.cos(np.radians(1))
        assert np.degrees(np.arctan2(drop, level)) == pytest.approx(event.dip, abs=0.1)
        assert not level or np.sin(down_dip - strike) > 0.999
        assert own[2, 0] == pytest.approx(event.top_depth, abs=0.06)
        assert distance_to(own, event.longitude, event.latitude, event.depth) < 0.3


@pytest.mark.parametrize(("kind", "place"), [("crust", 0), ("interface", 0), ("interface", 1)])
def test_the_exported_ruptures_give_the_stores_shaking(kind, place, tmp_path):
    """Strikes, epicentres and depths are drawn, in the second block of catalogs too."""
    longitude, latitude, depth = HYPOCENTRES[kind][place]
    west, south = np.floor([longitude, latitude])
    observed = dict(time=[-9, -8, -7], longitude=longitude, latitude=latitude, depth=depth + np.arange(3))
    sizes = np.isin(np.arange(1010), [3, 4, 1005]).astype(int)
    given = dict(longitude=longitude, latitude=latitude, magnitude=7.4, region=(west, west + 1, south, south + 1))
    forecast = dated(sizes, observed=observed, **given)
    events, _, _, corners = exported(forecast, tmp_path)
    assert set(events["kind"]) == {kind}
    assert set(events["depth"]) <= set(observed["depth"])

    # Boore et al. take the distance to the trace, and Abrahamson et al. that to the fault.
    name, flattened = (SUBDUCTION, 1) if kind == "interface" else (BOORE, 0)
    sites = longitude + np.array([-0.4, 0.1, 0.5]), latitude + np.array([0.2, -0.5, 0.3])
    found = shaking_of(forecast, points_at(*sites), sampled=False, ground_motion=name, measure="pga", levels=[0.3])
    distances = [
        [distance_to(own * [[1], [1], [flattened]], *site) for own in corners] for site in zip(*sites, strict=True)
    ]
    expected = [sum(lognormal_tail(*moments(name, "pga", 7.4, km), 0.3) for km in row) / 1010 for row in distances]
    np.testing.assert_allclose(found.probability[0, 0], expected, rtol=0.02)


def test_csep_catalogs_have_the_event_sets_depths_which_are_like_those_observed(small_result, tmp_path):
    events = pd.read_csv(small_result.export("event-set", tmp_path / "set.csv", horizon="1d"))
    csep = pd.read_csv(small_result.export("csep-catalogs", tmp_path / "csep.csv", horizon="1d")).dropna()
    assert csep["depth"].tolist() == events["depth"].tolist()
    assert events["depth"].nunique() > 30
    observed = small_result["observed_data"]["depth"].values.clip(0)
    assert events["depth"].between(0, observed.max()).all()
    of_the_mainshock = observed[small_result["observed_data"]["magnitude"].values == 7.1][-1]
    assert events["depth"].median() == pytest.approx(of_the_mainshock, abs=1)
    stored = small_result["simulations"]["magnitude"].values[events["event_id"]]
    np.testing.assert_allclose(events["magnitude"], stored)


def test_openquake_gets_no_rows_for_no_events_and_no_magnitude_that_it_refuses(tmp_path):
    events, about, rows, _ = exported(dated([0, 0], magnitude=5), tmp_path)
    assert (len(events), len(rows), about["catalogs"]) == (0, 0, 2)
    with pytest.raises(InputError, match="magnitudes above 0"):
        exported(dated([1], magnitude=-0.5), tmp_path)
