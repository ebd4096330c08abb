import warnings

import numpy as np
import pytest
import shapely

from ensemble import EnsembleWarning, InputError
from tests.stores import ACROSS, across_the_dateline, bundled


@pytest.mark.parametrize("name", ["dateline", "taiwan"])
def test_the_stores_own_question_gets_the_stores_answer(name):
    result = across_the_dateline() if name == "dateline" else bundled(name)
    own = result["forecast"].isel(horizon=0, magnitude=1)
    found = result.chance(float(own["magnitude"]), end=own["horizon"].item())
    assert found[:4] == pytest.approx([float(own[key]) for key in found._fields[:4]], rel=1e-12)


def test_a_circle_and_a_polygon_on_the_dateline_hold_their_share_of_a_uniform_rate():
    result = across_the_dateline()
    radians = np.radians(np.linspace(-20, -16, 10_001))
    area = 6371**2 * np.trapezoid(np.cos(radians) * (radians[-1] - radians), radians)
    density = float(result["forecast"]["cell_rate"][1, 0].sum()) / area / 7
    found = result.chance(near=(-179.8, -19.1), radius=80, start="1d", end="2021-08-29T00:00Z")
    mean = density * np.pi * 80**2 * 5
    assert found.expected_count == pytest.approx(mean, abs=3 * found.expected_count_error)
    assert found.probability == pytest.approx(1 - np.exp(-mean), abs=3 * found.probability_error)
    assert found.expected_count_error == pytest.approx((mean / 6010) ** 0.5, rel=0.05)
    assert result.chance(region=ACROSS) == result.chance(region=shapely.Polygon(ACROSS)) == result.chance()
    west, east = (result.chance(region=[*ends, -21, -15]).expected_count for ends in ((170, 180), (-180, -170)))
    assert west + east == pytest.approx(result.chance(region=[170, -170, -21, -15]).expected_count)
    assert east / west == pytest.approx(3, rel=0.06)


def test_errors_count_the_catalogs_of_one_posterior_draw_as_one(small_result):
    count = small_result["forecast"]["count"].sel(horizon="7d", magnitude=5).values[:6000]
    draw, found = small_result["simulations"]["draw"].values, small_result.chance(5, end="1w")
    shares = np.array([(count[draw == each] > 0).mean() for each in np.unique(draw)])
    assert found.probability == pytest.approx((count > 0).mean())
    assert found.probability_error == pytest.approx(shares.std(ddof=1) / len(shares) ** 0.5)
    assert repr(found).endswith("from 6,000 catalogs")


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (dict(magnitude=3), "Ask for 4 or more"),
        (dict(end="8d"), "longer horizon"),
        (dict(start="2021-08-01"), "not within the forecast"),
        (dict(start="2d", end="1d"), "not within the forecast"),
        (dict(end=7), 'like "12h"'),
        (dict(near=(179, -18)), "give both"),
        (dict(near=(-18, 179), radius=10), "longitude first"),
        (dict(region=[1, 2, 3]), "west, east, south, north"),
    ],
)
def test_a_question_that_the_catalogs_cannot_answer_is_refused(question, message):
    with pytest.raises(InputError, match=message):
        across_the_dateline().chance(**question)


def test_a_model_without_places_or_magnitudes_says_so():
    with pytest.raises(InputError, match="does not say where"):
        bundled("taiwan").chance(near=(121, 24), radius=50)
    with pytest.raises(InputError, match="needs a forecast with"):
        bundled("parkfield").chance(6)


def test_a_place_outside_the_region_is_not_silently_called_safe():
    result = across_the_dateline()
    for question in (dict(near=(-19, 79), radius=50), dict(region=[-20, -16, 70, 80])):
        with pytest.warns(EnsembleWarning, match="outside the forecast's region"):
            assert result.chance(**question).probability == 0
    with pytest.warns(EnsembleWarning, match="Longitudes come before latitudes"):
        result.shaking_at(-19, 79, catalogs=10)
    with warnings.catch_warnings(action="error"):
        for longitude in (179, -179, 181, -177.8):
            assert result.chance(near=(longitude, -19.5), radius=100).probability > 0
