import numpy as np
import pytest

from ensemble.catalog.tectonics import _setting_codes, _settings


def tectonic_setting(longitude, latitude):
    names, _ = _settings()
    return names[_setting_codes(np.array([longitude]), np.array([latitude]))[0]]


@pytest.mark.parametrize(
    ("longitude", "latitude", "setting"),
    [
        pytest.param(-117.60, 35.77, "active", id="Ridgecrest 2019"),
        pytest.param(37.01, 37.23, "active", id="Kahramanmaras 2023"),
        pytest.param(142.37, 38.30, "subduction", id="Tohoku 2011"),
        pytest.param(-72.90, -36.12, "subduction", id="Maule 2010"),
        pytest.param(-174.12, -20.19, "subduction", id="Tonga 2006"),
        pytest.param(-77.93, 37.94, "stable", id="Mineral 2011"),
        pytest.param(129.81, -25.57, "stable", id="Petermann Ranges 2016"),
        pytest.param(-155.00, 19.32, "volcanic", id="Kilauea 2018"),
    ],
)
def test_well_known_earthquakes_lie_in_their_setting(longitude, latitude, setting):
    assert tectonic_setting(longitude, latitude) == setting
    assert tectonic_setting(longitude + 360, latitude) == setting


def test_the_dateline_and_the_poles_are_ordinary():
    assert tectonic_setting(180, 51.5) == tectonic_setting(-180, 51.5) == "subduction"
    assert tectonic_setting(0, 90) == tectonic_setting(0, -90) == "stable"
