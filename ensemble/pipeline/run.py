"""Running a job's stages into a store."""

import warnings
from collections.abc import Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ensemble.catalog.moments import days_in
from ensemble.errors import EnsembleWarning, InputError
from ensemble.evaluate.cells import score_cells
from ensemble.evaluate.score import score
from ensemble.evaluate.summary import INCOMPLETE
from ensemble.inference.groups import draws_of
from ensemble.inference.parameters import Values
from ensemble.job.load import JobLike, load_job
from ensemble.job.resolve import Resolved, resolve
from ensemble.job.tables import Job
from ensemble.models.base import Adaptive, Fits, Forecasts, Model, Scores, Studies, Workshop
from ensemble.pipeline.backtesting import backtest
from ensemble.pipeline.earlier import with_earlier_priors, with_earlier_stores
from ensemble.pipeline.fitting import coverage, fit_model, observed_data
from ensemble.pipeline.forecasting import forecast
from ensemble.pipeline.limits import check_size, check_workers
from ensemble.pipeline.residuals import in_sample
from ensemble.pipeline.result import Result
from ensemble.runtime.cluster import Cluster, open_cluster
from ensemble.runtime.streams import FIT, FORECAST, Stream
from ensemble.store.damage import explained
from ensemble.store.place import beside, url_of
from ensemble.store.store import Store, read


def run(
    job: JobLike,
    store: str | PathLike[str] | None = None,
    *,
    client: Any = None,
    workers: int | None = None,
    cluster: str | PathLike[str] | None = None,
    catalog: Any = None,
    stages: Sequence[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Run a job, or the part of it that its store still lacks.

    job: a TOML file, a mapping of its tables, or what `load_job` returns.
    store: where results go, a folder or a URL such as s3://BUCKET/NAME.zarr; by default the job file's name with
        .zarr, in the working directory. A store of the same job with fewer draws or catalogs is extended.
    client: a `distributed.Client` or a scheduler's address. Without one, a local cluster of `workers`
        processes (one per core by default) is started and stopped.
    cluster: instead of those two, a cluster profile: a TOML file, or a bundled name such as "slurm".
    catalog: events to use instead of `catalog.path`: anything that `read_catalog` takes.
    stages: only these of "fit", "forecast", "score" and "backtest". The fit always runs first.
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
    with open_cluster(client, workers=workers, profile=cluster, quiet=not progress) as opened:
        run_stages(resolved, path, opened, stages=stages, overwrite=overwrite)
    result = Result(path)
    for warning in result.summary()["warnings"]:
        if warning != INCOMPLETE:  # stages were left out on purpose
            warnings.warn(warning, EnsembleWarning, stacklevel=2)
    return result


def run_stages(
    resolved: Resolved,
    path: Path,
    cluster: Cluster,
    *,
    stages: Sequence[str] | None = None,
    overwrite: bool = False,
    waiting: Sequence[Path] = (),
) -> None:
    """`waiting` holds the earlier jobs that led to this one."""

    def run_earlier(file: Path) -> Path:
        if file.resolve() in waiting:
            raise InputError(f"{file} takes its priors from itself. Name a job of an earlier period.")
        store = beside(path, f".{file.stem}.zarr")
        store = path.with_name(store.name) if url_of(path) else store.resolve()
        chain = [*waiting, file.resolve()]
        run_stages(resolve(load_job(file)), store, cluster, stages=["fit"], overwrite=overwrite, waiting=chain)
        return store

    sources: xr.Dataset | None = None
    resolved = with_earlier_stores(resolved, run_earlier)
    if resolved.job.earlier_priors:
        resolved, sources = with_earlier_priors(resolved, run_earlier)
    job = resolved.job
    # Options that do not suit the data are refused before a store is made or replaced.
    model = job.model.build(resolved.observations, job.priors)
    if job.fit.evidence and job.fit.method == "mle" and not isinstance(model, Fits):
        raise InputError('fit.evidence needs posterior draws. Set fit.method = "mcmc", or fit.evidence = false.')
    if job.score is not None and not isinstance(model, Scores):
        _check_scored_maps(model, resolved)
        stages = stages and [*stages, *["forecast"] * ("score" in stages)]
    with explained(path, "cannot write the store ({}). Mend that, and run the same command again."):
        check_size(model, resolved, path)
        with closing(Store.open(path, resolved.attrs(), overwrite=overwrite)) as target:
            wanted = [stage for stage in job.stages if stage == "fit" or stages is None or stage in stages]
            if missing := [stage for stage in wanted if not target.has(stage)]:
                check_workers(model, resolved, target, cluster)
            if sources is not None and "fit" in missing:
                target.write("priors", sources)
            for stage in wanted:
                if stage in missing:
                    _STAGES[stage](model, resolved, target, cluster)
                target.finish(stage, of=job.stages)


def _check_scored_maps(model: Model, resolved: Resolved) -> None:
    """A model without an intensity is scored by its forecast."""
    job = resolved.job
    assert job.score is not None
    if not isinstance(model, Forecasts) or job.forecast is None:
        raise InputError(f"{job.model.name} has no intensity, so [score] tests its forecast. Add [forecast].")
    if days_in(job.forecast.horizons[0]) > resolved.later.days(job.score.end) - resolved.observations.duration + 1e-9:
        raise InputError(f"score.end comes before the first horizon, {job.forecast.horizons[0]}, ends. Set it later.")


def _fit(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    job = resolved.job
    events = observed_data(model.observations)
    store.write("observed_data", events.assign_attrs(coverage(model, job.model.name)))
    if isinstance(model, Fits):
        groups = dict(model.fit(job.fit, Workshop(Stream(job.seed) / FIT, cluster, store)))
    else:
        groups = fit_model(model, job, cluster, _earlier_fit(job), store)
        if isinstance(model, Studies):
            (mle,) = draws_of({"mle": groups["mle"]})
            groups |= model.study(draws_of(groups), mle, Workshop(Stream(job.seed) / FIT / 4, cluster, store))
    if isinstance(model, Scores):
        groups |= cluster.call(in_sample, cluster.share(model), job, cluster.share(groups))
    for name, group in groups.items():
        store.write(name, group)


def _earlier_fit(job: Job) -> xr.DataTree | None:
    if job.fit.start_from is None:
        return None
    tree = read(job.fit.start_from)
    ours = job.model_dump(mode="json", exclude_none=True)
    same = (
        tree.attrs["job"]["model"] == ours["model"]
        and tree.attrs["job"]["catalog"].get("time_unit") == job.catalog.time_unit
    )
    if "fit" not in tree.attrs["stages"] or not same:
        raise InputError(f"{job.fit.start_from} holds no finished fit with this [model]. Remove fit.start_from.")
    return tree


def _forecast(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    job = resolved.job
    assert job.forecast is not None
    if isinstance(model, Forecasts):
        model.forecast(job.forecast, Workshop(Stream(job.seed) / FORECAST, cluster, store))
    else:
        forecast(*_fitted(model, store), job.forecast, job.seed, store, cluster)


def _score(model: Model, resolved: Resolved, store: Store, cluster: Cluster) -> None:
    assert resolved.job.score is not None
    later = resolved.later.until(resolved.job.score.end)
    if isinstance(model, Scores):
        store.write("score", cluster.call(score, *map(cluster.share, _fitted(model, store)), later, label="Scoring"))
    else:
        maps = store.read()["forecast"].to_dataset()
        store.write(
            "score",
            score_cells(maps, maps.attrs["cell"], resolved.observations, later, maps.attrs["complete_from_day"]),
        )


def _fitted(model: Model, store: Store) -> tuple[Model, Sequence[Values]]:
    tree = store.read()
    return model.restored(tree) if isinstance(model, Adaptive) else model, draws_of(tree)


_STAGES = {"fit": _fit, "forecast": _forecast, "score": _score, "backtest": backtest}
