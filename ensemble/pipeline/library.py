"""The verbs that need no job file and no store. Each writes the job that it stands for, and so has its defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike

import numpy as np

from ensemble.catalog.catalog import Catalog, TimeUnit
from ensemble.catalog.durations import TimeLike, days_in, parse_span, parse_timestamp
from ensemble.catalog.observations import Observations
from ensemble.core.batch import Batch
from ensemble.core.model import with_derived
from ensemble.errors import InputError
from ensemble.inference.settings import FitTable
from ensemble.job.injection import flow_of
from ensemble.job.load import check_job
from ensemble.job.resolve import region_of, resolve
from ensemble.job.tables import CatalogTable, Job
from ensemble.models.custom.check import ModelCheck, check
from ensemble.models.table import ModelTable
from ensemble.pipeline.result import Result, finished, in_memory
from ensemble.pipeline.staging import run_stages
from ensemble.pipeline.values import as_numbers, checked_values, model_with, without_repeats
from ensemble.runtime.cluster import ClientLike, open_cluster
from ensemble.settings import unknown
from ensemble.stages.flows import check_covers
from ensemble.streams import Purpose, Stream

ModelLike = str | Mapping[str, object] | ModelTable
RegionLike = Sequence[float] | Mapping[str, object] | str | PathLike[str]
_EVENTS_IN_A_CHECKED_CATALOG = 20


def fit(
    catalog: object,
    model: ModelLike | None = None,
    *,
    priors: Mapping[str, object] | None = None,
    seed: int | None = None,
    client: "ClientLike | None" = None,
    workers: int | None = None,
    cluster: str | PathLike[str] | None = None,
    progress: bool = True,
    **settings: object,
) -> Result:
    """Fit a model to a catalog. What is not given is chosen as for a job, so the result is that of `run`, to the bit.

    Parameters
    ----------
    catalog
        Anything that `read_catalog` takes.
    model
        A name; or the keys of a job's [model] table, as in `{"name": "etas", "taper": False}`; or a `ModelOptions`.
        By default it is `etas`, or a simpler one if the catalog has no epicentres or no magnitudes.
    priors
        As a job's [priors] table. A number fixes a parameter.
    seed
        Of every random number; by default 1.
    client, workers, cluster, progress
        As for `run`.
    **settings
        Keys of a job's [catalog] and [fit] tables, such as `min_magnitude`, `region`, `start`, `end`, `injection`,
        `method`, `chains` and `draws`.

    Returns
    -------
    Result
        In memory. Its `save` writes a store.

    Examples
    --------
    >>> import ensemble
    >>> events = ensemble.simulate("poisson", {"mu": 2, "b_value": 1}, start="2020-01-01", end="2021-01-01",
    ...                            min_magnitude=3)
    >>> result = ensemble.fit(events, "poisson", min_magnitude=3, method="mle", workers=1, progress=False)
    >>> round(result["mle"]["mu"].item())
    2
    """
    job, events = _job_on("fit()", catalog, model, priors, seed, settings)
    resolved = resolve(job, events)
    with open_cluster(client, workers=workers, profile=cluster, quiet=not progress, as_needed=True) as opened:
        result = in_memory(lambda path: run_stages(resolved, path, opened))
    return finished(result, None if model is None else type(job.model))


def simulate(
    model: ModelLike = "etas",
    parameters: Mapping[str, object] | None = None,
    *,
    start: TimeLike,
    end: TimeLike,
    min_magnitude: float | None = None,
    region: RegionLike | None = None,
    magnitude_step: float = 0.1,
    time_unit: TimeUnit | None = None,
    injection: object = None,
    max_events: int = 1_000_000,
    seed: int | None = None,
) -> Catalog:
    """Simulate one catalog from a model with known parameters. Nothing has happened before `start`.

    Parameters
    ----------
    model
        As for `fit`. `etas` has a taper only if `tau` is given, and sequences only if their parameters are.
    parameters
        A value for each. A draw of a posterior will do: what the model derives from the others is ignored.
    start, end
        Dates; or plain numbers, with `time_unit`.
    min_magnitude, magnitude_step
        Magnitudes lie on this grid, from the threshold up. A step of 0 makes them continuous.
    region
        [west, east, south, north] in degrees, or GeoJSON or its file. The background is uniform in it.
    injection
        The flow of one well or several: a file or a DataFrame, as for `fit`.
    max_events
        A catalog that reaches so many events is an error.
    seed
        By default 1.

    Returns
    -------
    Catalog

    Examples
    --------
    >>> import ensemble
    >>> values = dict(mu=0.2, k=0.01, alpha=1.5, c=0.01, p=1.1, d=1, gamma=1, rho=0.6, b_value=1)
    >>> events = ensemble.simulate("etas", values, region=[20, 24, 36, 40], start="2000-01-01", end="2010-01-01",
    ...                            min_magnitude=3)
    >>> float(events.magnitude.min())
    3.0
    """
    keys = {"start": start, "end": end, "region": region, "time_unit": time_unit, "injection": injection}
    keys |= {"min_magnitude": min_magnitude, "magnitude_step": magnitude_step}
    job = _job("simulate()", model, seed, catalog=keys, forecast={"max_events": max_events})
    if start is None or end is None:
        raise InputError("simulate(): give both start and end.")
    given = as_numbers({} if parameters is None else parameters)
    table = job.model.for_parameters(given)
    nothing = replace(_no_observations(job.catalog), injection=flow_of(job))
    if nothing.injection is not None:
        check_covers(nothing.injection, parse_timestamp(end), "the catalog does", "or set an earlier end")
    given = without_repeats(table, nothing, given)
    process = model_with(table, nothing, {}, given)
    values = with_derived(process, checked_values(process, given))

    rng = (Stream(job.seed) / Purpose.SIMULATE).generator()
    batch = Batch.join(list(process.simulate([(values, 1)], float(nothing.days(job.catalog.end)), max_events, rng)))
    if batch.capped[0]:
        raise InputError(
            f"simulate(): the catalog reached max_events = {max_events:,}. Raise that, or check that the branching "
            "ratio is below 1."
        )
    batch = batch.where(process.recorded(batch, rng))
    return replace(
        nothing.events,
        time=nothing.timestamp(batch.time),
        longitude=(batch.longitude + 180) % 360 - 180,
        latitude=batch.latitude,
        depth=np.full(len(batch.time), np.nan) if batch.depth is None else batch.depth,
        magnitude=batch.magnitude,
    )


def check_model(
    catalog: object,
    model: ModelLike,
    parameters: Mapping[str, object] | None = None,
    *,
    horizon: str | float | None = None,
    catalogs: int = 400,
    seed: int | None = None,
    **settings: object,
) -> ModelCheck:
    """Check a model's gradient against differences, and its simulator against its likelihood and intensity.

    Parameters
    ----------
    catalog, model, seed
        As for `fit`. A few hundred events are enough.
    parameters
        The values to check at. Those that are not given are at their priors' medians.
    horizon
        Of the simulated catalogs, such as "30d". By default it is the time in which 20 of the catalog's events came.
    catalogs
        How many are simulated. Four times as many find a fault half as large.
    **settings
        Keys of a job's [catalog] table.

    Returns
    -------
    ModelCheck
        With `passed`, and `problems` in words.

    Examples
    --------
    >>> import ensemble
    >>> events = ensemble.simulate("poisson", {"mu": 1, "b_value": 1}, start="2020-01-01", end="2020-06-01",
    ...                            min_magnitude=3)
    >>> ensemble.check_model(events, "poisson", {"mu": 1}, min_magnitude=3).passed
    True
    """
    job, events = _job_on("check_model()", catalog, model, None, seed, settings)
    observations = resolve(job, events).observations
    given = as_numbers({} if parameters is None else parameters)
    process = model_with(job.model, observations, {}, given)
    if observations.events.extra:
        raise InputError("check_model(): this model reads further columns, which its simulations lack.")
    if catalogs < 100:
        raise InputError("check_model(): fewer than 100 catalogs show nothing. Raise catalogs.")
    values = checked_values(process, {each.name: each.first_guess() for each in process.parameters} | given)
    days = _EVENTS_IN_A_CHECKED_CATALOG * observations.duration / observations.targets
    if horizon is not None:
        try:
            days = days_in(parse_span(horizon))
        except ValueError as error:
            raise InputError(f"check_model(): horizon: {error}") from None
    return check(process, values, days, catalogs, (Stream(job.seed) / Purpose.CHECK).generator())


def _job_on(
    caller: str,
    catalog: object,
    model: ModelLike | None,
    priors: Mapping[str, object] | None,
    seed: int | None,
    settings: Mapping[str, object],
) -> tuple[Job, object]:
    """The job, and the events that stand in for its files, if it names none."""
    known = [key for key in (*CatalogTable.model_fields, *FitTable.model_fields) if key != "path"]
    for key in settings:
        if key not in known:
            hint = 'A model\'s own keys go into model={"name": ..., KEY: VALUE}.'
            raise InputError(f"{caller}: {unknown('keyword', key, known)} {hint}")
    catalog_keys = {key: value for key, value in settings.items() if key in CatalogTable.model_fields}
    fit_keys = {key: value for key, value in settings.items() if key in FitTable.model_fields}
    if isinstance(catalog, Catalog):
        catalog_keys.setdefault("time_unit", catalog.time_unit)
    files = catalog if isinstance(catalog, list | tuple) else [catalog]
    if files and all(isinstance(each, str | PathLike) for each in files):
        catalog_keys["path"], catalog = list(files), None
    return _job(caller, model, seed, catalog=catalog_keys, fit=fit_keys, priors=priors or {}), catalog


def _job(caller: str, model: ModelLike | None, seed: int | None, **tables: Mapping[str, object]) -> Job:
    """A value of None is one that was not given."""
    job: dict[str, object] = {}
    if model is not None:
        job["model"] = {"name": model} if isinstance(model, str) else model
    if seed is not None:
        job["seed"] = seed
    for name, table in tables.items():
        job[name] = {key: value for key, value in table.items() if value is not None}
    return check_job(job, caller)


def _no_observations(table: CatalogTable) -> Observations:
    """Without events or duration, at `start`."""
    assert table.start is not None
    none = np.empty(0)
    events = Catalog(np.array([table.start])[:0], none, none, none, none, table.time_unit)
    threshold = np.nan if table.min_magnitude is None else table.min_magnitude
    return Observations(
        events, table.start, table.start, threshold, table.magnitude_step or 0.0, region_of(table.region)
    )
