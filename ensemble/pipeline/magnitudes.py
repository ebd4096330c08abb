"""`b_value` and `completeness`: the statistics of a catalog's magnitudes, without a job."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ensemble.catalog import magnitudes
from ensemble.catalog.catalog import Catalog
from ensemble.catalog.magnitude_estimates import B_METHODS, MC_METHODS, Statistic, b_statistic, mc_statistic
from ensemble.catalog.region import Floats
from ensemble.errors import InputError
from ensemble.io.read import read_catalog
from ensemble.settings import unknown

if TYPE_CHECKING:
    import holoviews as hv


@dataclass(frozen=True, eq=False)
class MagnitudeEstimate:
    """A b-value or a magnitude of completeness. `b_value` and `completeness` make one.

    Attributes
    ----------
    value, error : float
        The estimate, and its standard error.
    lower, upper : float
        Its 95% interval.
    events : int
        The events from `mc` up; for b-positive, the rises in magnitude between them.
    mc : float
        The threshold of a b-value, or the magnitude of completeness itself.
    step : float
        What the magnitudes were rounded to; 0 if they are continuous.

    Examples
    --------
    >>> import ensemble
    >>> year = {"start": "2020-01-01", "end": "2021-01-01", "min_magnitude": 2}
    >>> events = ensemble.simulate("poisson", {"mu": 3, "b_value": 1}, **year)
    >>> b = ensemble.b_value(events)
    >>> b.lower < 1 < b.upper, b.mc, b.step
    (True, 2.0, 0.1)
    """

    value: float
    error: float
    lower: float
    upper: float
    events: int
    mc: float
    step: float
    _name: Literal["b-value", "Mc"] = field(repr=False)
    _catalog: Catalog = field(repr=False)
    _estimator: Callable[[Floats], Statistic] = field(repr=False)
    _least: float = field(default=-math.inf, repr=False)
    """The smallest magnitude that counts towards a window."""

    def over_time(self, window: int | None = None) -> pd.DataFrame:
        """The same estimate in successive runs of events, which do not overlap.

        Parameters
        ----------
        window
            The fewest events in a run; with a given `mc`, of those from it up. By default there are up to 20 runs,
            of at least 100.

        Returns
        -------
        pandas.DataFrame
            For each run, the times `start` and `end` of its first and last event; and `value`, `error`, `lower`,
            `upper`, `events` and `mc`. A run that gives no estimate has NaN.

        Examples
        --------
        >>> import ensemble
        >>> events = ensemble.open("socal.zarr")["observed_data"].to_dataframe()
        >>> list(ensemble.b_value(events, mc=4.3).over_time(100))
        ['start', 'end', 'value', 'error', 'lower', 'upper', 'events', 'mc']
        """
        if window is not None and not (isinstance(window, Integral) and window >= magnitudes.MIN_EVENTS):
            raise InputError(
                f"over_time(): window is {window!r}. Give a number of events, {magnitudes.MIN_EVENTS} or more."
            )
        events = self._catalog.take(magnitudes.round_magnitudes(self._catalog.magnitude, self.step) >= self._least)
        runs = magnitudes.equal_runs(events.magnitude, **({"fewest": window, "most": len(events)} if window else {}))
        start, end = (events.time[[run[n] for run in runs]] for n in (0, -1))
        table = pd.DataFrame([self._estimator(events.magnitude[run]) for run in runs])
        return pd.concat([pd.DataFrame({"start": start, "end": end}), table], axis=1)

    def plot(self) -> "hv.Overlay":
        """The frequency-magnitude distribution, with Mc and the Gutenberg-Richter law above it.

        Returns
        -------
        holoviews.Overlay

        Examples
        --------
        >>> import ensemble
        >>> events = ensemble.open("socal.zarr")["observed_data"].to_dataframe()
        >>> plot = ensemble.completeness(events).plot()
        """
        from ensemble.report.plots.magnitudes import frequency_magnitude

        magnitude = self._catalog.magnitude
        statistic = Statistic(self.value, self.error, self.lower, self.upper, self.events, self.mc)
        if self._name == "Mc":
            return frequency_magnitude(
                magnitude, self.step, b_statistic(magnitude, self.step, "classic", self.mc), statistic
            )
        return frequency_magnitude(magnitude, self.step, statistic, None)

    def plot_over_time(self, window: int | None = None) -> "hv.Overlay":
        """What `over_time` gives, with its 95% intervals, beside the estimate of the whole catalog.

        Parameters
        ----------
        window
            As for `over_time`.

        Returns
        -------
        holoviews.Overlay

        Examples
        --------
        >>> import ensemble
        >>> events = ensemble.open("socal.zarr")["observed_data"].to_dataframe()
        >>> plot = ensemble.b_value(events, method="positive").plot_over_time()
        """
        from ensemble.report.plots.magnitudes import through_time

        return through_time(self.over_time(window), self._name, self.value, self._catalog.time_unit)


def b_value(
    catalog: object,
    *,
    mc: float | None = None,
    step: float | None = None,
    method: Literal["classic", "positive"] = "classic",
) -> MagnitudeEstimate:
    """The slope of the Gutenberg-Richter law, by maximum likelihood for binned magnitudes.

    Parameters
    ----------
    catalog
        Anything that `read_catalog` takes.
    mc
        The smallest magnitude to use. By default that of `completeness`, and over time each run's own.
    step
        What to round the magnitudes to, or 0. By default the step that they have.
    method
        "classic" (Tinti and Mulargia, 1987), or "positive" (van der Elst, 2021), which takes the rises of 0.2 or more
        between successive events, and is hardly biased by events missed after large ones.

    Returns
    -------
    MagnitudeEstimate
        Its error is that of Shi and Bolt (1982), and takes `mc` as known.

    Examples
    --------
    >>> import ensemble, pandas as pd
    >>> table = pd.DataFrame({"time": pd.date_range("2020-01-01", periods=4), "mag": [3.0, 3.2, 3.1, 4.3]})
    >>> round(ensemble.b_value(table, mc=3).value, 3)
    0.969
    """
    events, step = _checked("b_value()", catalog, step, method, list(B_METHODS))
    if mc is not None and not (isinstance(mc, Real) and math.isfinite(mc)):
        raise InputError(f"b_value(): mc is {mc!r}. Give a magnitude, such as completeness(catalog).value.")
    estimator = partial(b_statistic, step=step, method=method, mc=mc)
    found = estimator(events.magnitude)
    if math.isnan(found.value):
        needed = "two rises of 0.2 or more" if method == "positive" else "two events"
        raise InputError(
            f"b_value(): it needs {needed} from M {found.mc:g} up, and not all of the least size. The magnitudes run "
            f"from {events.magnitude.min():g} to {events.magnitude.max():g}. Lower mc, or give more events."
        )
    return MagnitudeEstimate(*found, step, "b-value", events, estimator, -math.inf if mc is None else mc - 1e-6)


def completeness(
    catalog: object,
    *,
    step: float | None = None,
    method: Literal["suggested", "max-curvature", "b-stability"] = "suggested",
    seed: int = 1,
) -> MagnitudeEstimate:
    """The magnitude of completeness Mc, from which on the catalog holds nearly all earthquakes.

    Parameters
    ----------
    catalog
        Anything that `read_catalog` takes.
    step
        What to round the magnitudes to, or 0. By default the step that they have.
    method
        "suggested" is what a job's threshold rests on. "max-curvature" lacks the customary correction of +0.2.
    seed
        Of the bootstrap.

    Returns
    -------
    MagnitudeEstimate
        Its error and interval are of 200 bootstrap resamples. They show chance, and not a method's bias.

    Examples
    --------
    >>> import ensemble
    >>> year = {"start": "2020-01-01", "end": "2021-01-01", "min_magnitude": 2}
    >>> events = ensemble.simulate("poisson", {"mu": 3, "b_value": 1}, **year)
    >>> ensemble.completeness(events, method="max-curvature").value
    2.0
    """
    events, step = _checked("completeness()", catalog, step, method, list(MC_METHODS))
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"completeness(): seed is {seed!r}. Give a whole number, 0 or more.")
    estimator = partial(mc_statistic, step=step, method=method, seed=seed)
    found = estimator(events.magnitude)
    if math.isnan(found.value):
        raise InputError(
            f"completeness(): b is stable above no threshold that leaves {magnitudes.MIN_EVENTS} of the "
            f"{len(events):,} events. Give more events, or choose another method."
        )
    return MagnitudeEstimate(*found, step, "Mc", events, estimator)


def _checked(place: str, catalog: object, step: float | None, method: str, known: list[str]) -> tuple[Catalog, float]:
    """The events whose magnitudes were measured, and their step."""
    if method not in known:
        raise InputError(f"{place}: {unknown('method', str(method), known)}")
    if step is not None and not (isinstance(step, Real) and 0 <= float(step) <= 1):
        raise InputError(f"{place}: step is {step!r}. Give a number from 0 to 1, such as 0.1.")
    events = read_catalog(catalog)
    events = events.take(magnitudes.is_measured(events.magnitude))
    if not len(events):
        raise InputError(f"{place}: the catalog has no magnitudes. Name their column in read_catalog's `columns`.")
    return events, magnitudes.detect_step(events.magnitude) if step is None else float(step)
