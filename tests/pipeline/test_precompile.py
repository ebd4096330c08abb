"""The rehearsal that compiles a job's later kernels on a second core."""

import subprocess

import pytest

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.job.resolve import resolve
from ensemble.kernels.jit import kernel
from ensemble.pipeline import precompile
from tests.jobs import small_job


@pytest.mark.parametrize("model", ["etas", "aftershocks"])
def test_a_rehearsal_goes_through_the_forecast_and_the_shaking_without_a_fit(model, tmp_path):
    job = small_job(shaking={}) if model == "etas" else load_job(ROOT / "jobs/nepal.toml")
    precompile.rehearse(resolve(job), tmp_path)
    assert {"forecast", "simulations", "shaking"} <= {each.name for each in (tmp_path / "rehearsal.zarr").iterdir()}


def test_only_a_compile_starts_it_and_only_once_and_it_leaves_nothing(monkeypatch):
    started, usual = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(usual(*a, **k)) or started[-1])
    monkeypatch.setattr(precompile, "_rehearsed", set())
    monkeypatch.setattr(precompile, "cores", lambda: 2)
    resolved = resolve(small_job())
    with precompile.compiling_ahead(resolved):
        pass
    assert not started
    for _ in range(2):
        with precompile.compiling_ahead(resolved):
            kernel(eval("lambda: 1"))()  # it has no file, and so is never in the cache
    (process,) = started
    assert process.poll() is not None
    assert not precompile.Path(process.args[-1]).exists()
