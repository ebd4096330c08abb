"""Strain that builds up and is released (Holden, Sannan and Bungum, 2003), as a factor s on the background.

    log s = beta6 S,    S = S0 + phi(x) (t - T0) - sum of h(x, event),    phi = the long-term mean of that sum

h is e^(beta7 M - beta8 r^2), or e^(-beta7 r^2 / 10^M) when self-similar; r is in plain degrees, between the
centres of cells. S0 is whatever makes the mean of s over the fitted window 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Grid
from ensemble.core.gutenberg_richter import LN10, GutenbergRichter
from ensemble.inference.parameters import Parameter, Quantity, Range, Values
from ensemble.inference.priors import LogNormal, Normal
from ensemble.kernels import loading
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.kernels.strain import build_up, strain_path
from ensemble.models.triggered.detection import Detection

Form = Literal["none", "gaussian", "self-similar"]
OFFSET = Quantity("strain_offset", "log s at the start of the catalog, beta6 S0", "1")
_CLASS = 0.1  # magnitudes this close share the width of their release
_NO_FRAMES = np.empty(0, np.int64)


def strain_parameters(form: Form) -> list[Parameter]:
    if form == "none":
        return []
    effect = Parameter("beta6", "effect of strain on the rate", "1", LogNormal(median=1e-3, sigma=2.5), Range(0))
    if form == "self-similar":
        prior = LogNormal(median=1e6, sigma=3.0)
        return [effect, Parameter("beta7", "narrowness of the release", "1/degree^2", prior, Range(0), closed=True)]
    return [
        effect,
        Parameter(
            "beta7", "growth of the release with magnitude", "1", Normal(mean=0, sd=0.5), Range(0, 10), 0.1, closed=True
        ),
        Parameter(
            "beta8", "narrowness of the release", "1/degree^2", LogNormal(median=1, sigma=2), Range(0), closed=True
        ),
    ]


class Steps(NamedTuple):
    """A catalog's events, and other moments that matter, as `strain_path` takes them."""

    time: Floats
    table: Floats
    cells: Ints
    events: Ints
    """The step of each event."""


class Path(NamedTuple):
    """The results of `strain_path`, before S0 is added; and the build-up."""

    before: Floats
    integral: Floats
    frames: Floats
    growth: Floats


@dataclass(frozen=True, eq=False)
class Strain:
    similar: bool
    grid: Grid
    fine: Grid
    """A division of each cell, on which simulations place background events."""
    rate: Floats
    """The long-term events a day in each cell."""
    excess: Floats
    chance: Floats
    """Their magnitudes' law."""
    threshold: float

    @classmethod
    def of(cls, form: Form, fine: Grid, grid: Grid, rate: Floats, law: GutenbergRichter, b: Parameter) -> Self:
        """The long-term law has the b-value that the job fixes, or else the one that the magnitudes suggest."""
        candidates = [b.first_guess()] if b.fixed else (np.arange(30, 201) / 100).tolist()
        b_value = max(candidates, key=lambda each: law.log_likelihood(each)[0] - ((each - 1) / 0.2) ** 2 / 2)
        step = law.step or _CLASS / 10
        excess = (np.arange(round(law.span / step)) + (0.0 if law.step else 0.5)) * step
        chance = exps(-b_value * LN10 * excess)
        parts = fine.shape[0] // grid.shape[0]
        rate = rate.reshape(grid.shape[0], parts, grid.shape[1], parts).sum(axis=(1, 3))
        return cls(form == "self-similar", grid, fine, rate, excess, chance / chance.sum(), law.threshold)

    def steps(self, detection: Detection, since: float, *more: Floats) -> Steps:
        """Days from `since` on are weighted by the share recorded."""
        observations = detection.observations
        time, events = observations.time, observations.events
        edges, _ = detection.pieces(first_day(observations), observations.duration, np.zeros(1), *more)
        moments = np.concatenate([edges, time])
        order = np.argsort(moments, kind="stable")
        moments, own = moments[order], np.argsort(order)[len(edges) :]
        days = np.diff(moments, prepend=moments[0])
        share = detection.share(moments - days / 2)
        table = np.column_stack([days, share * (moments > since), np.zeros((len(days), 2))])
        table[own, 2], table[own, 3] = 1.0, events.magnitude
        cells = np.zeros((len(days), 3), np.int64)
        cells[own, 0], cells[own, 1] = np.divmod(
            self.grid.locate(events.longitude, events.latitude), self.grid.shape[1]
        )
        cells[own, 2] = self._class_of(observations.excess)
        return Steps(moments, table, cells, own)

    def path(self, values: Values, steps: Steps, frames: Ints = _NO_FRAMES) -> Path:
        exponent, sharpness = self._exponent(values), self._sharpness(values)
        magnitude = self.threshold + self.excess
        mean = values["beta6"] * self.chance * exps(exponent * magnitude)
        release: Floats = np.array(
            [np.bincount(self._class_of(self.excess), each) for each in (mean, mean * magnitude)], float
        )
        growth = build_up(self.rate, sharpness[: release.shape[1]], release)
        table = steps.table.copy()
        table[:, 2] *= values["beta6"] * exps(exponent * table[:, 3])
        return Path(*strain_path(growth, sharpness, table, steps.cells, frames), growth[0].ravel())

    def gradient(self, values: Values, slopes: Sequence[float]) -> Values:
        """From derivatives as the kernels give them. A parameter that is 0 is fixed, and needs none."""
        by_log = {"beta6": slopes[0], "beta7" if self.similar else "beta8": slopes[2]}
        return {"beta7": slopes[1]} | {name: slope / (values[name] or 1.0) for name, slope in by_log.items()}

    def loading(self, values: Values, steps: Steps, totals: Floats) -> tuple[Floats, Floats]:
        """The field and shape of `kernels.loading`, after the last step. `totals` is the mixture's, in `order`."""
        path = self.path(values, steps, np.array([len(steps.time) - 1]))
        field = np.zeros((loading.FIELD_ROWS, self.rate.size))
        field[loading.START], field[loading.GROWTH] = path.frames[0] + values[OFFSET.name], path.growth
        field[loading.SHARE] = totals.reshape(self.rate.size, -1)[:, -1] / totals[-1]
        side, exponent = self.grid.east[1] - self.grid.east[0], self._exponent(values)
        log_amplitude = math.log(values["beta6"] or 1e-300) + exponent * self.threshold
        narrowness = values["beta7"] / 10**self.threshold if self.similar else values["beta8"]
        shape = self.grid.east[0], self.grid.north[0], side, self.grid.shape[1], log_amplitude, exponent
        stretch = min(1e6, 0.3 / max(path.growth.max(), 1e-300))
        return field, np.array([*shape, narrowness * side**2, LN10 * self.similar, _CLASS, stretch])

    @cached_property
    def order(self) -> Ints:
        """The fine cells, those of one cell after those of another."""
        (rows, columns), parts = self.grid.shape, self.fine.shape[0] // self.grid.shape[0]
        return np.arange(rows * columns * parts**2).reshape(rows, parts, columns, parts).transpose(0, 2, 1, 3).ravel()

    def coarse(self, fine: Floats) -> Floats:
        """Sums over the fine cells of each cell, flat."""
        return fine.ravel()[self.order].reshape(self.rate.size, -1).sum(axis=1)

    def _exponent(self, values: Values) -> float:
        return 0.0 if self.similar else values["beta7"]

    def _sharpness(self, values: Values) -> Floats:
        """For each class, per cell squared. Later events may be larger than the law allows."""
        area = (self.grid.east[1] - self.grid.east[0]) ** 2
        if not self.similar:
            return np.array([values["beta8"] * area])
        return values["beta7"] * area * exps(-LN10 * (self.threshold + (np.arange(150) + 0.5) * _CLASS))

    def _class_of(self, excess: Floats) -> Ints:
        return np.floor(excess / _CLASS + 1e-6).astype(np.int64) * self.similar


def first_day(observations: Observations) -> float:
    """Where the catalog begins."""
    return min(0.0, float(observations.time[0]))
