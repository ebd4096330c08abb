"""A fitted model from its store alone, without the job file or the catalog."""

import math
import tempfile
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import TypeAdapter

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.catalog.durations import parse_timestamp
from ensemble.catalog.observations import Gap, Observations
from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import InputError
from ensemble.forecast.stored import region_of
from ensemble.inference.priors import Prior
from ensemble.job.resolve import resolve_forecast
from ensemble.job.writing import recorded
from ensemble.models.registry import table_of
from ensemble.models.table import ModelTable
from ensemble.pipeline.inputs import with_files
from ensemble.pipeline.limits import check_size, check_store_is_seen
from ensemble.pipeline.values import checked_values, model_with
from ensemble.runtime.cluster import Cluster
from ensemble.stages.declustering import declustered
from ensemble.stages.fitting import estimates_of, fitted_model
from ensemble.stages.flows import stored_flow
from ensemble.stages.models import roles_of
from ensemble.stages.roles import RunContext
from ensemble.stages.settings import ForecastTable
from ensemble.store.copying import files_of_fit
from ensemble.store.identity import attrs_of_fit
from ensemble.store.reading import groups_of
from ensemble.store.store import Store
from ensemble.store.verified import VerifiedFiles
from ensemble.streams import Purpose, Stream
from ensemble.threads import threads_only_if

_MOST_DRAWN_PARENTS = 100_000_000


class StoredFit:
    def __init__(self, tree: xr.DataTree, files: VerifiedFiles, table: type[ModelTable] | None) -> None:
        """Without `table`, it is found by its name."""
        if "fit" not in tree.attrs["stages"]:
            raise InputError(f"{files.name} holds no finished fit. Run its job to the end; a blend has none.")
        self._attrs = {str(name): value for name, value in tree.attrs.items()}
        self._files = files
        self._groups = groups_of(tree)
        self._folder = tempfile.TemporaryDirectory()
        job = tree.attrs["job"]
        try:
            table = table or table_of(job["model"]["name"], may_import=False)
            keys = with_files(
                job["model"], self._groups.get("inputs", xr.Dataset()), files.source, Path(self._folder.name)
            )
            self._table = table.model_validate(keys).for_finished_fit()
        except ValueError as error:
            raise InputError(f"{files.name}: {error}") from None
        self._priors = TypeAdapter(dict[str, Prior]).validate_python(job["priors"])
        self._roles = roles_of(self._table, self._priors)
        self._observations = _observations(tree)
        if self._table.triggered_from_outside and "surroundings" in tree:
            around = _events({name: tree["surroundings"][name].to_numpy() for name in COLUMNS}, job["catalog"])
            self._observations = replace(self._observations, surroundings=around)

    @cached_property
    def fitted(self) -> FittedModel[ModelBase]:
        return fitted_model(self._roles.build(self._observations), self._groups, self._roles.build)

    def log_likelihood(self, given: Mapping[str, float]) -> float:
        """As in /mle: exact, and without the part of magnitudes that are independent of the history."""
        model = self.fitted.model
        if not isinstance(model, PointProcess):
            raise InputError(f"{self._table.name} has no likelihood in its parameters alone, only given its fields.")
        values = dict(self.fitted.mle or self.fitted.medians)
        if not given.keys() <= {each.name for each in model.parameters}:
            model = model_with(self._table, self._observations, self._priors, given)
            model = model.restored(estimates_of(self._groups))
        values = checked_values(model, {each.name: values[each.name] for each in model.parameters} | dict(given))
        total = float(model.exact_log_likelihood(values))
        if model.gutenberg_richter is not None:
            total -= model.gutenberg_richter.log_likelihood(values["b_value"])[0]
        return total

    def decluster(self, versions: int, cluster: Cluster) -> xr.Dataset:
        most = _MOST_DRAWN_PARENTS // len(self._observations.events)
        if not isinstance(versions, Integral) or not 0 <= versions <= most:
            raise InputError(f"decluster: versions is {versions!r}. Give a whole number from 0 to {most:,}.")
        model, stream = self.fitted.model, Stream(self._attrs["job"]["seed"]) / Purpose.DECLUSTER
        events = declustered(model, self.fitted.draws, int(versions), stream, cluster)
        if events is None:
            raise InputError(
                f"{self._files.name}: {self._table.name} does not say which event triggers which, so it cannot "
                "decluster. Fit etas, marked, temporal-etas or aftershocks."
            )
        return events

    def forecast(self, settings: ForecastTable, path: Path, cluster: Cluster) -> None:
        """Into a new store, with a copy of the fit."""
        settings, choices = resolve_forecast(settings, self._observations, self._table)
        attrs = attrs_of_fit(self._attrs)
        attrs["job"] |= {"forecast": settings.model_dump(mode="json", exclude_none=True)}
        attrs["choices"] |= recorded(choices)
        check_size(self._roles.forecaster.needs(self.fitted.model, settings), path)
        stages = ["fit", "forecast"]
        with closing(Store.open(path, attrs, overwrite=False)) as store:
            store.put_files(files_of_fit(self._files))
            store.finish("fit", of=stages)
            check_store_is_seen(self._roles, store, cluster)
            context = RunContext(Stream(attrs["job"]["seed"]), cluster, store)
            with threads_only_if(self._table.is_thread_safe):
                seconds = cluster.timed(self._roles.forecaster.forecast, self.fitted, settings, context)
            store.finish("forecast", of=stages, seconds=seconds)


def _events(columns: Mapping[str, np.ndarray], settings: Mapping[str, Any]) -> Catalog:
    extra = {name: column for name, column in columns.items() if name not in COLUMNS}
    time, longitude, latitude, depth, magnitude = (columns[name] for name in COLUMNS)
    if time.dtype.kind == "M":
        time = time.astype("datetime64[us]")
    return Catalog(time, longitude, latitude, depth, magnitude, time_unit=settings.get("time_unit"), extra=extra)


def _observations(tree: xr.DataTree) -> Observations:
    stored, settings = tree["observed_data"].data_vars, tree.attrs["job"]["catalog"]
    events = _events({str(name): each.to_numpy() for name, each in stored.items() if name != "target"}, settings)
    if "origin" in settings:
        events = replace(events, origin=tuple(settings["origin"]))
    region = region_of(tree) if "region" in settings else None
    observations = Observations(
        events,
        start=parse_timestamp(settings["start"]),
        end=parse_timestamp(settings["end"]),
        min_magnitude=settings.get("min_magnitude", math.nan),
        magnitude_step=settings["magnitude_step"],
        region=region,
        injection=stored_flow(tree),
    )
    gaps = [Gap(parse_timestamp(each["start"]), parse_timestamp(each["end"])) for each in settings.get("gaps", ())]
    return observations.with_gaps(gaps)
