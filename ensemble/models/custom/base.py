"""What the author of a model builds on. All that is here is public, and stays."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import TypeAdapter, ValidationError

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Prior


def parameter(
    name: str,
    prior: Mapping[str, object] | float,
    *,
    lower: float = -math.inf,
    upper: float = math.inf,
    long_name: str | None = None,
    units: str = "1",
) -> Parameter:
    """Declare a parameter of a `Model`.

    Parameters
    ----------
    name : str
        Its name in `values`, in a job's [priors] and in the results.
    prior : mapping or float
        The default prior, written as in [priors]. A number fixes the parameter.
    lower, upper : float
        The range in which the model is defined. Priors are truncated to it.
    long_name, units : str
        For the store and the report.

    Returns
    -------
    Parameter
        For a model's `parameters`.

    Examples
    --------
    >>> import ensemble
    >>> rate = ensemble.parameter("mu", {"distribution": "gamma", "shape": 1, "rate": 1}, lower=0, units="1/day")
    >>> rate.name
    'mu'
    """
    if not name.isidentifier() or not lower < upper:
        raise InputError(f"parameter {name!r}: give a name of letters, digits and underscores, and lower below upper.")
    try:
        checked: Prior = TypeAdapter(Prior).validate_python(prior)
    except ValidationError:
        raise InputError(
            f"parameter {name!r}: {prior!r} is not a prior. Give a number, or a table as in a job's [priors], such as "
            '{"distribution": "normal", "mean": 1.1, "sd": 0.1}.'
        ) from None
    return Parameter(name, long_name or name, units, checked, Range(float(lower), float(upper)))


class ModelData:
    """The selected events, oldest first, as a `Model` sees them. The arrays are read-only.

    Attributes
    ----------
    time : ndarray
        Days since the start of the fit. Earlier events, which are history only, are negative.
    magnitude, longitude, latitude, depth : ndarray
        NaN where the catalog has none. Places are in degrees, and depths in km.
    duration : float
        Days from the start of the fit to its end, where forecasts begin.
    min_magnitude : float
        The threshold.
    bounds : tuple of float, or None
        West, east, south and north of the region. Across the dateline, east is above 180.
    area : float or None
        Of the region, in km^2.

    Examples
    --------
    >>> import ensemble
    >>> class Options(ensemble.ModelOptions):
    ...     def create(self, data):
    ...         if data.duration < 365:
    ...             raise ensemble.InputError(f"{data.duration:.0f} days are too few for a seasonal model.")
    ...         return Seasonal(data)
    >>> events = ensemble.simulate("poisson", {"mu": 1}, start="2020-01-01", end="2020-02-01")
    >>> ensemble.fit(events, Options(), start="2020-01-01", end="2020-02-01")
    Traceback (most recent call last):
    ensemble.errors.InputError: 31 days are too few for a seasonal model.
    """

    def __init__(self, observations: Observations, magnitudes: GutenbergRichter | None) -> None:
        events, region = observations.events, observations.region
        self.time = _read_only(observations.time)
        self.magnitude = _read_only(events.magnitude)
        self.longitude = _read_only(events.longitude)
        self.latitude = _read_only(events.latitude)
        self.depth = _read_only(events.depth)
        self.duration = observations.duration
        self.min_magnitude = observations.min_magnitude
        self.bounds = region.bounds if region else None
        self.area = region.area if region else None
        self._magnitudes = magnitudes

    def draw_magnitudes(self, values: Mapping[str, float], count: int, rng: np.random.Generator) -> NDArray[np.float64]:
        """From the Gutenberg-Richter distribution with `values["b_value"]`, on the catalog's grid of magnitudes.

        Parameters
        ----------
        values
            The parameters, as `Model.simulate` gets them.
        count
            How many.
        rng
            The generator that `Model.simulate` gets.

        Returns
        -------
        ndarray
            NaN if the catalog has no magnitudes.

        Examples
        --------
        >>> import ensemble
        >>> class OneADay(ensemble.Model):
        ...     def log_likelihood(self, values):
        ...         return 0.0
        ...
        ...     def simulate(self, values, days, max_events, rng):
        ...         times = rng.uniform(0, days, rng.poisson(days))
        ...         return {"time": times, "magnitude": self.data.draw_magnitudes(values, len(times), rng)}
        >>> class Options(ensemble.ModelOptions):
        ...     def create(self, data):
        ...         return OneADay(data)
        >>> events = ensemble.simulate(Options(), {"b_value": 1}, start="2020-01-01", end="2021-01-01", min_magnitude=3)
        >>> float(events.magnitude.min())
        3.0
        """
        if (magnitudes := self._magnitudes) is None:
            return np.full(count, np.nan)
        # The distribution has no memory, so folding its tail back truncates it exactly.
        excess = rng.standard_exponential(count) / (values["b_value"] * LN10) % magnitudes.span
        if magnitudes.step:
            excess = np.floor(excess / magnitudes.step) * magnitudes.step
        return np.round(magnitudes.threshold + excess, 9)

    def __repr__(self) -> str:
        return f"<ModelData: {len(self.time):,} events, {self.duration:.6g} days>"


class Model(ABC):
    """The base of a point process from outside the package.

    A subclass lists its `parameters`, and writes `log_likelihood` and `simulate`. It can then be fitted, forecast and
    backtested. Magnitudes are not its concern: they follow Gutenberg-Richter, and `b_value` is added for them.

    Attributes
    ----------
    parameters : sequence
        Made by `parameter`.
    has_places : bool
        Set it if the likelihood is a density of epicentres too, per km^2, and `simulate` gives them.
    data : ModelData
        The events.

    Examples
    --------
    >>> import numpy as np, ensemble
    >>> class Constant(ensemble.Model):
    ...     parameters = [ensemble.parameter("mu", {"distribution": "gamma", "shape": 1, "rate": 1})]
    ...
    ...     def log_likelihood(self, values):
    ...         return (self.data.time >= 0).sum() * np.log(values["mu"]) - values["mu"] * self.data.duration
    ...
    ...     def simulate(self, values, days, max_events, rng):
    ...         return {"time": rng.uniform(0, days, rng.poisson(values["mu"] * days))}
    ...
    ...     def gradient(self, values):
    ...         return {"mu": (self.data.time >= 0).sum() / values["mu"] - self.data.duration}
    ...
    ...     def intensity(self, values, times):
    ...         return np.full(len(times), values["mu"]), values["mu"] * times
    >>> class Options(ensemble.ModelOptions):
    ...     def create(self, data):
    ...         return Constant(data)
    >>> events = ensemble.simulate(Options(), {"mu": 2}, start="2020-01-01", end="2021-01-01")
    >>> round(ensemble.fit(events, Options(), method="mle", progress=False)["mle"]["mu"].item())
    2
    >>> ensemble.check_model(events, Options(), {"mu": 2}).passed
    True
    """

    parameters: Sequence[Parameter] = ()
    has_places: bool = False

    def __init__(self, data: ModelData) -> None:
        self.data = data

    @abstractmethod
    def log_likelihood(self, values: Mapping[str, float]) -> float:
        """Of the events at times from 0 on, per day, given the earlier ones and all the magnitudes.

        Parameters
        ----------
        values
            The parameters, by name.

        Returns
        -------
        float
            In natural log units.
        """

    @abstractmethod
    def simulate(
        self, values: Mapping[str, float], days: float, max_events: int, rng: np.random.Generator
    ) -> Mapping[str, ArrayLike]:
        """One catalog of the `days` after the data.

        Parameters
        ----------
        values
            The parameters, by name.
        days
            The catalog's length.
        max_events
            A cascade may stop once it has its first so many events.
        rng
            The only source of random numbers.

        Returns
        -------
        mapping
            "time" in days after the data's end, and with `has_places` "longitude" and "latitude". A model whose events
            depend on earlier magnitudes takes them from `data.draw_magnitudes`, and returns "magnitude" too.
        """

    def gradient(self, values: Mapping[str, float]) -> Mapping[str, float] | None:
        """Optional: the log-likelihood's derivative by each of `parameters`. It makes sampling faster.

        Parameters
        ----------
        values
            The parameters, by name.

        Returns
        -------
        mapping or None
            The derivatives, by name.
        """
        return None

    def intensity(self, values: Mapping[str, float], times: NDArray[np.float64]) -> tuple[ArrayLike, ArrayLike] | None:
        """Optional, for [score] and residuals: the rate per day just before each time, and its integral from 0.

        Parameters
        ----------
        values
            The parameters, by name.
        times
            In days since the start of the fit.

        Returns
        -------
        tuple of two arrays, or None
            The rates and the integrals.
        """
        return None


def _read_only(array: NDArray[np.float64]) -> NDArray[np.float64]:
    view = array.view()
    view.flags.writeable = False
    return view
