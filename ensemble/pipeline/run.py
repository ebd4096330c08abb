"""Running a job's stages into a store."""

from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from ensemble.errors import InputError
from ensemble.job.load import JobLike, load_job
from ensemble.job.resolve import resolve
from ensemble.pipeline.result import Result, finished
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import ClientLike, open_cluster


def run(
    job: JobLike,
    store: str | PathLike[str] | None = None,
    *,
    client: "ClientLike | None" = None,
    workers: int | None = None,
    cluster: str | PathLike[str] | None = None,
    catalog: object = None,
    stages: str | Sequence[str] | None = None,
    fit_from: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = True,
) -> Result:
    """Run a job, or the part of it that its store still lacks.

    Parameters
    ----------
    job
        A TOML file, a mapping of its tables, or what `load_job` returns.
    store
        Where results go: a folder, or a URL such as s3://BUCKET/NAME.zarr. By default it is the job file's name with
        .zarr, in the working directory. A store of the same job with fewer stages, draws or catalogs is extended.
    client
        A `distributed.Client`, or a scheduler's address.
    workers
        Without a client, a local cluster of so many processes is started and stopped; 1 works in this process.
        By default a small job stays in this process, and a large one starts a worker for each core.
    cluster
        Instead of those two, a cluster profile: a TOML file, or a bundled name such as "slurm".
    catalog
        Events to use instead of `catalog.path`: anything that `read_catalog` takes.
    stages
        Only one or some of "fit", "forecast", "shaking", "score" and "backtest". The fit always runs first.
    fit_from
        A store that holds this job's fit, which is then copied. One beside `store` is found without it.
    overwrite
        Replace what the store holds.
    progress
        Whether to show progress bars.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ensemble
    >>> events = ensemble.simulate("poisson", {"mu": 2}, start="2020-01-01", end="2021-01-01")
    >>> job = {"model": {"name": "poisson"}, "forecast": {"horizons": ["10d"], "catalogs": 5000}}
    >>> result = ensemble.run(job, "steady.zarr", catalog=events, progress=False)
    >>> round(result["forecast"]["expected_count"].item(), -1)
    20.0
    """
    if store is None and not isinstance(job, str | PathLike):
        raise InputError('a job that is not a file has no name to give its store. Pass store="NAME.zarr".')
    path = Path(store if store is not None else f"{Path(str(job)).stem}.zarr")
    resolved = resolve(load_job(job), catalog)
    if stages is not None:
        stages = [stages] if isinstance(stages, str) else list(stages)
    for stage in stages or ():
        if stage not in resolved.job.stages:
            raise InputError(f"the job has no stage {stage!r}, only {', '.join(resolved.job.stages)}.")
    with open_cluster(client, workers=workers, profile=cluster, quiet=not progress, as_needed=True) as opened:
        resolved = run_stages(resolved, path, opened, stages=stages, fit_from=fit_from, overwrite=overwrite)
    return finished(Result(path), type(resolved.job.model))
