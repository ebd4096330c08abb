"""The maximum of a density that is not quite smooth: a coarse grid, then pattern search (Hooke and Jeeves, 1961)."""

import itertools
import math
from functools import cache

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.optimisers import Mode
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.models.renewal.filters import Record
from ensemble.models.renewal.laws import TYPICAL, Family

_GRID = (-2, -1, 0, 1, 2)
_FARTHEST = 20.0  # in free coordinates; a maximum farther out lies on a limit of the parameter


def first_guess(family: Family, record: Record) -> dict[str, float]:
    """From the moments of the stated intervals."""
    intervals = np.diff(np.sort(record.dates))
    mean = float(intervals.mean()) if intervals.any() else TYPICAL
    ratio = max(0.05, float(intervals.std()) / mean) if len(intervals) > 1 else 0.5
    return dict(zip(family.names, family.guess(mean, ratio), strict=True))


def search(density: Density, guess: Values, *, grid: bool = True, curvature: bool = True, halvings: int = 8) -> Mode:
    """The grid lies around the guess. If it is impossible everywhere, so is the point that is returned."""
    inside = {
        each.name: guess[each.name] if span.lower < guess[each.name] < span.upper else each.first_guess()
        for each, span in zip(density.free, density.ranges, strict=True)
    }
    start, size = density.position(inside), len(density.free)
    # The length of intervals is known far better than their scatter.
    unit = np.array([0.125 if each.name in ("mu", "mean_interval", "scale") else 0.5 for each in density.free])

    @cache
    def height(node: tuple[float, ...]) -> float:
        shift = unit * np.array(node)
        return density(start + shift).log_density if np.abs(shift).max(initial=0) <= _FARTHEST else -math.inf

    def explore(node: tuple[float, ...], step: float) -> tuple[float, ...]:
        for axis in range(size):
            for move in (step, -step):
                trial = (*node[:axis], node[axis] + move, *node[axis + 1 :])
                if height(trial) > height(node):
                    node = trial
                    break
        return node

    best: tuple[float, ...] = max(itertools.product(_GRID if grid else (0,), repeat=size), key=height)
    for halving in range(1, halvings + 1):
        found = explore(best, 0.5**halving)
        while height(found) > height(best):
            onwards = tuple(2 * new - old for new, old in zip(found, best, strict=True))
            best, found = found, explore(onwards, 0.5**halving)
            if not height(found) > height(best):
                found = explore(best, 0.5**halving)
    point = density(start + unit * np.array(best))
    if not curvature or point.log_density == -math.inf:
        return Mode(point, np.zeros((size, size)), point.log_density > -math.inf)
    precision = _precision(density, point.position, point.log_density)
    return Mode(point, precision, bool((np.diag(precision) > 0.02).all()))


def _precision(density: Density, position: Floats, top: float) -> Floats:
    """Minus the Hessian, by differences over steps long enough to rise above the filter's noise."""

    def fall(shift: Floats) -> float:
        return 2 * top - density(position + shift).log_density - density(position - shift).log_density

    shifts = np.eye(len(position)) * 2.0**-12
    for shift in shifts:
        while shift.max() < 1 and fall(shift) < 0.05:
            shift *= 2
    precision = np.zeros(shifts.shape)
    for i, j in itertools.combinations_with_replacement(range(len(position)), 2):
        a, b = shifts[i], shifts[j]
        bend = fall(a) if i == j else (fall(a + b) - fall(a - b)) / 4
        precision[i, j] = precision[j, i] = bend / (a[i] * b[j]) if math.isfinite(bend) else 0.0
    return precision
