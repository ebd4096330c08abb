"""The bases of every model. What is not abstract has a default that suits a plain point process."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.core.batch import Batch
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.core.parentage import Parentage
from ensemble.core.sequence import Extrapolation, Focus
from ensemble.inference.density import Likelihood
from ensemble.inference.draws import median_of
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels.jit import Bools, Floats


class Estimates(NamedTuple):
    """All that a fit found."""

    draws: Sequence[Values]
    """Of the posterior; or the maximum-likelihood estimate alone."""
    array: Callable[[str, str], np.ndarray]
    """Any other result, by the name of its group and its own."""


class Rates(NamedTuple):
    """A model's intensity at later events, each given all the events before it."""

    regional: Floats
    """Per day, over the whole region."""
    integral: Floats
    """Of the regional rate, from the end of the fit to each event, and last to the end of the later window."""
    local: Floats | None
    """Per day and km^2."""

    def scaled(self, factor: float | Floats) -> "Rates":
        """By one factor; or by one for the wait for each event, and one for the time after the last."""
        factors = np.broadcast_to(factor, self.integral.shape)
        integral = np.cumsum(factors * np.diff(self.integral, prepend=0.0))
        return Rates(factors[:-1] * self.regional, integral, None if self.local is None else factors[:-1] * self.local)

    def at(self, chosen: Bools) -> "Rates":
        """Some of the events."""
        local = None if self.local is None else self.local[chosen]
        return Rates(self.regional[chosen], self.integral[np.append(chosen, True)], local)


class ModelBase(ABC):  # noqa: B024
    """Parameters with their priors, on some observations."""

    if TYPE_CHECKING:  # a subclass may hold these as fields or compute them

        @property
        def observations(self) -> Observations: ...

        @property
        def parameters(self) -> Sequence[Parameter]: ...

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        """The distribution of magnitudes, if it is independent of the history. Stored likelihoods leave it out."""
        return None

    @property
    def derived(self) -> Sequence[Quantity]:
        """What is reported beside the parameters."""
        return ()

    def derive(self, values: Values) -> Values:
        """The values of the `derived` quantities."""
        return {}

    @property
    def has_places(self) -> bool:
        """Whether the model says where in the region events happen, and so gives maps."""
        return False

    @property
    def covers(self) -> Sequence[str]:
        """What the stored log-likelihood and evidence are densities of, such as "continuous magnitudes".

        Stores are compared only if these agree, and so do the fitted events.
        """
        return ["times", "places"] if self.has_places else ["times"]

    @property
    def unit_days(self) -> float:
        """The days in the likelihood's unit of time. Comparisons with other models convert by it."""
        return 1.0

    def restored(self, estimates: Estimates) -> Self:
        """The model with whatever a fit estimated besides its parameters."""
        return self

    def medians(self, draws: Sequence[Values]) -> dict[str, float]:
        """Of the parameters, with what is derived from them."""
        medians = median_of(draws, [each.name for each in self.parameters])
        return medians | dict(self.derive(medians))


class PointProcess(ModelBase, Likelihood):
    """A model with a likelihood, a simulator and an intensity. The default stages need no more."""

    @abstractmethod
    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        """For each (parameters, number), so many catalogs of the `horizon` days after the observations.

        A catalog stops at `cap` events. What is drawn for one catalog never depends on those after it.
        """

    @abstractmethod
    def rates(self, values: Values, later: Observations) -> Rates | None:
        """`later` is this model's observations, continued. None only from a model that is not `scored`."""

    def rates_above(self, magnitude: float, values: Values, later: Observations) -> Rates:
        """Of the events of at least a magnitude, at all the later events. The model has a `gutenberg_richter`."""
        rates = self.rates(values, later)
        assert rates is not None
        assert self.gutenberg_richter is not None
        return rates.scaled(self.gutenberg_richter.share_above(magnitude, values["b_value"]))

    @property
    def scored(self) -> bool:
        """Whether `rates` gives the intensity."""
        return True

    def advanced(self, observations: Observations, build: Callable[[Observations], Self]) -> Self:
        """The fitted model, facing the future from the end of other observations on the same clock.

        `build` makes the model anew, which is enough unless it keeps something from its fit.
        """
        return build(observations)

    def issues(
        self, later: Observations, times: np.ndarray, grid: Grid | None, build: Callable[[Observations], Self]
    ) -> Iterator[Callable[[], Self]]:
        """For each of some evenly spaced times but the last: what gives the model, `advanced` to that time.

        Each forecasts only until the next time, on this grid. A model may carry its state from one to the next.
        """
        return (lambda time=time: self.advanced(later.until(time), build) for time in times[:-1])

    def recorded(self, batch: Batch, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Which simulated events a catalog would hold."""
        return np.ones(len(batch.time), bool)

    def recorded_in_cells(self, magnitude: float, grid: Grid) -> Floats | float:
        """The share of the events of at least a magnitude that a catalog now holds, in calm times."""
        return 1.0

    @property
    def integrated_origins(self) -> Sequence[int]:
        """The origins of the events that `first_generation` accounts for. Maps count all others in simulations."""
        return ()

    @property
    def drifts(self) -> bool:
        """Whether its rates drift in simulations. `first_generation` then tells where events fall, but not how many."""
        return False

    def shares_above(self, levels: Floats, draws: Sequence[Values]) -> Floats | None:
        """Of the events, those from each level up, averaged over draws. None if that depends on the history."""
        if (magnitudes := self.gutenberg_richter) is None:
            return None
        b_values = [draw["b_value"] for draw in draws]
        return np.array([np.mean([magnitudes.share_above(level, b) for b in b_values]) for level in levels])

    @property
    def focus(self) -> Focus | None:
        """For a model of one aftershock sequence."""
        return None

    @property
    def extrapolation(self) -> Extrapolation | None:
        """For a model that also forecasts magnitudes below its threshold."""
        return None

    def parentage(self, values: Values) -> Parentage | None:
        """For a model whose events trigger each other."""
        return None

    def first_generation(self, origin: int, draws: Sequence[Values], horizons: Floats, grid: Grid) -> Floats:
        """Expected events of one of the `integrated_origins` over the draws, shaped (horizon, latitude, longitude)."""
        return np.zeros((len(horizons), *grid.shape))


def quantities(model: ModelBase) -> list[Parameter | Quantity]:
    """All that is stored for each draw."""
    return [*model.parameters, *model.derived]


def with_derived(model: ModelBase, values: Mapping[str, float]) -> dict[str, float]:
    return {**values, **model.derive(values)}
