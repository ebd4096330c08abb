"""Catalogs that are too large to keep."""

import numpy as np
import pandas as pd

import ensemble
from ensemble.forecast import blocks
from ensemble.job.resolve import resolve
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from tests.jobs import assert_same_bits

EVENTS = pd.DataFrame({"time": np.arange(100.0)})


def forecast(path, catalogs):
    job = {
        "catalog": {"time_unit": "days", "start": 0, "end": 100},
        "model": {"name": "poisson"},
        "fit": {"method": "mle"},
        "forecast": {"horizons": ["10d"], "catalogs": catalogs, "keep_catalogs": 15_000},
    }
    run_stages(resolve(ensemble.load_job(job), EVENTS), path, Cluster())
    return ensemble.open(path)


def test_the_first_whole_catalogs_are_kept_also_after_a_restart_and_a_warning_says_so(tmp_path, monkeypatch):
    everything = forecast(tmp_path / "all.zarr", 15_000)
    monkeypatch.setattr(blocks, "MOST_KEPT_EVENTS", 40_000)
    cut = forecast(tmp_path / "cut.zarr", 15_000)

    sizes = cut["simulations"]["event_count"].values
    assert sizes[:-1].sum() < 40_000 <= sizes.sum()
    assert np.array_equal(sizes, everything["simulations"]["event_count"][: len(sizes)])
    assert np.array_equal(cut["simulations"]["time"], everything["simulations"]["time"][: sizes.sum()])
    assert np.array_equal(cut["forecast"]["count"], everything["forecast"]["count"])
    assert f"Only the first {len(sizes):,} catalogs are kept" in str(cut.summary())
    assert "Only the first" not in str(everything.summary())

    forecast(tmp_path / "continued.zarr", 10_000)
    assert_same_bits(forecast(tmp_path / "continued.zarr", 15_000).tree, cut.tree)
