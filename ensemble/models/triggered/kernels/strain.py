"""Strain on a grid: it builds up steadily, and each earthquake releases some around its own cell.

Everything here is in units of log s, the logarithm of the factor on the background rate. An event releases
amplitude * e^(-sharpness r^2), with r in cells and a sharpness for each class of magnitude.
Derivatives are by log amplitude, by the magnitude exponent of the amplitude, and by
log sharpness.

The build-up is either given, or fitted anew at some steps: it is then the least-squares line through the cumulative
release so far. With t the time since the first step, and releases h at times u t, that line has

    a height above the cumulative release of  sum of h (2 u - 3 u^2),    and a slope of  sum of 6 h u (1 - u) / t.
"""

from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel, piece

_SMALL = 0.01
_TILE, _FIELDS = 80, 22
_LEVEL, _GROWTH, _TOTAL, _NORTH, _EAST, _MEAN, _LATE = (n * _TILE for n in (0, 3, 6, 10, 11, 12, 13))
_RELEASED, _FALLOFF, _FIRST_MOMENT, _SECOND_MOMENT = (n * _TILE for n in (14, 15, 16, 19))


class StrainSteps(NamedTuple):
    """A catalog's events and other moments that matter, in the order of time. Each is a step."""

    time: Floats
    days: Floats
    """Of build-up, since the step before."""
    weight: Floats
    """Of those days in the integral."""
    is_event: Floats
    magnitude: Floats
    row: Ints
    column: Ints
    magnitude_class: Ints
    is_refit: Ints
    """Whether the line is fitted here. If any step is a refit, log s stays 0 up to the first."""
    refitted: bool
    """Whether any is, or would be in a longer catalog."""


class StrainPath(NamedTuple):
    """log s, before it is scaled to a mean of 1.

    A first axis of 3 holds the derivatives; the first of them is also the value.
    """

    at_steps: Floats
    """In the step's own cell, just before it: (3, step)."""
    integral: Floats
    """Each cell's weighted integral of s, and then its three derivatives: (4, cell)."""
    frames: Floats
    """Everywhere, just before the steps that were asked for: (frame, cell)."""
    frame_growth: Floats
    """Per day, at the same moments."""
    final: Floats
    growth: Floats
    """These two are after the last step, in each cell."""


@piece
def _profiles(sharpness: Floats, side: int) -> Floats:
    """Shaped (class, 2 * side - 1), with the peak in the middle."""
    table = np.empty((len(sharpness), 2 * side - 1))
    for size in range(len(sharpness)):
        for n in range(2 * side - 1):
            table[size, n] = exp(-sharpness[size] * (n - side + 1) ** 2)
    return table


@kernel
def build_up(rate: Floats, sharpness: Floats, release: Floats) -> Floats:
    """The mean release per day in each cell, and its two further derivatives: (3, row, column).

    `rate` is the long-term rate of events in each cell. `release` is shaped (2, class): the probability of each
    class times its mean amplitude, and that product's derivative by the exponent.
    """
    rows, columns = rate.shape
    side = max(rows, columns)
    table, total = _profiles(sharpness, side), np.zeros((3, rows, columns))
    for size in range(len(sharpness)):
        along = np.zeros((2, rows, columns))
        for row in range(rows):
            for source in range(columns):
                for column in range(columns):
                    term = rate[row, source] * table[size, column - source + side - 1]
                    along[0, row, column] += term
                    along[1, row, column] += term * (column - source) ** 2
        for source in range(rows):
            for row in range(rows):
                across = table[size, row - source + side - 1]
                for column in range(columns):
                    term = across * along[0, source, column]
                    moment = term * (row - source) ** 2 + across * along[1, source, column]
                    total[0, row, column] += release[0, size] * term
                    total[1, row, column] += release[1, size] * term
                    total[2, row, column] -= release[0, size] * sharpness[size] * moment
    return total


@inline
def _small_moments(x: float) -> tuple[float, float]:
    """The integrals of e^(x u) and u e^(x u) over 0 < u < 1, for 0 <= x < _SMALL."""
    whole = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120))))
    return whole, 1 / 2 + x * (1 / 3 + x * (1 / 8 + x * (1 / 30 + x * (1 / 144))))


@inline
def _moments(x: float) -> tuple[float, float]:
    grown, inverse = exp(x), 1 / x
    whole, (small_whole, small_first) = (grown - 1) * inverse, _small_moments(x)
    return small_whole if x < _SMALL else whole, small_first if x < _SMALL else (grown - whole) * inverse


@kernel
def strain_path(
    start: Floats, growth: Floats, sharpness: Floats, steps: StrainSteps, amplitude: Floats, frames: Ints
) -> StrainPath:
    """Follow log s from `start` through the steps, each of which releases its `amplitude`.

    `start` and `growth` are shaped like the result of `build_up`. `sharpness` is by class, and `frames` ascend.
    """
    _, days, weight, _, magnitude, step_row, step_column, magnitude_class, is_refit, refitted = steps
    _, rows, columns = growth.shape
    count = rows * columns
    # Cells are taken _TILE at a time, in one small array that stays in the processor's fastest cache.
    tile = np.empty(_FIELDS * _TILE)
    before, integral, seen = np.empty((3, len(days))), np.empty((4, count)), np.empty((len(frames), count))
    seen_growth, final, final_growth = np.empty((len(frames), count)), np.empty(count), np.empty(count)
    for first in range(0, count, _TILE):
        tile[:] = 0.0
        width = min(_TILE, count - first)
        for i in range(width):
            row, column = divmod(first + i, columns)
            tile[_NORTH + i], tile[_EAST + i] = row, column
            for q in range(3):
                tile[_LEVEL + q * _TILE + i] = start[q, row, column]
                tile[_GROWTH + q * _TILE + i] = growth[q, row, column]
        frame, elapsed, fastest, has_line = 0, 0.0, growth[0].max(), not refitted
        for n in range(len(days)):
            elapsed += days[n]
            _wait(tile, days[n], weight[n], fastest * days[n] < _SMALL)
            own = step_row[n] * columns + step_column[n] - first
            for q in range(3 if 0 <= own < width else 0):
                before[q, n] = tile[_LEVEL + q * _TILE + own]
            while frame < len(frames) and frames[frame] == n:
                for i in range(width):
                    seen[frame, first + i] = tile[_LEVEL + i]
                    seen_growth[frame, first + i] = tile[_GROWTH + i]
                frame += 1
            if amplitude[n]:
                _spread(tile, amplitude[n], step_row[n], step_column[n], sharpness[magnitude_class[n]])
                if has_line:
                    _add_release(tile, _LEVEL, -1.0, magnitude[n])
                if refitted:
                    _add_release(tile, _FIRST_MOMENT, elapsed, magnitude[n])
                    _add_release(tile, _SECOND_MOMENT, elapsed * elapsed, magnitude[n])
            if is_refit[n] and elapsed > 0:
                fastest, has_line = _fit_line(tile, elapsed), True
        for i in range(width):
            final[first + i], final_growth[first + i] = tile[_LEVEL + i], tile[_GROWTH + i]
        for q in range(4):
            for i in range(width):
                integral[q, first + i] = tile[_TOTAL + q * _TILE + i]
    return StrainPath(before, integral, seen, seen_growth, final, final_growth)


@borrowing
def _wait(tile: Floats, days: float, weight: float, small: bool) -> None:
    if weight and days:
        for i in range(_TILE):
            tile[_MEAN + i] = weight * days * exp(tile[_LEVEL + i])
        for i in range(_TILE):
            rise = tile[_GROWTH + i] * days
            whole, first = _small_moments(rise) if small else _moments(rise)
            tile[_LATE + i] = tile[_MEAN + i] * first * days
            tile[_MEAN + i] *= whole
        for i in range(_TILE):
            tile[_TOTAL + i] += tile[_MEAN + i]
            for q in range(0, 3 * _TILE, _TILE):
                moment = tile[_MEAN + i] * tile[_LEVEL + q + i] + tile[_LATE + i] * tile[_GROWTH + q + i]
                tile[_TOTAL + _TILE + q + i] += moment
    for i in range(3 * _TILE):
        tile[_LEVEL + i] += tile[_GROWTH + i] * days


@borrowing
def _spread(tile: Floats, amplitude: float, row: int, column: int, sharpness: float) -> None:
    """What an event releases in each cell."""
    for i in range(_TILE):
        falloff = sharpness * ((tile[_NORTH + i] - row) ** 2 + (tile[_EAST + i] - column) ** 2)
        tile[_FALLOFF + i] = falloff
        tile[_RELEASED + i] = amplitude * exp(-falloff)


@borrowing
def _add_release(tile: Floats, field: int, factor: float, magnitude: float) -> None:
    """Add a multiple of that release to a field, and its derivatives to the next two."""
    for i in range(_TILE):
        released = factor * tile[_RELEASED + i]
        tile[field + i] += released
        tile[field + _TILE + i] += released * magnitude
        tile[field + 2 * _TILE + i] -= released * tile[_FALLOFF + i]


@borrowing
def _fit_line(tile: Floats, elapsed: float) -> float:
    """Set the level and the growth from the line through the release so far. Returns the fastest growth."""
    for i in range(3 * _TILE):
        first = tile[_FIRST_MOMENT + i] / elapsed
        second = tile[_SECOND_MOMENT + i] / (elapsed * elapsed)
        tile[_LEVEL + i] = 2 * first - 3 * second
        tile[_GROWTH + i] = 6 * (first - second) / elapsed
    fastest = 0.0
    for i in range(_TILE):
        fastest = max(fastest, tile[_GROWTH + i])
    return fastest
