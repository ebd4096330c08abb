"""The maximum of a density that is not quite smooth: a coarse grid, then pattern search (Hooke and Jeeves, 1961)."""

import itertools
import math
from functools import cache

import numpy as np

from ensemble.inference.density import Density
from ensemble.inference.optimisers import Mode
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.models.renewal.families import PRIOR_MEDIAN, Family
from ensemble.models.renewal.filters import DatedRecord

_GRID = (-2, -1, 0, 1, 2)
_FARTHEST = 20.0  # in free coordinates; a maximum farther out lies on a limit of the parameter


def first_guess(family: Family, record: DatedRecord) -> dict[str, float]:
    """From the moments of the stated intervals."""
    intervals = np.diff(np.sort(record.dates))
    mean = float(intervals.mean()) if intervals.any() else PRIOR_MEDIAN
    aperiodicity = max(0.05, float(intervals.std()) / mean) if len(intervals) > 1 else 0.5
    return dict(zip(family.names, family.guess(mean, aperiodicity), strict=True))


def search(density: Density, guess: Values, *, grid: bool = True, curvature: bool = True, halvings: int = 8) -> Mode:
    """The grid lies around the guess. If it is impossible everywhere, so is the point that is returned."""
    inside = {
        each.name: guess[each.name] if span.contains(guess[each.name]) else each.first_guess()
        for each, span in zip(density.free, density.ranges, strict=True)
    }
    start = density.position(inside)
    size = len(density.free)
    # The length of intervals is known far better than their scatter.
    unit = np.array([0.125 if each.name in ("mu", "mean_interval", "scale") else 0.5 for each in density.free])

    @cache
    def log_density_at(node: tuple[float, ...]) -> float:
        shift = unit * np.array(node)
        return density(start + shift).log_density if np.abs(shift).max(initial=0) <= _FARTHEST else -math.inf

    def explore(node: tuple[float, ...], step: float) -> tuple[float, ...]:
        for axis in range(size):
            for move in (step, -step):
                trial = (*node[:axis], node[axis] + move, *node[axis + 1 :])
                if log_density_at(trial) > log_density_at(node):
                    node = trial
                    break
        return node

    best: tuple[float, ...] = max(itertools.product(_GRID if grid else (0,), repeat=size), key=log_density_at)
    for halving in range(1, halvings + 1):
        found = explore(best, 0.5**halving)
        while log_density_at(found) > log_density_at(best):
            pattern_move = tuple(2 * new - old for new, old in zip(found, best, strict=True))
            best = found
            found = explore(pattern_move, 0.5**halving)
            if not log_density_at(found) > log_density_at(best):
                found = explore(best, 0.5**halving)
    point = density(start + unit * np.array(best))
    if not curvature or point.log_density == -math.inf:
        return Mode(point, np.zeros((size, size)), point.log_density > -math.inf)
    precision = _precision(density, point.position, point.log_density)
    return Mode(point, precision, bool((np.diag(precision) > 0.02).all()))


def _precision(density: Density, position: Floats, top: float) -> Floats:
    """Minus the Hessian, by differences over steps long enough to rise above the filter's noise."""

    def second_difference(shift: Floats) -> float:
        return 2 * top - density(position + shift).log_density - density(position - shift).log_density

    shifts = np.eye(len(position)) * 2.0**-12
    for shift in shifts:
        while shift.max() < 1 and second_difference(shift) < 0.05:
            shift *= 2
    precision = np.zeros(shifts.shape)
    for i, j in itertools.combinations_with_replacement(range(len(position)), 2):
        a, b = shifts[i], shifts[j]
        difference = second_difference(a) if i == j else (second_difference(a + b) - second_difference(a - b)) / 4
        precision[i, j] = precision[j, i] = difference / (a[i] * b[j]) if math.isfinite(difference) else 0.0
    return precision
