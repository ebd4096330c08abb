"""The global maximum of the marked likelihood, by its profile in the loading rate c.

Constraint (4) of Rotondi and Varini (2006) bounds x0 from below, by a broken line in c. The likelihood of the
magnitudes rises towards that bound, so each corner of the line can hold a local maximum. Given c and x0, the
likelihood is concave in (a, b) and in gamma.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ensemble.inference.density import Maximum
from ensemble.inference.optimisers import golden_section
from ensemble.inference.parameters import Values
from ensemble.models.stress_release.history import StressHistory
from ensemble.models.stress_release.kernels import INTEGRAL, log_likelihood_and_path, log_magnitude_density

_GRID = 16  # values of c, besides the corners
_REFINED = 3  # of the profile's peaks
_STEPS = 30  # of a golden-section search, which leave 5e-7 of its interval
_FARTHEST = 1e6  # ratio of a parameter to its scale, beyond which it counts as 0 or as infinite
_INSIDE = 1e-9  # how far within its limit a parameter is put, over its scale

_Peak = tuple[float, dict[str, float]]
"""A log-likelihood, and the values that give it."""


@dataclass(frozen=True)
class MarkedProfile:
    history: StressHistory
    limited: bool
    narrowest: float
    fixed: Values

    def maximum(self) -> Maximum:
        total = self.history.totals[0]
        corners = [self.fixed["c"]] if "c" in self.fixed else self._corners()
        c = corners[0] if "c" in self.fixed else self._best_loading(corners)
        _, values = self._given_loading(c)
        on_edges = ["c"] if c in corners else []
        if "x0" not in self.fixed and values["x0"] - self._least_x0(c) < total / _FARTHEST:
            values["x0"] = self._least_x0(c) + _INSIDE * total
            on_edges.append("x0")
        if "b" not in self.fixed and values["b"] * self._stress_range(c) < 1 / _FARTHEST:
            on_edges += ["b", "c"]  # without b, the rate says nothing of c
        scaled = {"b": values["b"] * self._stress_range(c), "gamma": values["gamma"]}
        finite = all(value < _FARTHEST for name, value in scaled.items() if name not in self.fixed)
        return Maximum(values, on_edges, finite)

    def _corners(self) -> list[float]:
        """Ascending: the ends of the range of c, and where the least x0 passes from one event to another or to 0."""
        history = self.history
        balance = history.totals[0] / history.duration
        lowest, highest = balance / _FARTHEST, balance * _FARTHEST
        if not self.limited:
            return [lowest, highest]
        later = history.time > 0
        time, released = history.time[later], history.cumulative_release[1:, 0][later]
        # The corners are the slopes of the least concave curve above the stress released.
        now, reached = 0.0, self.fixed.get("x0", float(history.release[~later].sum()))
        slopes = []
        while (ahead := np.flatnonzero(time > now)).size:
            rises = (released[ahead] - reached) / (time[ahead] - now)
            steepest = ahead[rises.argmax()]
            slopes.append(float(rises.max()))
            now, reached = time[steepest], released[steepest]
        if "x0" in self.fixed:
            return [max([lowest, *slopes[:1]]) * (1 + _INSIDE), highest]
        return sorted([lowest, *slopes, highest])

    def _best_loading(self, corners: list[float]) -> float:
        balance = self.history.totals[0] / self.history.duration
        grid = [balance * n / (_GRID + 1 - n) for n in range(1, _GRID + 1)]
        nodes = sorted({*corners, *(c for c in grid if c > corners[0])})

        @cache
        def profile(c: float) -> float:
            return self._given_loading(c)[0]

        heights = [profile(c) for c in nodes]
        peaks = [n for n, height in enumerate(heights) if height >= max(heights[max(0, n - 1) : n + 2])]
        candidates = []
        for n in sorted(peaks, key=lambda n: -heights[n])[:_REFINED]:
            candidates.append(nodes[n])
            for neighbour in nodes[max(0, n - 1) : n + 2]:
                # The profile is smooth between nodes. A side on which it falls from the start needs no search.
                if profile(nodes[n] + 1e-4 * min(neighbour - nodes[n], balance)) > heights[n]:
                    lower, upper = sorted([nodes[n], neighbour])
                    candidates.append(_highest(profile, balance, lower, upper)[0])
        return max(candidates, key=profile)

    def _least_x0(self, c: float) -> float:
        return self.history.least_stress(c) if self.limited else 0.0

    def _stress_range(self, c: float) -> float:
        """Its size, roughly."""
        return self.history.totals[0] + c * self.history.duration

    def _given_loading(self, c: float) -> _Peak:
        least = self._least_x0(c)
        on_the_bound = self._given_stress(c, self.fixed.get("x0", least))
        if "x0" in self.fixed or "a" not in self.fixed:
            return on_the_bound  # a free a makes up for any x0 in the rate
        above, _ = _highest(lambda above: self._given_stress(c, least + above)[0], self.history.totals[0])
        return max(on_the_bound, self._given_stress(c, least + above), key=lambda peak: peak[0])

    def _given_stress(self, c: float, x0: float) -> _Peak:
        history = self.history
        count = len(history.time)
        # Measured from the highest stress, the rate cannot overflow.
        before = x0 + c * np.append(history.time, history.duration) - history.cumulative_release[:, 0]
        highest = float(before.max())
        sum_at_events = float(before[:-1].sum())

        def log_area(b: float) -> float:
            """Of the integral of exp(b X) over the window."""
            coefficients = np.array([[b * (x0 - highest), b * c, b]])
            _, _, path = log_likelihood_and_path(
                history.time, history.region, history.release, history.duration, coefficients, math.inf, 0.0
            )
            return b * highest + math.log(max(sum(path[INTEGRAL].tolist()), 1e-300))

        def of_times(b: float) -> float:
            area = log_area(b)
            a = self.fixed.get("a", math.log(count) - area)
            return count * a + b * sum_at_events - math.exp(min(a + area, 700.0))

        def of_magnitudes(gamma: float) -> float:
            stress = (x0, c) if self.limited else (math.inf, 0.0)
            return log_magnitude_density(history.time, history.excess, history.release, *stress, gamma, self.narrowest)

        b = self.fixed["b"] if "b" in self.fixed else _highest(of_times, 1 / self._stress_range(c))[0]
        gamma = self.fixed["gamma"] if "gamma" in self.fixed else _highest(of_magnitudes, 1.0)[0]
        a = self.fixed.get("a", math.log(count) - log_area(b))
        return of_times(b) + of_magnitudes(gamma), {"a": a, "b": b, "c": c, "gamma": gamma, "x0": x0}


def _highest(
    function: Callable[[float], float], scale: float, lower: float = 0.0, upper: float = math.inf
) -> tuple[float, float]:
    """The peak of a function of a positive x, sought in x / (x + scale)."""
    ends = [1 - scale / (x + scale) for x in (lower, upper)]
    share, height, _ = golden_section(lambda share: function(scale * share / (1 - share)), ends[0], ends[1], _STEPS)
    return scale * share / (1 - share), height
