"""For `strain`: the grid on which it builds up, and its path through a catalog."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from ensemble.catalog.region import Grid
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.inference.parameters import Parameter, Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.background import first_day
from ensemble.models.simulation.marks import PlaceMixture
from ensemble.models.simulation.strained_background import StrainState
from ensemble.models.triggered.detection.model import DetectionModel
from ensemble.models.triggered.features.strain_start import EarlierEvents
from ensemble.models.triggered.gridded import LongTermRates
from ensemble.models.triggered.kernels.strain import StrainPath, StrainSteps, build_up, strain_path

_CLASS = 0.1  # magnitudes this close share the width of their release
_CLASSES = 150  # later events may be larger than the model allows
_NO_FRAMES = np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class StrainGrid:
    self_similar: bool
    grid: Grid
    fine: Grid
    """A division of each cell, on which simulations place background events."""
    rate: Floats
    """The long-term events a day in each cell."""
    excess: Floats
    probability: Floats
    """The distribution of their magnitudes."""
    threshold: float
    refits: Floats = field(default_factory=lambda: np.empty(0))
    """The days on which the build-up is fitted to the release so far. With none, it is that of the long-term rates."""
    earlier: EarlierEvents | None = None

    @classmethod
    def of(cls, self_similar: bool, rates: LongTermRates, magnitudes: GutenbergRichter, b: Parameter) -> Self:
        """The long-term b-value is the one that the job fixes, or else the one that the magnitudes suggest."""
        candidates = [b.first_guess()] if b.fixed else (np.arange(30, 201) / 100).tolist()
        b_value = max(candidates, key=lambda each: magnitudes.log_likelihood(each)[0] - ((each - 1) / 0.2) ** 2 / 2)
        step = magnitudes.step or _CLASS / 10
        excess = (np.arange(round(magnitudes.span / step)) + (0.0 if magnitudes.step else 0.5)) * step
        frequency = exps(-b_value * LN10 * excess)
        rows, columns = rates.coarse.shape
        parts = rates.fine.shape[0] // rows
        rate = rates.per_day.reshape(rows, parts, columns, parts).sum(axis=(1, 3))
        probability = frequency / frequency.sum()
        return cls(self_similar, rates.coarse, rates.fine, rate, excess, probability, magnitudes.threshold)

    @property
    def refitted(self) -> bool:
        return len(self.refits) > 0

    def steps(self, detection: DetectionModel, since: float, *more: Floats) -> StrainSteps:
        """The events, the refits and the times `more`. The integral is over the days recorded from `since` on.

        A refitted build-up counts only recorded days, as the release does. Its integral ends at the last refit.
        """
        observations, events = detection.observations, detection.observations.events
        edges, _ = detection.pieces(first_day(observations), observations.duration, np.zeros(1), *more)
        refits = self.refits[self.refits <= observations.duration]
        time = np.concatenate([edges, observations.time, refits])
        order = np.argsort(time, kind="stable")
        time = time[order]
        days = np.diff(time, prepend=time[0])
        share = detection.share(time - days / 2)
        if self.refitted:
            days, weight = days * share, 1.0 * ((time > since) & (time <= self.refits[-1]))
        else:
            weight = share * (time > since)

        def at_events(column: np.ndarray) -> np.ndarray:
            """With 0 at the other steps."""
            return np.pad(column, (len(edges), len(refits)))[order]

        cell = self.grid.locate(events.longitude, events.latitude).astype(np.int64)
        row, column = np.divmod(cell, self.grid.shape[1])
        return StrainSteps(
            time=time,
            days=days,
            weight=weight,
            is_event=at_events(np.ones(len(events))),
            magnitude=at_events(events.magnitude),
            row=at_events(row),
            column=at_events(column),
            magnitude_class=at_events(self._class_of(observations.excess)),
            is_refit=(order >= len(edges) + len(events)).astype(np.int64),
            refitted=self.refitted,
        )

    def path(self, values: Values, steps: StrainSteps, frames: Ints = _NO_FRAMES) -> StrainPath:
        """Before s is scaled to a mean of 1."""
        start = growth = np.zeros((3, *self.grid.shape))
        if not self.refitted:
            growth = self._release(values, self.rate, self.excess, self.probability)
        if self.earlier is not None:
            start = self._start(values, self.earlier)
        amplitude = steps.is_event * (values["beta6"] * exps(self._exponent(values) * steps.magnitude))
        return strain_path(start, growth, self._sharpness(values), steps, amplitude, frames)

    def _release(self, values: Values, count: Floats, excess: Floats, probability: Floats) -> Floats:
        """The mean release of `count` events in each cell, with magnitudes so distributed, and its derivatives."""
        magnitude = self.threshold + excess
        classes, slot = np.unique(self._class_of(excess), return_inverse=True)
        mean = values["beta6"] * probability * exps(self._exponent(values) * magnitude)
        release = np.array([np.bincount(slot, mean), np.bincount(slot, mean * magnitude)], float)
        return build_up(count, self._sharpness(values)[classes], release)

    def _start(self, values: Values, earlier: EarlierEvents) -> Floats:
        """What large events would on average have released before the catalog, less what they did.

        The smaller ones are unknown, and are taken to have released their share.
        """
        is_large = self.threshold + self.excess > earlier.magnitude - 1e-9
        start = self._release(values, self.rate * earlier.days, self.excess, self.probability * is_large)
        events = earlier.events
        for cell, magnitude in zip(self.grid.locate(events.longitude, events.latitude), events.magnitude, strict=True):
            one = np.zeros(self.grid.shape)
            one.flat[cell] = 1.0
            start -= self._release(values, one, np.array([magnitude - self.threshold]), np.ones(1))
        return start

    def gradient(
        self, values: Values, d_log_amplitude: float, d_exponent: float, d_log_sharpness: float
    ) -> dict[str, float]:
        """From derivatives as the kernels give them. A parameter that is 0 is fixed, and needs none."""
        gradient = {"beta6": d_log_amplitude / (values["beta6"] or 1.0)}
        if self.self_similar:
            return gradient | {"beta7": d_log_sharpness / (values["beta7"] or 1.0)}
        return gradient | {"beta7": d_exponent, "beta8": d_log_sharpness / (values["beta8"] or 1.0)}

    def final_state(self, values: Values, path: StrainPath, offset: Floats, mixture: PlaceMixture) -> StrainState:
        """After the path, for a simulation. `offset` is added to it, and the mixture's boxes are in `order`."""
        cells, cumulative = self.rate.size, mixture.cumulative_weight
        cell_degrees, exponent = self.grid.east[1] - self.grid.east[0], self._exponent(values)
        narrowness = values["beta7"] / 10**self.threshold if self.self_similar else values["beta8"]
        return StrainState(
            start=path.final + offset,
            growth=path.growth,
            cumulative_share=cumulative.reshape(cells, -1)[:, -1] / cumulative[-1],
            released=np.zeros(cells),
            upper_bound=np.zeros(cells),
            cumulative_rate=np.zeros(cells),
            west=self.grid.east[0],
            south=self.grid.north[0],
            cell_degrees=cell_degrees,
            columns=self.grid.shape[1],
            log_amplitude=math.log(values["beta6"] or 1e-300) + exponent * self.threshold,
            exponent=float(exponent),
            sharpness=narrowness * cell_degrees**2,
            similarity=LN10 if self.self_similar else 0.0,
            class_width=_CLASS,
            stretch_days=min(1e6, 0.3 / max(path.growth.max(), 1e-300)),
        )

    @cached_property
    def order(self) -> Ints:
        """The fine cells, those of one cell after those of another."""
        rows, columns = self.grid.shape
        parts = self.fine.shape[0] // rows
        return np.arange(rows * columns * parts**2).reshape(rows, parts, columns, parts).transpose(0, 2, 1, 3).ravel()

    def coarse(self, fine: Floats) -> Floats:
        """Sums over the fine cells of each cell, flat."""
        return fine.ravel()[self.order].reshape(self.rate.size, -1).sum(axis=1)

    def _exponent(self, values: Values) -> float:
        return 0.0 if self.self_similar else values["beta7"]

    def _sharpness(self, values: Values) -> Floats:
        """For each class, per cell squared."""
        area = (self.grid.east[1] - self.grid.east[0]) ** 2
        if not self.self_similar:
            return np.array([values["beta8"] * area])
        return values["beta7"] * area * exps(-LN10 * (self.threshold + (np.arange(_CLASSES) + 0.5) * _CLASS))

    def _class_of(self, excess: Floats) -> Ints:
        if not self.self_similar:
            return np.zeros(len(excess), np.int64)
        return np.floor(excess / _CLASS + 1e-6).astype(np.int64)
