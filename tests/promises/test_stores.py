"""A store written by a release opens, whole, in every later one."""

import json

import pytest

import ensemble
from tests.promises.archives import NAMES, checksums, unpack


@pytest.fixture(scope="module", params=NAMES)
def old(request, tmp_path_factory):
    store, expected = unpack(request.param, tmp_path_factory.mktemp(request.param))
    return ensemble.open(store), expected


def test_every_value_reads_as_it_was_written(old):
    result, expected = old
    assert checksums(result.tree) == expected["checksums"]
    assert checksums({group: result[group] for group in result.tree.children}) == expected["checksums"]


def test_every_attribute_reads_as_it_was_written(old):
    result, _ = old
    for file in result.path.rglob("zarr.json"):
        where = file.parent.relative_to(result.path)
        if where.parts[:1] == ("checkpoints",):
            continue
        attrs = result.tree[where.as_posix()].attrs
        written = json.loads(file.read_text())["attributes"]
        written.pop("coordinates", None)  # xarray turns it into the variable's coordinates
        for key, value in written.items():
            assert attrs[key] == value or repr(attrs[key]) == repr(value), (where, key)  # NaN equals nothing


def numbers_in(value, path=""):
    """Each number of a summary, by its place. Its sentences may be reworded."""
    if isinstance(value, dict | list):
        members = value.items() if isinstance(value, dict) else enumerate(value)
        return {place: x for key, each in members for place, x in numbers_in(each, f"{path}/{key}").items()}
    return {path: value} if isinstance(value, int | float) else {}


def test_the_summary_has_the_numbers_that_the_release_gave(old):
    result, expected = old
    then, now = numbers_in(expected["summary"]), numbers_in(result.summary())
    assert len(then) > 5
    assert {place: now.get(place) for place in then} == pytest.approx(then, rel=1e-9)


@pytest.mark.slow
def test_it_has_a_report_and_every_export_that_the_release_gave(old, tmp_path):
    result, expected = old
    assert "Bokeh" in result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "csv" in expected["formats"]
    for name in expected["formats"]:
        assert result.export(name, tmp_path / name).stat().st_size
