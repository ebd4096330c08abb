import csv
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ensemble.catalog.catalog import Catalog
from ensemble.errors import InputError
from ensemble.io.read import read_catalog
from ensemble.io.write import write_catalog
from tests.io.samples import SAMPLES

COLUMNS = ("time", "longitude", "latitude", "depth", "magnitude")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "events"


def assert_same(a, b):
    for name in COLUMNS:
        assert_array_equal(getattr(a, name), getattr(b, name))


def maybe(low, high):
    return st.floats(low, high, exclude_max=True) | st.just(np.nan)


@given(st.data(), st.sampled_from([None, "days"]))
def test_writing_then_reading_is_lossless(path, data, unit):
    moments = st.floats(-1e6, 1e6) if unit else st.datetimes(datetime(1, 1, 1), datetime(2200, 1, 1))
    time = sorted(data.draw(st.lists(moments, min_size=1, max_size=20, unique=True)))
    row = st.tuples(maybe(-180, 180), maybe(-90, 90), maybe(-8, 800), maybe(-3, 9.6))
    values = np.array(data.draw(st.lists(row, min_size=len(time), max_size=len(time))))
    catalog = Catalog(np.array(time, float if unit else "datetime64[us]"), *values.T, unit)
    path.unlink(missing_ok=True)
    write_catalog(catalog, path)
    assert_same(read_catalog(path, time_unit=unit), catalog)


# Few values for each cell, so that ties, repeated rows and repeated ids are the rule.
CELLS = (
    ["2020-01-01T00:00:01", "2020-01-01T00:00:30.5", "2020-01-02"],
    ["35", "36", ""],
    ["-117", "243"],
    ["5", ""],
    ["3", "3.5", ""],
    ["a", "b", "c", ""],
    ["2021-01-01", "2022-01-01", ""],
    ["eq", "eq", "qb"],
    ["north", "south"],
)


@pytest.mark.filterwarnings("ignore:.*has the id")
@given(st.lists(st.tuples(*map(st.sampled_from, CELLS)), min_size=2, max_size=25), st.data())
def test_row_order_never_changes_the_result(path, rows, data):
    results = []
    for order in (rows, data.draw(st.permutations(rows))):
        path.write_text("time,lat,lon,depth,mag,id,updated,type,region\n" + "\n".join(map(",".join, order)))
        results.append(read_catalog(path, extra=["region"]))
    a, b = results
    assert_same(a, b)
    assert_array_equal(a.extra["region"], b.extra["region"])
    assert {k: len(v) for k, v in a.skipped.items()} == {k: len(v) for k, v in b.skipped.items()}
    assert len(a) + sum(map(len, a.skipped.values())) == len(rows)


PIECES = [
    b"",
    b"\n",
    b'"',
    b",",
    b";",
    b" ",
    b"-",
    b".",
    b"\0",
    b"\xff",
    b"9" * 25,
    b"e99",
    b"inf",
    b"<",
    b"#",
]


def mangle(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(len(data) + 1)
        piece = PIECES[rng.integers(len(PIECES))] if rng.random() < 0.7 else rng.bytes(2)
        data[at : at + rng.choice([0, 1, 1, 5, 40, 10**6])] = piece
    return bytes(data)


@pytest.mark.filterwarnings("ignore::ensemble.errors.EnsembleWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("name", SAMPLES)
def test_mangled_bytes_give_a_sound_catalog_or_an_error_that_names_the_file(path, name):
    path.write_bytes(SAMPLES[name])
    assert len(read_catalog(path))
    rng = np.random.default_rng(3)
    for _ in range(25):
        path.write_bytes(mangle(SAMPLES[name], rng))
        try:
            catalog = read_catalog(path)
        except InputError as error:
            message = str(error)
        else:
            assert not np.isnat(catalog.time).any()
            assert np.all(catalog.time[1:] >= catalog.time[:-1])
            assert not np.any(np.abs([catalog.latitude / 90, catalog.longitude / 180, catalog.magnitude / 10]) > 1)
            continue
        assert message.startswith(str(path))


def test_text_stays_text_in_a_spreadsheet(path):
    one, names = np.full(3, -1.0), np.array(["=1+1", " @SUM(A1)", "plain, text"])
    path.unlink(missing_ok=True)
    write_catalog(Catalog(np.arange(3.0), one, one, one, one, "days", {"+name": names}), path)
    with path.open() as file:
        rows = list(csv.reader(file))
    assert [row[-1] for row in rows] == ["'+name", "'=1+1", "' @SUM(A1)", "plain, text"]
    assert rows[1][1] == "-1.0"
