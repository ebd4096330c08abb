"""A public `Model` as the stages see it. This keeps the inner interface free to change."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ensemble.catalog.observations import Observations
from ensemble.core.batch import BACKGROUND, Batch, gathered
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.core.model import PointProcess, Rates
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Values
from ensemble.kernels.jit import Floats
from ensemble.models.custom.base import Model, ModelData

Create = Callable[[ModelData], Model]


@dataclass(frozen=True, eq=False)
class CustomProcess(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    magnitudes: GutenbergRichter | None
    model: Model
    create: Create
    """Makes the same model on other data."""

    @property
    def gutenberg_richter(self) -> GutenbergRichter | None:
        return self.magnitudes

    @property
    def has_places(self) -> bool:
        return self.model.has_places

    def log_likelihood_value(self, values: Values) -> float:
        with np.errstate(all="ignore"):  # far out, what is not finite counts as impossible
            value = float(self.model.log_likelihood(values))
        return value + (self.magnitudes.log_likelihood(values["b_value"])[0] if self.magnitudes else 0.0)

    def log_likelihood(self, values: Values) -> tuple[float, Values | None]:
        value = self.log_likelihood_value(values)
        with np.errstate(all="ignore"):
            given = self.model.gradient(values)
        if given is None:
            return value, None
        if missing := [each.name for each in self.model.parameters if each.name not in given]:
            raise self._mistake("gradient", f"has no entry for {', '.join(missing)}. Give one for each parameter")
        gradient = {name: float(derivative) for name, derivative in given.items()}
        if self.magnitudes:
            gradient["b_value"] = gradient.get("b_value", 0.0) + self.magnitudes.log_likelihood(values["b_value"])[1]
        return value, gradient

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        for values, number in draws:
            yield from gathered(self._catalog(values, horizon, cap, rng) for _ in range(number))

    @cached_property
    def scored(self) -> bool:
        start = {each.name: each.first_guess() for each in self.parameters}
        return self.model.intensity(start, np.array([self.observations.duration])) is not None

    def advanced(self, observations: Observations, build: Callable[[Observations], Self]) -> Self:
        if observations.duration < self.observations.duration:
            # For residuals. A user's model need not be defined on so few events, and `rates` makes it anew anyway.
            return replace(self, observations=observations)
        return build(observations)

    def rates(self, values: Values, later: Observations) -> Rates | None:
        event_times = later.time[len(self.observations.events) :]
        times = np.concatenate([[self.observations.duration], event_times, [later.duration]])
        given = self.create(ModelData(later, self.magnitudes)).intensity(values, times)
        if given is None:
            return None
        rate, integral = (np.asarray(each, float) for each in given)
        if not rate.shape == integral.shape == times.shape:
            raise self._mistake("intensity", "must return two arrays, each with a value for every time")
        return Rates(rate[1:-1], integral[1:] - integral[0], None)

    def _catalog(self, values: Values, horizon: float, cap: int, rng: np.random.Generator) -> Batch:
        columns = self._checked(self.model.simulate(values, horizon, cap, rng), horizon)
        count = len(columns["time"])
        if "magnitude" not in columns:
            columns["magnitude"] = self.model.data.draw_magnitudes(values, count, rng)
        rows = np.argsort(columns["time"], kind="stable")[:cap]
        if self.has_places:
            region = self.observations.region
            assert region is not None
            columns["longitude"] = region.wrap(columns["longitude"])
            rows = rows[region.contains(columns["longitude"][rows], columns["latitude"][rows])]
        else:
            columns["longitude"] = columns["latitude"] = np.full(count, math.nan)
        return Batch(
            sizes=np.array([len(rows)]),
            capped=np.array([count >= cap]),
            time=columns["time"][rows],
            longitude=columns["longitude"][rows],
            latitude=columns["latitude"][rows],
            magnitude=columns["magnitude"][rows],
            origin=np.full(len(rows), BACKGROUND, np.int8),
        )

    def _checked(self, events: Mapping[str, ArrayLike], horizon: float) -> dict[str, Floats]:
        needed = ["time", "longitude", "latitude"] if self.has_places else ["time"]
        if not isinstance(events, Mapping) or not set(needed) <= set(events) <= {*needed, "magnitude"}:
            raise self._mistake("simulate", f"must return a dict of {', '.join(needed)} and perhaps magnitude")
        columns = {name: np.asarray(column, float) for name, column in events.items()}
        time = columns["time"]
        if time.ndim != 1 or any(column.shape != time.shape for column in columns.values()):
            raise self._mistake("simulate", "must return one value for each event in every column")
        if not ((time >= 0) & (time < horizon)).all():
            raise self._mistake("simulate", f"gave a time outside 0 to {horizon:g}. Count days from the data's end")
        return columns

    def _mistake(self, method: str, what: str) -> InputError:
        return InputError(f"{type(self.model).__name__}.{method} {what}.")
