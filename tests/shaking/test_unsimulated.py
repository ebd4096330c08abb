"""Events below the threshold, and around the region, against catalogs that have them."""

import numpy as np
import pytest

from ensemble.catalog.region import Region
from ensemble.shaking.known_events import KnownEvents
from ensemble.shaking.magnitudes import MagnitudeLaw
from ensemble.shaking.surroundings import Raster, missing_rates
from tests.shaking.cutting import chance_of_v, cut, edge_near
from tests.shaking.made import forecast_of

REGION, TOWN = [-119, -117, 34, 36], (-118.0, 35.0)


@pytest.fixture(scope="module")
def clustered():
    """A uniform background from M 3, with one generation of aftershocks that adds half as many events."""
    rng, catalogs = np.random.default_rng(1), 6000

    def places(count):
        return rng.uniform(-119, -117, count), rng.uniform(34, 36, count)

    def magnitudes(count):
        return 3 - np.log10(rng.uniform(1e-5, 1, count))

    catalog = np.arange(catalogs).repeat(rng.poisson(40, catalogs))
    magnitude, place = magnitudes(len(catalog)), np.array(places(len(catalog)))
    parent = np.arange(len(catalog)).repeat(rng.poisson(0.11 * 10 ** (0.8 * (magnitude - 3))))
    columns = dict(zip(("longitude", "latitude"), np.hstack([place, rng.normal(place[:, parent], 0.04)]), strict=True))
    columns |= dict(
        magnitude=np.append(magnitude, magnitudes(len(parent))), origin=np.repeat([0, 2], [len(catalog), len(parent)])
    )
    catalog = np.append(catalog, catalog[parent])
    columns = {name: each[np.argsort(catalog, kind="stable")] for name, each in columns.items()}
    observed = dict(
        zip(("longitude", "latitude"), places(3000), strict=True), time=rng.uniform(-1e4, 0, 3000), magnitude=5
    )
    return forecast_of(np.bincount(catalog), region=REGION, observed=observed, **columns)


def test_catalogs_cut_at_m5_give_the_same_chance(clustered):
    whole, large = chance_of_v(clustered, *TOWN), cut(clustered, magnitude=5)
    assert chance_of_v(large, *TOWN) == pytest.approx(whole, rel=0.1)
    assert chance_of_v(large, *TOWN, unsimulated=False) < 0.75 * whole


@pytest.mark.parametrize("file_is_wide", [True, False])
def test_an_edge_10_km_from_the_town_leaves_its_chance(clustered, file_is_wide):
    whole = chance_of_v(clustered, *TOWN)
    narrow = cut(clustered, region=edge_near(REGION, *TOWN, "east"), file_is_wide=file_is_wide)
    assert chance_of_v(narrow, *TOWN) == pytest.approx(whole, rel=0.15)
    assert chance_of_v(narrow, *TOWN, unsimulated=False) < 0.8 * whole


def test_the_law_has_the_b_value_of_rounded_and_truncated_magnitudes():
    grid = 5 + np.arange(16) / 10
    sample = np.random.default_rng(2).choice(grid, 100_000, p=10 ** (-1.2 * grid) / (10 ** (-1.2 * grid)).sum())
    law = MagnitudeLaw.fitted(sample, 0.1, 6.5)
    assert law.b_value == pytest.approx(1.2, abs=0.015)
    assert law.density(np.arange(4.9505, 6.55, 0.001)).sum() * 0.001 == pytest.approx(1, rel=1e-3)


def test_a_new_sequence_outside_is_generic_beside_a_quiet_region_and_as_productive_as_one_inside():
    raster, week = Raster(Region.box(*REGION)), np.array([7.0])

    def aftershocks_outside(age_inside, share_of_generic):
        """Of an M 7 a day ago, given an M 7 inside whose simulated ones are that share of the generic law's."""
        known = KnownEvents(
            *np.array([[age_inside, 1], [-118, -116], [35, 35], [8, 8], [7, 7], [4, 4]]), *2 * [np.arange(2) < 1]
        )
        generic = known.expected_aftershocks(0, 7)
        direct = raster.count(known.longitude, known.latitude, share_of_generic * generic * known.inside)
        return missing_rates(raster, known, raster.region, week, 0 * direct, direct).anywhere.sum() / generic[1]

    assert aftershocks_outside(3000, 0.2) == pytest.approx(1, rel=0.03)
    assert aftershocks_outside(1, 3) == pytest.approx(3, rel=0.03)
    assert aftershocks_outside(1, 0) == 0
