"""A small real job that many tests share."""

from ensemble import load_job
from ensemble.bundled import ROOT

SMALL = {
    "catalog.min_magnitude": 4.3,
    "catalog.start": "1980-01-01",
    "forecast.magnitudes": [4.3, 5, 7.9],
    "forecast.catalogs": 11_000,
    "forecast.keep_catalogs": 6000,
    "forecast.cell": 0.25,
    "fit.draws": 500,
    "shaking": None,
}


def small_job(**settings):
    """Write keys with __ for the dot."""
    return load_job(ROOT / "jobs/socal.toml", SMALL | {k.replace("__", "."): v for k, v in settings.items()})


def without_times(attrs):
    """A store's root attributes, but for those that depend on the machine."""
    return {name: value for name, value in attrs.items() if name != "stage_seconds"}


def assert_same_bits(one, other):
    assert sorted(one.children) == sorted(other.children)
    for group in one.children:
        assert set(one[group].variables) == set(other[group].variables)
        assert one[group].attrs == other[group].attrs, group
        for name, variable in one[group].variables.items():
            a, b = variable.values, other[group][name].values
            assert a.tolist() == b.tolist() if a.dtype.kind in "OT" else a.tobytes() == b.tobytes(), (
                group,
                name,
            )
