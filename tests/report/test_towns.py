"""Which towns a map names, where there is room for only some."""

import xarray as xr

from ensemble.report.plots.towns import town_labels

NEPAL = 80, 88, 26, 31
KATHMANDU = "Kathmandu", 85.32, 27.7
VILLAGE = "A village", 85.321, 27.701


def named(*sites):
    """Each site is a name, a longitude, a latitude and its chance of shaking."""
    names, longitudes, latitudes, chances = map(list, zip(*sites, strict=True))
    shaking = xr.Dataset(
        {"site_probability": (("horizon", "level", "site"), [[chances]])},
        {"site": names, "site_longitude": ("site", longitudes), "site_latitude": ("site", latitudes)},
    )
    root = xr.Dataset(attrs={"job": {"catalog": {"region": NEPAL}}})
    tree = xr.DataTree.from_dict({"/": root, "shaking": shaking})
    return {each.name for each in town_labels(tree, NEPAL, 600, 400)}


def test_a_village_that_shakes_a_little_more_does_not_crowd_out_the_city_beside_it():
    names = named((*VILLAGE, 0.3), (*KATHMANDU, 0.2))
    assert {"Kathmandu", "Pokhara"} <= names
    assert "A village" not in names


def test_one_that_shakes_far_more_does():
    names = named((*VILLAGE, 0.3), (*KATHMANDU, 0.1))
    assert "A village" in names
    assert "Kathmandu" not in names


def test_among_the_less_shaken_the_city_comes_first_too():
    assert "Kathmandu" in named(("Far away", 82, 29, 0.9), (*VILLAGE, 0.3), (*KATHMANDU, 0.1))
