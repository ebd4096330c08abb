"""Running a job's stages into a store."""

import warnings
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from ensemble.errors import EnsembleWarning, InputError
from ensemble.evaluate.score import score
from ensemble.inference.groups import draws_of
from ensemble.inference.parameters import Values
from ensemble.job.load import JobLike, load_job
from ensemble.job.resolve import Resolved, resolve
from ensemble.models.base import Adaptive, Fits, Forecasts, Model, Workshop
from ensemble.pipeline.fitting import fit_model, observed_data
from ensemble.pipeline.forecasting import forecast
from ensemble.pipeline.result import Result
from ensemble.runtime.cluster import Cluster, open_cluster
from ensemble.runtime.streams import FIT, FORECAST, Stream
from ensemble.store.store import Store


def run(
    job: JobLike,
    store: str | PathLike[str] | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    catalog: Any = None,
    stages: Sequence[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Run a job, or the part of it that its store still lacks.

    job: a TOML file, a mapping of its tables, or what `load_job` returns.
    store: where results go; by default the job file's name with .zarr, in the working directory.
    client: a `distributed.Client` or a scheduler's address. Without one, a local cluster of `workers`
        processes (one per core by default) is started and stopped.
    catalog: events to use instead of `catalog.path`: anything that `read_catalog` takes.
    stages: only these of "fit", "forecast" and "score". The fit always runs first.
    overwrite: replace what the store holds.
    """
    named = isinstance(job, str | PathLike)
    if store is None and not named:
        raise InputError('a job that is not a file has no name to give its store. Pass store="NAME.zarr".')
    path = Path(store if store is not None else f"{Path(str(job)).stem}.zarr")
    resolved = resolve(load_job(job), catalog)
    for stage in stages or ():
        if stage not in resolved.job.stages:
            raise InputError(f"the job has no stage {stage!r}, only {', '.join(resolved.job.stages)}.")
    # Options that do not suit the data are refused before a store is made or replaced.
    model = resolved.job.model.build(resolved.observations, resolved.job.priors)
    with open_cluster(client, workers=workers, quiet=not progress) as cluster:
        target = Store.open(path, resolved.attrs(), overwrite=overwrite)
        for stage in resolved.job.stages:
            if not target.has(stage) and (stage == "fit" or stages is None or stage in stages):
                _STAGES[stage](model, resolved, target, cluster)
                target.finish(stage, of=resolved.job.stages)
    result = Result(path)
    for warning in result.summary()["warnings"]:
        warnings.warn(warning, EnsembleWarning, stacklevel=2)
    return result


def _fit(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    job = resolved.job
    store.write("observed_data", observed_data(model.observations))
    if isinstance(model, Fits):
        groups = model.fit(job.fit, Workshop(Stream(job.seed) / FIT, cluster, store))
    else:
        groups = fit_model(model, job, cluster)
    for name, group in groups.items():
        store.write(name, group)


def _forecast(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    job = resolved.job
    assert job.forecast is not None
    if isinstance(model, Forecasts):
        model.forecast(job.forecast, Workshop(Stream(job.seed) / FORECAST, cluster, store))
    else:
        forecast(*_fitted(model, store), job.forecast, job.seed, store, cluster)


def _score(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    shared = map(cluster.share, _fitted(model, store))
    store.write("score", cluster.call(score, *shared, resolved.later, label="Scoring"))


def _fitted(model: Model, store: Store) -> tuple[Model, Sequence[Values]]:
    tree = store.read()
    return model.restored(tree) if isinstance(model, Adaptive) else model, draws_of(tree)


_STAGES = {"fit": _fit, "forecast": _forecast, "score": _score}
