"""The stages of a job, in order. A new stage is a table in the job, a function here, and a name in the store."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import xarray as xr

from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import EnsembleWarning, FitError, InputError
from ensemble.job.load import load_job
from ensemble.job.resolve import after_failure, resolve
from ensemble.job.resolved import Resolved
from ensemble.pipeline.earlier import with_earlier_priors, with_earlier_stores
from ensemble.pipeline.following import follower_for
from ensemble.pipeline.inputs import inputs_group
from ensemble.pipeline.limits import check_size, check_workers, needs_of
from ensemble.pipeline.precompile import compiling_ahead
from ensemble.pipeline.reuse import find_fit, named_fit
from ensemble.runtime.cluster import Cluster
from ensemble.stages.backtesting import backtest
from ensemble.stages.fitting import fit, fitted_model
from ensemble.stages.mainshock_backtesting import backtest_mainshocks
from ensemble.stages.models import roles_of
from ensemble.stages.roles import Roles, RunContext
from ensemble.stages.scoring import check_magnitude
from ensemble.stages.shaking import check_shaking, shake
from ensemble.store.copying import files_of_fit
from ensemble.store.damage import explained
from ensemble.store.identity import RootAttrs
from ensemble.store.migrations import root_attrs
from ensemble.store.place import Place, Where, beside, url_of
from ensemble.store.reading import groups_of
from ensemble.store.store import Store
from ensemble.store.verified import VerifiedFiles
from ensemble.streams import Purpose, Stream
from ensemble.threads import threads_only_if

CANNOT_WRITE = "cannot write the store ({}). Mend that, and run the same command again."


@dataclass(frozen=True, eq=False)
class _Run:
    resolved: Resolved
    model: ModelBase
    roles: Roles
    context: RunContext
    priors_group: xr.Dataset | None
    finished_fit: VerifiedFiles | None
    """Another store that holds the same fit."""

    @cached_property
    def fitted(self) -> FittedModel[ModelBase]:
        return fitted_model(self.model, groups_of(self.context.store.read()), self.roles.build)


def run_stages(
    resolved: Resolved,
    path: Path,
    cluster: Cluster,
    *,
    stages: Sequence[str] | None = None,
    fit_from: Where | None = None,
    overwrite: bool = False,
    waiting: Sequence[Path] = (),
) -> Resolved:
    """Returns the job that the store holds, which has a simpler model if the fit of the one chosen has failed.

    `waiting` holds the earlier jobs that led to this one.
    """
    resolved = resolved if overwrite else as_held(resolved, path)
    for warning in resolved.warnings:
        warnings.warn(warning, EnsembleWarning, stacklevel=1)
    while True:
        try:
            with compiling_ahead(resolved), threads_only_if(resolved.job.model.is_thread_safe):
                _run_stages(resolved, path, cluster, stages, fit_from, overwrite, waiting)
            return resolved
        except FitError as error:
            simpler = after_failure(resolved, error.cause)
            if simpler is None or "fit" in _held(path).get("stages", ()):
                raise
            warnings.warn(f"{error} A simpler model is tried.", EnsembleWarning, stacklevel=1)
            resolved, overwrite = simpler, True  # the store holds only the fit that failed


def as_held(resolved: Resolved, path: Path) -> Resolved:
    """With the simpler model that an earlier run into this store fell back to, if one did."""
    for cause in _held(path).get("failed_fits", ())[len(resolved.failures) :]:
        resolved = after_failure(resolved, cause) or resolved
    return resolved


def _held(path: Path) -> RootAttrs:
    """Whatever is wrong with the store is said when it is opened."""
    with suppress(InputError, OSError):
        return root_attrs(Place(path), "")
    return {}


def _run_stages(
    resolved: Resolved,
    path: Path,
    cluster: Cluster,
    stages: Sequence[str] | None,
    fit_from: Where | None,
    overwrite: bool,
    waiting: Sequence[Path],
) -> None:
    def run_earlier(file: Path) -> Path:
        if file.resolve() in waiting:
            raise InputError(f"{file} takes its priors from itself. Name a job of an earlier period.")
        store = beside(path, f".{file.stem}.zarr")
        store = path.with_name(store.name) if url_of(path) else store.resolve()
        chain = [*waiting, file.resolve()]
        run_stages(resolve(load_job(file)), store, cluster, stages=["fit"], overwrite=overwrite, waiting=chain)
        return store

    priors_group = None
    resolved = with_earlier_stores(resolved, run_earlier)
    if resolved.job.earlier_priors:
        resolved, priors_group = with_earlier_priors(resolved, run_earlier)
    job = resolved.job

    # Whatever does not suit the data is refused before a store is made or replaced.
    roles = roles_of(job.model, job.priors)
    model = roles.build(resolved.observations)
    roles.fitter.check(model, job.fit)
    if job.shaking is not None and job.forecast is not None:
        check_shaking(model, job.shaking, job.forecast)
    if job.score is not None:
        roles.scorer.check(model, resolved.later.until(job.score.end), job.forecast)
        check_magnitude(model, roles.scorer, job.score.magnitude)
    has_maps = isinstance(model, PointProcess) and model.has_places
    if job.backtest is not None and job.backtest.keep_maps and not has_maps:
        raise InputError("backtest.keep_maps needs a model that simulates epicentres, such as etas. Remove it.")
    attrs = resolved.attrs()
    finished_fit = None if fit_from is None else named_fit(fit_from, path, attrs)

    with explained(path, CANNOT_WRITE):
        check_size(needs_of(model, roles, job), path)
        with closing(Store.open(path, attrs, overwrite=overwrite)) as store:
            if finished_fit is None and not overwrite and not store.has("fit"):
                finished_fit = find_fit(path, attrs, as_input=bool(waiting))
            run = _Run(resolved, model, roles, RunContext(Stream(job.seed), cluster, store), priors_group, finished_fit)
            wanted = _wanted(job.stages, stages, roles)
            if not all(map(store.has, wanted)):
                check_workers(roles, job, store, cluster)
            for stage in wanted:
                seconds = None if store.has(stage) else cluster.timed(_STAGES[stage], run)
                store.finish(stage, of=job.stages, seconds=seconds)


def _wanted(stages: Sequence[str], asked: Sequence[str] | None, roles: Roles) -> list[str]:
    """Those that were asked for, and those that they depend on."""
    if asked is None:
        return list(stages)
    needed = {"fit", *asked}
    if "shaking" in needed or ("score" in needed and roles.scorer.needs_forecast):
        needed.add("forecast")
    return [stage for stage in stages if stage in needed]


def _fit(run: _Run) -> None:
    job, (_, cluster, store) = run.resolved.job, run.context
    if run.finished_fit is not None:
        cluster.announce(f"The fit is the same as in {run.finished_fit.name}, and is copied from there.")
        store.put_files(each for each in files_of_fit(run.finished_fit) if not each[0].startswith("surroundings/"))
    if run.resolved.surroundings is not None:  # with the fit, because shaking may be asked of a store at any time
        store.write("surroundings", run.resolved.surroundings)
    if run.finished_fit is not None:
        return
    if run.priors_group is not None:
        store.write("priors", run.priors_group)
    if (inputs := inputs_group(job.model)) is not None:
        store.write("inputs", inputs)
    fit(run.model, run.roles, job.fit, run.context.substream(Purpose.FIT))


def _forecast(run: _Run) -> None:
    settings = run.resolved.job.forecast
    assert settings is not None
    run.roles.forecaster.forecast(run.fitted, settings, run.context)


def _shaking(run: _Run) -> None:
    settings = run.resolved.job.shaking
    assert settings is not None
    shake(settings, run.context)


def _score(run: _Run) -> None:
    settings = run.resolved.job.score
    assert settings is not None
    later = run.resolved.later.until(settings.end)
    run.context.store.write("score", run.roles.scorer.score(run.fitted, later, settings, run.context))


def _backtest(run: _Run) -> None:
    job = run.resolved.job
    assert job.backtest is not None
    if job.backtest.mainshocks is not None:
        backtest_mainshocks(follower_for(run.resolved, run.fitted), job.backtest, run.context)
        return
    backtest(run.fitted, run.roles, job.fit, job.backtest, run.resolved.later, run.context)


_STAGES: dict[str, Callable[[_Run], None]] = {
    "fit": _fit,
    "forecast": _forecast,
    "shaking": _shaking,
    "score": _score,
    "backtest": _backtest,
}
