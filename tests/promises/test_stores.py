"""A store written by a release opens, whole, in every later one."""

import json
import types
import typing

import pytest

import ensemble
from ensemble.report.summary_types import Summary
from ensemble.store.identity import BOOKKEEPING
from tests.promises.archives import NAMES, checksums, unpack


@pytest.fixture(scope="module", params=NAMES)
def old(request, tmp_path_factory):
    store, expected = unpack(request.param, tmp_path_factory.mktemp(request.param))
    return ensemble.open(store), expected


def test_every_value_reads_as_it_was_written(old):
    result, expected = old
    assert checksums(result.tree).items() >= expected["checksums"].items()
    assert checksums({group: result[group] for group in result.tree.children}) == checksums(result.tree)


def holds(now, then):
    """Whether it is the same, but for what has been added to a table or to the end of a list."""
    if isinstance(then, dict):
        return all(holds(now[key], value) for key, value in then.items())
    return repr(now[: len(then)] if isinstance(then, list) else now) == repr(then)  # NaN equals nothing


def test_every_attribute_reads_as_it_was_written(old):
    result, _ = old
    for file in result.path.rglob("zarr.json"):
        where = file.parent.relative_to(result.path)
        if where.parts[:1] == ("checkpoints",):
            continue
        written = json.loads(file.read_text())["attributes"]
        written.pop("coordinates", None)  # xarray turns it into the variable's coordinates
        if not where.parts:  # from format 2 on; opening checks these, and leaves them out
            written = {name: value for name, value in written.items() if name not in BOOKKEEPING}
        assert holds(result._groups[where.as_posix()].attrs, written), where


def is_of(value, kind):
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if typing.is_typeddict(kind):
        hints = typing.get_type_hints(kind)
        has_required = kind.__required_keys__ <= value.keys()
        return has_required and all(is_of(each, hints[key]) for key, each in value.items() if key in hints)
    if origin in (types.UnionType, typing.Union):
        return type(None) in parts if value is None else any(is_of(value, part) for part in parts)
    if origin in (list, dict):
        members = value.values() if origin is dict else value
        return isinstance(value, origin) and all(is_of(each, parts[-1]) for each in members)
    return value in parts if origin is typing.Literal else isinstance(value, int | float if kind is float else kind)


def test_the_summary_is_of_its_declared_type(old):
    hints = typing.get_type_hints(Summary)
    for key, value in old[0].summary().items():
        assert is_of(value, hints[key]), (key, value)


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
# The stores of this very version are those that all other tests report and export.
@pytest.mark.parametrize("old", [name for name in NAMES if not name.endswith(ensemble.__version__)], indirect=True)
def test_it_has_a_report_and_every_export_that_the_release_gave(old, tmp_path):
    result, expected = old
    assert "Bokeh" in result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "csv" in expected["formats"]
    for name in expected["formats"]:
        assert result.export(name, tmp_path / name).stat().st_size
