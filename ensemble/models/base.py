"""How a model meets the rest of the package. `Model` is required; each other protocol adds a capability."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.inference.density import Likelihood
from ensemble.inference.parameters import Quantity, Values
from ensemble.kernels.jit import Floats, Ints

if TYPE_CHECKING:
    import xarray as xr

    from ensemble.job.tables import FitTable, ForecastTable
    from ensemble.models.gutenberg_richter import GutenbergRichter
    from ensemble.runtime.cluster import Cluster
    from ensemble.runtime.streams import Stream
    from ensemble.store.store import Store


class Model(Likelihood, Protocol):
    @property
    def observations(self) -> Observations: ...

    @property
    def magnitudes(self) -> "GutenbergRichter | None":
        """The magnitude law, if it is independent of the history. Stored log-likelihoods leave its part out."""

    @property
    def derived(self) -> Sequence[Quantity]: ...

    def derive(self, values: Values) -> Values:
        """The values of the `derived` quantities."""


@runtime_checkable
class Adaptive(Protocol):
    """A model with a part that is estimated in turns with the parameters, and then held fixed."""

    def adapted(self, values: Values) -> Self: ...

    def restored(self, tree: "xr.DataTree") -> Self:
        """The model with that part as `Annotates.annotate` stored it."""


@runtime_checkable
class Advances(Protocol):
    """A model that keeps something from its fit. Any other is simply built anew on other observations."""

    def advanced(self, observations: Observations) -> Self:
        """The fitted model, facing the future from the end of other observations on the same clock."""


class Workshop(NamedTuple):
    """What a model that runs a stage itself has to work with."""

    stream: "Stream"
    cluster: "Cluster"
    store: "Store"


@runtime_checkable
class Fits(Protocol):
    """A model with inference of its own, in place of the general search and sampler."""

    def fit(self, settings: "FitTable", workshop: Workshop) -> Mapping[str, "xr.Dataset"]:
        """Groups for the store: `mle` or `posterior` or both, as `inference.groups` makes them, and any others."""


@runtime_checkable
class Forecasts(Protocol):
    """A model that forecasts by other means than simulating catalogs from its parameters."""

    def forecast(self, settings: "ForecastTable", workshop: Workshop) -> None:
        """Write /forecast, with at least `probability`, `probability_error` and the attribute `catalogs`."""


@runtime_checkable
class Annotates(Protocol):
    def annotate(self, draws: Sequence[Values]) -> Mapping[str, "xr.Dataset"]:
        """Further groups for the store, by name, from some posterior draws."""


@runtime_checkable
class Studies(Protocol):
    """A model on the general sampler with further results that need many draws, random numbers or the cluster."""

    def study(self, draws: Sequence[Values], mle: Values, workshop: Workshop) -> Mapping[str, "xr.Dataset"]:
        """Further groups for the store, by name, from all the draws and the maximum-likelihood estimate."""


@runtime_checkable
class Covers(Protocol):
    """A model that says what its stored log-likelihood and evidence are densities of.

    Without it that is the times, and the places too if the model `Maps` a region. A model that `Fits` itself is
    then taken to count them in a way of its own.
    """

    @property
    def covers(self) -> Sequence[str]:
        """Such as "times", "places", "continuous magnitudes" or "counts in 30-day bins".

        Stores are compared only if these agree, and so do the fitted events.
        """


@runtime_checkable
class Clocked(Protocol):
    """A model whose likelihood does not give the density of each time per day."""

    @property
    def unit_days(self) -> float:
        """The days in its unit of time. Comparisons with other models convert by it."""


class Batch(NamedTuple):
    """Simulated catalogs, laid end to end, each in the order of time."""

    sizes: Ints
    capped: NDArray[np.bool_]
    time: Floats
    """Days after the issue time."""
    longitude: Floats
    latitude: Floats
    magnitude: Floats
    origin: NDArray[np.int8]
    """`kernels.cascade.BACKGROUND`, `DIRECT` or `LATER`."""
    depth: Floats | None = None

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        columns: Any = [None if each[0] is None else np.concatenate(each) for each in zip(*batches, strict=True)]
        return cls(*columns)


@runtime_checkable
class Simulates(Protocol):
    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """For each (parameters, number), so many catalogs of the `horizon` days after the observations.

        A catalog stops at `cap` events. What is drawn for one catalog never depends on those after it.
        """


@runtime_checkable
class Misses(Protocol):
    def recorded(self, batch: Batch, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Which simulated events a catalog would hold."""


@runtime_checkable
class Maps(Protocol):
    def first_generation(self, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        """Expected events whose origin is not LATER, shaped (horizon, latitude, longitude), averaged over draws."""


class Rates(NamedTuple):
    """A model's intensity at later events, each given all the events before it."""

    regional: Floats
    """Per day, over the whole region."""
    integral: Floats
    """Of the regional rate, from the end of the fit to each event, and last to the end of the later window."""
    local: Floats | None
    """Per day and km^2."""


@runtime_checkable
class Scores(Protocol):
    def rates(self, values: Values, later: Observations) -> Rates:
        """`later` is this model's observations, continued."""
