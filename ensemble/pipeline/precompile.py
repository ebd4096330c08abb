"""Compiling on a second core.

When a fit finds that it must compile, another process rehearses the job's forecast and shaking with made-up draws.
Their kernels are then in the cache when the run needs them. The rehearsal writes nothing else that is kept.
"""

import importlib
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from ensemble.core.fitted import FittedModel
from ensemble.core.model import with_derived
from ensemble.job.resolved import Resolved
from ensemble.kernels.compile_notice import at_first_compile
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.payoff import cores
from ensemble.stages.fitting import observed_data
from ensemble.stages.models import roles_of
from ensemble.stages.roles import RunContext
from ensemble.stages.shaking import shake
from ensemble.store.store import Store
from ensemble.streams import Stream

_MODELS = "etas", "marked", "aftershocks"
"""Those with much to compile after the fit."""
_CATALOGS = 100
_rehearsed: set[str] = set()
"""The models for which this process has started a rehearsal."""


@contextmanager
def compiling_ahead(resolved: Resolved) -> Iterator[None]:
    """Meanwhile, the first kernel that has to be compiled starts a rehearsal. It ends with this context."""
    name = resolved.job.model.name

    def start() -> None:
        if name not in _MODELS or name in _rehearsed or resolved.job.forecast is None or cores() < 2:
            return
        _rehearsed.add(name)
        with suppress(OSError):  # the run is then only slower
            folder = held.enter_context(tempfile.TemporaryDirectory())
            Path(folder, "job").write_bytes(pickle.dumps(resolved))
            silent = subprocess.DEVNULL
            command = [sys.executable, "-P", "-m", __name__, folder]
            process = held.enter_context(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent))
            held.callback(process.kill)

    with ExitStack() as held, at_first_compile(start):
        yield


def rehearse(resolved: Resolved, folder: Path) -> None:
    job = resolved.job
    assert job.forecast is not None
    roles = roles_of(job.model, job.priors)
    model = roles.build(resolved.observations)
    values = with_derived(model, {each.name: each.first_guess() for each in model.parameters})
    few = {"catalogs": _CATALOGS, "keep_catalogs": _CATALOGS, "max_events": 1000}
    with closing(Store.open(folder / "rehearsal.zarr", resolved.attrs(), overwrite=False)) as store:
        context = RunContext(Stream(0), Cluster(), store)
        store.write("observed_data", observed_data(model))
        store.finish("fit", of=job.stages)
        fitted = FittedModel(model, [values, values], None, True, roles.build)
        roles.forecaster.forecast(fitted, job.forecast.model_copy(update=few), context)
        store.finish("forecast", of=job.stages)
        if job.shaking is not None:
            shake(job.shaking, context)
    importlib.import_module("ensemble.report.page")  # which compiles the bytecode of the plotting libraries


if __name__ == "__main__":
    rehearse(pickle.loads(Path(sys.argv[1], "job").read_bytes()), Path(sys.argv[1]))
