"""What is a swarm, and what is a mainshock with its aftershocks."""

from dataclasses import replace

import numpy as np
import pytest

import ensemble
from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import Mainshock, find_mainshock, usgs_zone
from ensemble.catalog.swarms import is_swarm
from ensemble.io.merge import concatenate
from tests import twins

ZONE = Circle(20, 40, 10)


def events(time, magnitude, latitude=40):
    return twins.catalog_of(time, 20, latitude, magnitude)


def burst(count=60, start=0.0, days=1.0):
    """The quantiles of Gutenberg-Richter's law from M 2, with the largest last."""
    return events(start + days * np.arange(count) / count, 2 - np.log10(np.arange(count, 0, -1) / count))


def named(*parts, mainshock=0.9, end=1.0):
    return is_swarm(concatenate(list(parts)), mainshock, ZONE, end)


def test_ten_events_near_the_largest_are_a_swarm_and_nine_are_not():
    assert named(burst())
    assert named(burst(10))
    assert not named(burst(9))


@pytest.mark.parametrize(("magnitude", "expected"), [(4.2, True), (4.4, False)])
def test_a_first_shock_that_is_large_enough_explains_the_rest(magnitude, expected):
    # The tenth largest has M 2.82, and 10^(-1.1 + M - 2.82) ln(1.02 / 0.02) is 10 at M 4.33.
    assert named(events([0.0], magnitude), burst(start=0.001, days=0.99)) is expected


def test_a_swarm_stays_one_until_a_shock_comes_that_has_only_its_usual_aftershocks():
    assert named(burst(), events([1.0], 4.8), mainshock=1.0, end=1.5)
    assert not named(burst(), events([1.0], 5.5), mainshock=1.0, end=1.5)


def test_a_large_earthquake_explains_a_burst_in_its_zone_for_a_while():
    assert not named(events([-10.0], 7.0, latitude=40.4), burst())
    assert named(events([-10.0], 7.0, latitude=41), burst())
    assert named(events([-300.0], 6.0), burst())


def test_the_usual_activity_of_a_busy_place_is_no_swarm():
    weeks = [burst(start=1 - 7.9 * n, days=7.9) for n in range(13, 0, -1)]
    assert not named(*weeks)
    assert named(*weeks[-2:-1], events([-100.0], 2.0), weeks[-1])


@pytest.mark.parametrize(("magnitude", "chosen"), [(7.3, 1), (5.5, 0)])
def test_a_new_shock_is_the_default_mainshock_if_it_has_more_aftershocks_to_come(magnitude, chosen):
    """As Kobe did, 19 days after an M 7.6 off Sanriku."""
    catalog = concatenate(
        [events([0.0], 7.6), events([19.0], magnitude, latitude=35), events([19.1], 4.5, latitude=30)]
    )
    assert find_mainshock(catalog, None, None) == chosen


def test_magnitude_6_makes_a_mainshock():
    assert named(replace(burst(), magnitude=burst().magnitude + 2.2))
    assert not named(replace(burst(), magnitude=burst().magnitude + 2.3))


@pytest.mark.reference
def test_the_known_swarms_and_mainshocks_of_southern_california(reference):
    catalog = ensemble.read_catalog(reference / "reference" / "scsn-small-2003-2018.csv.xz")
    known = {
        "2005-09-02T01:27": True,  # Obsidian Buttes
        "2009-03-24T11:55:40": True,  # Bombay Beach
        "2012-08-26T20:57:58": True,  # Brawley
        "2005-06-16T20:53:26": False,
        "2005-09-22T20:24:48": False,
        "2016-06-10T08:04:38": False,  # Borrego Springs
    }
    for time, expected in known.items():
        mainshock = Mainshock.at(catalog, find_mainshock(catalog, np.datetime64(time), None))
        for hours in 2, 24, 120:
            end = mainshock.time + np.timedelta64(hours, "h")
            assert is_swarm(catalog, mainshock.time, usgs_zone(catalog, mainshock, end), end) is expected, (time, hours)
