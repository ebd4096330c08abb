"""`result.plot`: the plots of a store, for notebooks."""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.forecast.stored import StoredForecast
from ensemble.report.formatting import format_horizon, format_magnitude
from ensemble.report.plots import charts, injection, maps, posterior, shaking
from ensemble.report.plots.extras import backtest, renewal, stress_release, temporal_etas
from ensemble.report.plots.style import show_in_notebook
from ensemble.report.shaking import level_label
from ensemble.settings import unknown
from ensemble.shaking.recomputation import with_level

Plot: TypeAlias = hv.core.Dimensioned
_SPACE = "latitude", "longitude"
_MOST_PAIRED = 4
_RECORD = {"counts": "Backtest", "skill": "Calibration and alarms", "residuals": "Residuals"}


class Plots:
    """The plots of a result. Each method but `save` returns a HoloViews object.

    A horizon is one of the job's, such as "7d", and so is a magnitude. What is not given gets a selector, which needs
    a running notebook and reads only the frame that it shows.

    Examples
    --------
    >>> import ensemble
    >>> result = ensemble.open("socal.zarr")
    >>> week = result.plot.map("7d", 5)
    >>> chains = result.plot.trace("p", "b_value")
    >>> len(chains)
    4
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree
        show_in_notebook()

    def map(self, horizon: str | None = None, magnitude: float | None = None, *, rate: bool = False) -> Plot:
        """The chance of one or more events in each cell.

        Parameters
        ----------
        horizon, magnitude
            One of the job's. What is not given gets a selector.
        rate
            Show the mean number of events in place of the chance.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> week = result.plot.map("7d", 5)
        """
        forecast = StoredForecast(self._tree, "plot.map()")
        forecast.need("maps")
        if rate:
            forecast.need("counts")
        draw = functools.partial(maps.forecast_map, self._tree, rate=rate)
        choices = {"Within": _spans(forecast, horizon), "Magnitude": _levels(forecast, magnitude)}
        return _selectable(draw, choices, last="Within")

    def shaking(self, horizon: str | None = None, level: float | str | None = None) -> Plot:
        """The shaking that has a 10% chance; or, with a `level`, the chance that it is exceeded.

        Parameters
        ----------
        horizon
            One of the job's. By default a selector.
        level
            A number, or a numeral of intensity. One that the job's [shaking] lacks is computed from the kept catalogs.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> damaging = result.plot.shaking("7d", level="VI")
        """
        forecast = StoredForecast(self._tree, "plot.shaking()")
        if "shaking" not in self._tree:
            raise InputError("plot.shaking() needs a forecast of shaking. Add [shaking] to the job, and run it.")
        spans = _spans(forecast, horizon)
        if level is None:
            return _selectable(functools.partial(shaking.intensity_map, self._tree), {"Within": spans}, last="Within")
        tree, level = with_level(forecast, level)
        group = tree["shaking"]
        label = level_label(group.attrs, group["level"].attrs["units"], level)
        index = group["level"].to_numpy().tolist().index(level)
        choices: dict[str, Mapping[Hashable, object]] = {"Within": spans, "Level": {label: index}}
        return _selectable(functools.partial(shaking.probability_map, tree), choices, last="Within")

    def field(self, name: str | None = None, *, log: bool | None = None, **where: object) -> Plot:
        """A map from /fields, with a slider for each other dimension, such as time.

        Parameters
        ----------
        name
            A variable of /fields. By default "intensity" or "potential_mean", whichever the model has.
        log
            Use logarithmic colours. By default only "intensity" has them.
        **where
            Fix a dimension at the nearest value, as in `time="1992-07-01"`.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal-marked.zarr")
        >>> landers = result.plot.field("intensity", time="1992-07-01")
        """
        fields = self._tree["fields"].data_vars if "fields" in self._tree else {}
        mapped = sorted(str(key) for key, each in fields.items() if set(_SPACE) <= set(each.dims))
        if not mapped:
            raise InputError("plot.field() needs gridded fields. The marked and hierarchical models store them.")
        name = name or next((each for each in ("intensity", "potential_mean") if each in mapped), mapped[0])
        if name not in mapped:
            raise InputError(unknown("field", name, mapped))
        field = fields[name]
        for dim, value in where.items():
            if dim not in _other_dims(field):
                raise InputError(unknown("dimension", dim, _other_dims(field)))
            field = field.sel({dim: value}, method="nearest" if dim in field.indexes else None)
        dims = _other_dims(field)
        label = field.attrs.get("long_name", name)
        if field.attrs.get("units", "1") != "1":
            label += f" ({field.attrs['units']})"

        def draw(*indices: int) -> hv.Overlay:
            shown = field.isel(dict(zip(dims, indices, strict=True))).transpose(*_SPACE)
            return maps.field_map(self._tree, shown, label, log=name == "intensity" if log is None else log)

        return _selectable(draw, {dim: _steps(field[dim].to_numpy()) for dim in dims}, last="time")

    def counts(self, magnitude: float | None = None) -> Plot:
        """The chance of n or more events, for each horizon.

        Parameters
        ----------
        magnitude
            One of the job's. By default a selector.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> curves = result.plot.counts(5)
        """
        forecast = StoredForecast(self._tree, "plot.counts()")
        forecast.need("counts")
        draw = functools.partial(charts.count_distribution, self._tree)
        return _selectable(draw, {"Magnitude": _levels(forecast, magnitude)})

    def hazard(self) -> Plot:
        """The chance of an event against its magnitude; for a renewal model, the chance and hazard against time.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> curves = result.plot.hazard()
        """
        if "hazard" in self._tree:
            return next(renewal.figures(self._tree)).plot
        forecast = StoredForecast(self._tree, "plot.hazard()")
        forecast.need("magnitudes")
        return charts.exceedance(self._tree)

    def intensity(self) -> Plot:
        """The fitted rate through time, with its credible bands. For `temporal-etas` and `stress-release`.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("taiwan.zarr")
        >>> rate = result.plot.intensity()
        """
        for group, module in (("intensity", temporal_etas), ("risk", stress_release)):
            if group in self._tree:
                return next(module.figures(self._tree)).plot
        raise InputError("plot.intensity() is for the temporal-etas and stress-release models. Try plot.field().")

    def plans(self) -> Plot:
        """The flow and the events, and after them the forecast under each pumping plan.

        Examples
        --------
        >>> import ensemble
        >>> ensemble.open("socal.zarr").plot.plans()
        Traceback (most recent call last):
        ensemble.errors.InputError: plot.plans() needs a forecast from a fit with `injection`.
        """
        if "plans" not in self._tree:
            raise InputError("plot.plans() needs a forecast from a fit with `injection`.")
        return injection.plans_chart(self._tree)

    def backtest(self, part: str = "counts") -> Plot:
        """A test of the model against what happened.

        Parameters
        ----------
        part
            "counts" for a backtest's counts and their ranges; "skill" for its reliability, Molchan diagram and
            R-score; "residuals" for those of the fit, which need no backtest.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> residuals = result.plot.backtest("residuals")
        """
        if part not in _RECORD:
            raise InputError(unknown("part", part, list(_RECORD)))
        for figure in backtest.figures(self._tree):
            if figure.title == _RECORD[part]:
                return figure.plot
        remedy = (
            "Its model gives none" if part == "residuals" or "backtest" in self._tree else "Add [backtest] to the job"
        )
        raise InputError(f"plot.backtest(): this store has no {part} to show. {remedy}.")

    def trace(self, *names: str) -> Plot:
        """For each parameter, its chains, and its posterior beside its prior.

        Parameters
        ----------
        *names
            The parameters. By default all that were sampled.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> chains = result.plot.trace("p", "b_value")
        """
        return posterior.chains_and_priors(self._tree, self._sampled(names))

    def pairs(self, *names: str) -> Plot:
        """The posterior, two parameters at a time.

        Parameters
        ----------
        *names
            Two or more parameters. By default the first four.

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> omori = result.plot.pairs("c", "p")
        """
        chosen = self._sampled(names)
        if not names:
            chosen = chosen[:_MOST_PAIRED]
        if len(chosen) < 2:
            raise InputError("plot.pairs() needs two or more sampled parameters. For one, use plot.trace().")
        return posterior.pairs(self._tree, chosen)

    def save(self, plot: Plot, path: str | PathLike[str], *, scale: float = 2) -> Path:
        """Write a plot as PNG. This needs Chromium, Chrome or Edge.

        Parameters
        ----------
        plot
            What another method returned. Of one with selectors, the frame that was last shown is saved.
        path
            A file whose name ends in .png.
        scale
            The picture's size, as a multiple of that on the screen.

        Returns
        -------
        Path

        Examples
        --------
        >>> import ensemble
        >>> result = ensemble.open("socal.zarr")
        >>> result.plot.save(result.plot.map("7d", 5), "week.png").name
        'week.png'
        """
        from ensemble.report.plots.picture import save_png

        save_png(plot, Path(path), scale)
        return Path(path)

    def _sampled(self, names: Sequence[str]) -> list[str]:
        if "posterior" not in self._tree:
            raise InputError('this store has no posterior to plot. Run the job with fit.method = "mcmc".')
        free = posterior.sampled(self._tree)
        known = self._tree["posterior"].attrs["names"]
        for name in names:
            if name not in known:
                raise InputError(unknown("parameter", name, known))
        return list(dict.fromkeys(names)) or free

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(f'{name}()' for name in vars(Plots) if not name.startswith('_'))}>"


def _other_dims(field: xr.DataArray) -> list[str]:
    return [str(each) for each in field.dims if each not in _SPACE]


def _spans(forecast: StoredForecast, asked: str | None) -> dict[Hashable, object]:
    return {format_horizon(each): each for each in forecast.asked_horizons(asked)}


def _levels(forecast: StoredForecast, asked: float | None) -> dict[Hashable, object]:
    indices = range(len(forecast.levels)) if asked is None else [forecast.level(asked)]
    return {format_magnitude(forecast.levels[index]): index for index in indices}


def _steps(values: np.ndarray) -> dict[Hashable, int]:
    """Numbers and dates get a slider."""
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    return {value: index for index, value in enumerate(values.tolist())}


def _selectable(draw: Callable[..., Plot], choices: Mapping[str, Mapping[Hashable, object]], last: str = "") -> Plot:
    """`choices` leads from what each selector shows to an argument of `draw`. The selector `last` starts at its end."""
    free = {name: list(options) for name, options in choices.items() if len(options) > 1}

    def frame(*values: Hashable) -> Plot:
        picked = {name: next(iter(options)) for name, options in choices.items()} | dict(zip(free, values, strict=True))
        title = ", ".join(_text(name, value) for name, value in picked.items())
        return draw(*(choices[name][_plain(value)] for name, value in picked.items())).opts(title=title)

    if not free:
        return frame()
    dims = [hv.Dimension(name, values=each, default=each[-1 if name == last else 0]) for name, each in free.items()]
    return hv.DynamicMap(frame, kdims=dims, cache_size=8).opts(framewise=True)


def _plain(value: Hashable) -> Hashable:
    return value.astype("datetime64[s]").item() if isinstance(value, np.datetime64) else value


def _text(name: str, value: Hashable) -> str:
    if isinstance(value, str):
        return f"Within {value}" if name == "Within" else value
    return f"{name} {value:.8g}" if isinstance(value, int | float) else str(_plain(value))[:16]
