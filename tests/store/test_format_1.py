"""format-1.zip was written by version 0.1.0. It is never made anew: every later version must read it."""

import shutil
import zlib
from pathlib import Path

import pytest
import xarray as xr

import ensemble

GROUPS = {
    "background": 3490470689,
    "backtest": 298696434,
    "evidence": 591110905,
    "forecast": 4058076047,
    "mle": 8664690,
    "observed_data": 2406224374,
    "posterior": 1923064159,
    "residuals": 2860383696,
    "sample_stats": 2120087030,
    "score": 882020949,
    "simulations": 3094508986,
}
"""For each group, the CRC-32 of its values when it was written."""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format") / "1.zarr"
    shutil.unpack_archive(Path(__file__).with_name("format-1.zip"), folder)
    return folder


def checksums(tree):
    return {
        name: zlib.crc32(repr([group[key].values.tolist() for key in sorted(group.variables)]).encode())
        for name, group in tree.children.items()
        if name != "checkpoints"
    }


@pytest.mark.filterwarnings("error")
def test_every_value_of_every_group_reads_as_it_was_written(store):
    assert checksums(ensemble.open(store).tree) == GROUPS
    assert checksums(xr.open_datatree(store, engine="zarr")) == GROUPS


def test_it_has_a_summary_and_a_report(store, tmp_path):
    result = ensemble.open(store)
    summary = result.summary()
    assert summary["complete"]
    assert {"fit", "forecast", "score", "backtest"} <= set(summary)
    assert summary["forecast"]["rows"][0]["probability"] == (result["forecast"]["count"][:, 0, 0] > 0).mean()
    assert result.report(tmp_path / "report.html").stat().st_size > 100_000


def test_a_newer_format_is_refused(store, tmp_path):
    (tmp_path / "zarr.json").write_text(
        (store / "zarr.json").read_text().replace('"format_version": 1', '"format_version": 99')
    )
    with pytest.raises(ensemble.InputError, match="has format 99"):
        ensemble.open(tmp_path)
