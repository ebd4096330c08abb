"""A finished or unfinished run, in a store or in memory."""

import copy
import tempfile
import uuid
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from ensemble.errors import EnsembleWarning, InputError
from ensemble.pipeline.readers import readers_of
from ensemble.report.summary import summarise
from ensemble.report.summary_types import Summary
from ensemble.report.summary_warnings import INCOMPLETE
from ensemble.store.copying import copy_store
from ensemble.store.damage import explained
from ensemble.store.place import Place, Snapshot, beside
from ensemble.store.plain import plain_group, plain_tree
from ensemble.store.reading import finished_tree, open_files
from ensemble.store.verified import VerifiedFiles

if TYPE_CHECKING:
    from ensemble.catalog.durations import TimeLike
    from ensemble.forecast.questions import Answer
    from ensemble.models.table import ModelTable
    from ensemble.pipeline.stored_fit import StoredFit
    from ensemble.report.plots.accessor import Plots
    from ensemble.runtime.cluster import ClientLike


class Result:
    """A fit, and whatever was forecast or tested with it. `fit`, `run` and `open` make one.

    `result["forecast"]` is one group as an `xarray.Dataset`. In it, maps, fields and simulated catalogs are Dask
    arrays with the store's own chunks.

    Arrays are read when they are used, and checked against the store as it was opened. If it has since been damaged,
    deleted or overwritten, reading raises an `InputError`, also from datasets that you already hold.

    Attributes
    ----------
    path : Path or None
        The store; None for a result in memory.

    Examples
    --------
    >>> import ensemble
    >>> result = ensemble.open("socal.zarr")
    >>> result["forecast"]["probability"].dims
    ('horizon', 'magnitude')
    """

    def __init__(self, store: str | PathLike[str] | VerifiedFiles) -> None:
        self.path: Path | None = None if isinstance(store, VerifiedFiles) else Path(store)
        self._table: type[ModelTable] | None = None
        """The class of the job's [model] table, if this process made the result. It may have no importable name."""
        self._files = store if isinstance(store, VerifiedFiles) else open_files(Path(store))
        self._opened = finished_tree(self._files)

    @property
    def tree(self) -> xr.DataTree:
        """All the groups, read on use and without Dask. ArviZ takes it. Attributes that are tables are JSON text.

        Examples
        --------
        >>> import ensemble
        >>> ensemble.open("socal.zarr").tree["posterior"]["p"].dims
        ('chain', 'draw')
        """
        self._files.check_not_rewritten()
        return self._plain_tree

    @property
    def job(self) -> dict[str, Any]:
        """The job as it was run: its tables, with every choice filled in.

        Examples
        --------
        >>> import ensemble
        >>> ensemble.open("socal.zarr").job["model"]["name"]
        'etas'
        """
        return copy.deepcopy(self._groups.attrs["job"])

    def __getitem__(self, group: str) -> xr.Dataset:
        groups = self._groups.children
        if group not in groups:
            raise KeyError(f"{self._name} has no group {group!r}, only {', '.join(sorted(groups))}")
        data = groups[group].to_dataset().copy()
        for name, each in list(data.data_vars.items()):
            # Small tables stay plain, so that `.item()` and masks work on them.
            is_map = {"latitude", "longitude"} <= set(each.dims)
            if group in ("fields", "simulations") or "catalog" in each.dims or is_map:
                chunks = each.encoding.get("preferred_chunks", {})  # one that was made on opening has none
                data[name] = each.variable.chunk(chunks, name=f"{name}-{uuid.uuid4().hex}")
        return plain_group(data)

    @property
    def plot(self) -> "Plots":
        """Maps and charts: `result.plot.map()`, `result.plot.trace()` and so on.

        Examples
        --------
        >>> import ensemble
        >>> ensemble.open("socal.zarr").plot  # doctest: +ELLIPSIS
        <Plots: map(), shaking(), field(), counts(), hazard(), intensity(), plans(), backtest(), ...>
        """
        from ensemble.report.plots.accessor import Plots

        return Plots(self._groups)

    def forecast(
        self,
        *,
        client: "ClientLike | None" = None,
        workers: int | None = None,
        cluster: str | PathLike[str] | None = None,
        progress: bool = True,
        **settings: object,
    ) -> "Result":
        """A new forecast from this fit, which is not made again. It is that of `run`, to the bit.

        Parameters
        ----------
        **settings
            Keys of a job's [forecast] table, with the same defaults: `horizons`, `magnitudes`, `catalogs`, `cell`,
            `keep_catalogs` and `max_events`; and for a fit to a flow, `injection`, `plans` and `traffic_light`.
        client, workers, cluster, progress
            As for `run`.

        Returns
        -------
        Result
            A new one, in memory, with the fit and the forecast.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> later = result.forecast(horizons="3d", magnitudes=[5], catalogs=1000, progress=False)
        >>> later["forecast"]["count"].shape
        (1000, 1, 1)
        """
        from ensemble.job.load import check_job
        from ensemble.runtime.cluster import open_cluster

        given = {key: value for key, value in settings.items() if value is not None}
        table = check_job({"model": {"name": "poisson"}, "forecast": given}, "forecast()").forecast
        assert table is not None
        fit = self._stored_fit
        with open_cluster(client, workers=workers, profile=cluster, quiet=not progress, as_needed=True) as opened:
            return finished(in_memory(lambda path: fit.forecast(table, path, opened)), self._table)

    def log_likelihood(self, parameters: Mapping[str, float] | None = None) -> float:
        """The exact log-likelihood of the fitted events, of the same data as that in `result["mle"]`.

        Parameters
        ----------
        parameters
            Values by name. The others stay at their maximum-likelihood estimates.

        Returns
        -------
        float
            In natural log units.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> result.log_likelihood({"p": 1.5}) < result.log_likelihood()
        True
        """
        from ensemble.pipeline.values import as_numbers

        return self._stored_fit.log_likelihood(as_numbers({} if parameters is None else parameters))

    def decluster(
        self,
        versions: int = 100,
        *,
        client: "ClientLike | None" = None,
        workers: int | None = None,
        cluster: str | PathLike[str] | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """The catalog, with each event's probability of being background, its likeliest parent and its cluster.

        It is for the models whose events trigger each other: etas, marked, temporal-etas and aftershocks.

        Parameters
        ----------
        versions
            The number of random declustered versions.
        client, workers, cluster, progress
            As for `run`.

        Returns
        -------
        xarray.Dataset
            Along `event`: the catalog's columns, `background_probability`, `parent`, `parent_probability`, `cluster`
            and `is_mainshock`. Along `version` too: `version_is_background`, `version_parent` and `version_cluster`.

        Examples
        --------
        >>> import ensemble
        >>> events = ensemble.open("socal.zarr").decluster(versions=10, progress=False)
        >>> ridgecrest = events.where(events["cluster"] == events["cluster"][-1], drop=True)
        >>> float(ridgecrest["magnitude"].max())
        7.1
        >>> events["version_is_background"].sum("event").shape
        (10,)
        """
        from ensemble.runtime.cluster import open_cluster

        fit = self._stored_fit
        with open_cluster(client, workers=workers, profile=cluster, quiet=not progress, as_needed=True) as opened:
            return plain_group(fit.decluster(versions, opened))

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a store, which `open` reads and `run` can continue.

        Parameters
        ----------
        path
            A folder, or a URL such as s3://BUCKET/NAME.zarr.
        overwrite
            Replace a store that exists.

        Returns
        -------
        Path
            For `open`. As a `Path`, a URL loses a slash, so give other tools the URL itself.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> result.save("copy.zarr").name
        'copy.zarr'
        """
        copy_store(self._files, path, overwrite=overwrite)
        return Path(path)

    def chance(
        self,
        magnitude: float | None = None,
        *,
        start: "TimeLike | None" = None,
        end: "TimeLike | None" = None,
        near: Sequence[float] | None = None,
        radius: float | None = None,
        region: object = None,
        client: "ClientLike | None" = None,
        workers: int | None = None,
        cluster: str | PathLike[str] | None = None,
    ) -> "Answer":
        """The chance of one or more events of at least `magnitude`, and their mean number, from the kept catalogs.

        Parameters
        ----------
        magnitude
            By default the job's `min_magnitude`.
        start, end
            A length of time after the issue, such as "12h", or a time. By default the whole forecast.
        near, radius
            Only within so many km of (longitude, latitude).
        region
            Only in [west, east, south, north], in a list of corners, or in GeoJSON or its file.
        client, workers, cluster
            As for `run`. The workers read the store themselves.

        Returns
        -------
        Answer
            `probability` and `expected_count`, each with its Monte Carlo `_error`; and the number of `catalogs`.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> near_ridgecrest = result.chance(5, near=(-117.67, 35.62), radius=50, end="7d")
        >>> 0.5 < near_ridgecrest.probability <= result.chance(5).probability
        True
        """
        from ensemble.pipeline.queries import chance

        with readers_of(self._files, client, workers, cluster) as readers:
            return chance(self._groups, magnitude, start, end, near, radius, region, readers)

    def shaking_at(
        self,
        longitude: float,
        latitude: float,
        *,
        vs30: float | None = None,
        client: "ClientLike | None" = None,
        workers: int | None = None,
        cluster: str | PathLike[str] | None = None,
        **keys: object,
    ) -> xr.Dataset:
        """The chance of shaking at a site, from the kept catalogs. The job need not have had [shaking].

        Parameters
        ----------
        longitude, latitude
            In degrees.
        vs30
            In m/s. By default the job's number, or the value of its map in the site's cell; or else that of [shaking].
        **keys
            `measure`, `period`, `levels`, `ground_motion`, `finite_ruptures` and `catalogs`, in place of the job's.
        client, workers, cluster
            As for `run`. The workers read the store themselves.

        Returns
        -------
        xarray.Dataset
            `probability(horizon, level)` and `ten_percent_level(horizon)`, each with its Monte Carlo `_error`; and
            the models, counts and attributes that /shaking has.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> trona = result.shaking_at(-117.37, 35.76, vs30=400, levels=["V", "VI"], catalogs=500)
        >>> trona["probability"].dims
        ('horizon', 'level')
        """
        from ensemble.pipeline.site_query import shaking_at

        with readers_of(self._files, client, workers, cluster) as readers:
            answer = shaking_at(self._groups, longitude, latitude, vs30, keys, readers)
        for warning in answer.attrs["warnings"]:
            warnings.warn(warning, EnsembleWarning, stacklevel=2)
        return answer

    def export(
        self,
        format: str,
        path: str | PathLike[str],
        *,
        horizon: str | None = None,
        client: "ClientLike | None" = None,
        workers: int | None = None,
        cluster: str | PathLike[str] | None = None,
    ) -> Path:
        """Write the forecast in a format that other programs read.

        Parameters
        ----------
        format
            Such as "csv", "netcdf" or "csep-catalogs". `ensemble export --help` lists them all.
        path
            The file to write; for floatcsep, a folder.
        horizon
            Such as "7d". By default all that the format can hold, or else the longest.
        client, workers, cluster
            As for `run`. The workers read the store themselves.

        Returns
        -------
        Path

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> result.export("csv", "week.csv", horizon="7d").read_text().split(",")[:3]
        ['model', 'issued', 'horizon']
        """
        from ensemble.exports.registry import export

        with readers_of(self._files, client, workers, cluster) as readers:
            export(self._groups, format, Path(path), horizon, readers)
        return Path(path)

    def summary(self) -> Summary:
        """The forecast, parameters, diagnostics and warnings, as plain data.

        Returns
        -------
        dict
            What `ensemble summary --json` prints. It is a `TypedDict`, so editors know its keys.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> result.summary()["forecast"]["rows"][0]["horizon"]
        '1d'
        """
        return summarise(self._groups)

    def report(self, path: str | PathLike[str] | None = None, *, template: str | PathLike[str] | None = None) -> Path:
        """Write the HTML report, a single file that needs no network.

        Parameters
        ----------
        path
            By default the store's name with .html: beside it, or for a URL in the working directory. A name that ends
            in .png gives an image of the advisory, and needs Chromium, Chrome or Edge.
        template
            A TOML file with an agency's name, sentences or translation for the advisory.

        Returns
        -------
        Path

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> result.report("ridgecrest.html").name
        'ridgecrest.html'
        """
        from ensemble.report.page import write_report
        from ensemble.report.phrases import load_phrases

        if path is not None:
            target = Path(path)
        elif self.path is not None:
            target = beside(self.path, ".html").resolve()
        else:
            raise InputError('a result in memory has no store to put its report beside. Give a file, as "report.html".')
        write_report(self._groups, target, (self.path or target).resolve().stem, load_phrases(template))
        return target

    @property
    def _groups(self) -> xr.DataTree:
        self._files.check_not_rewritten()
        return self._opened

    @cached_property
    def _plain_tree(self) -> xr.DataTree:
        return plain_tree(self._groups)

    @property
    def _name(self) -> str:
        return "the result in memory" if self.path is None else self._files.name

    @cached_property
    def _stored_fit(self) -> "StoredFit":
        from ensemble.pipeline.stored_fit import StoredFit

        return StoredFit(self._groups, self._files, self._table)

    def __reduce__(self) -> tuple[type["Result"], tuple[object], dict[str, object]]:
        return Result, (self._files,), {"path": self.path, "_table": self._table}

    def _repr_html_(self) -> str:
        from ensemble.report.card import card

        return card(self._groups, self._files.name)

    def __repr__(self) -> str:
        attrs = self._opened.attrs
        state = "" if attrs["complete"] else ", incomplete"
        groups = ", ".join(sorted(self._opened.children))
        return f"<Result {self._files.name}: {attrs['job']['model']['name']}{state}; {groups}>"


def open(store: str | PathLike[str]) -> Result:
    """Open a store. Arrays are read when they are used, and no code that the store names is imported.

    Parameters
    ----------
    store
        A folder, or a URL such as s3://BUCKET/NAME.zarr.

    Returns
    -------
    Result

    Examples
    --------
    >>> import ensemble
    >>> result = ensemble.open("socal.zarr")
    >>> result.job["model"]["name"]
    'etas'
    """
    result = Result(store)
    if not result._groups.attrs["complete"]:
        warnings.warn(f"{result._name} is incomplete. Run its job again to finish it.", EnsembleWarning, stacklevel=2)
    return result


def in_memory(write: Callable[[Path], object]) -> Result:
    """What `write` puts into a store that lasts only for this call."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.zarr")
        with explained(folder, "cannot write to the temporary folder ({}). Set TMPDIR to another."):
            write(path)
        return Result(open_files(Snapshot(Place(path))))


def finished(result: Result, table: "type[ModelTable] | None") -> Result:
    """A result that was just made. Its warnings are raised in the caller of the function that made it."""
    result._table = table
    for warning in result.summary()["warnings"]:
        if warning != INCOMPLETE:  # stages were left out on purpose
            warnings.warn(warning, EnsembleWarning, stacklevel=3)
    return result
