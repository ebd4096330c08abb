"""A field that is a weighted sum of itself and its neighbours one step earlier, plus noise.

Arrays are (step, cell), and row 0 is the initial state. `weights[d, x]` multiplies cell `x + offsets[d]`, and is
0 where there is no such neighbour. `offsets[0]` is 0: the cell itself.
"""

import math

import numpy as np

from ensemble.kernels.censoring import Normals, fill_normal
from ensemble.kernels.elementary import fma
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel

_TILE = 32  # steps that are transposed at once


@inline
def backwards(rows: int) -> Ints:
    """Inside a `range` that counts down, the compiler's overlap checks fail and inner loops run unvectorised."""
    return np.arange(rows - 1, -1, -1)


@borrowing
def add_products(total: Floats, one: Floats, other: Floats) -> None:
    for i in range(len(total)):
        total[i] += one[i] * other[i]


@borrowing
def add_carried(total: Floats, before: Floats, weights: Floats, offsets: Ints) -> None:
    """total += H before."""
    for d in range(len(offsets)):
        here, there, count = max(0, -offsets[d]), max(0, offsets[d]), len(total) - abs(offsets[d])
        add_products(total[here : here + count], weights[d, here:], before[there:])


@kernel
def propagate(field: Floats, mean: Floats, shocks: Floats, sd: float, weights: Floats, offsets: Ints) -> None:
    """Fill `field` from its row 0 and standard normal `shocks`, and add it to `mean`."""
    for t in range(1, len(field)):
        for x in range(field.shape[1]):
            field[t, x] = sd * shocks[t, x]
        add_carried(field[t], field[t - 1], weights, offsets)
        for x in range(field.shape[1]):
            mean[t, x] += field[t, x]


@kernel
def recover_shocks(field: Floats, shocks: Floats, sd: float, weights: Floats, offsets: Ints) -> None:
    """The inverse of `propagate`. Row 0 is left alone."""
    for t in range(1, len(field)):
        for x in range(field.shape[1]):
            shocks[t, x] = -field[t, x]
        add_carried(shocks[t], field[t - 1], weights, offsets)
        for x in range(field.shape[1]):
            shocks[t, x] *= -1.0 / sd


@kernel
def pull_back(
    field: Floats,
    slopes: Floats,
    shocks: Floats,
    push: Floats,
    gain: float,
    sd: float,
    leak: float,
    weights: Floats,
    offsets: Ints,
) -> tuple[Floats, Floats, Floats]:
    """The chain rule through `propagate`, from a function's `slopes` in the field.

    To the function is added the sum of (shock^2 - true^2) / 2, where true = (1 + leak) shock - leak field / sd is
    the shock under weights that are 1 + leak times as large. `push` grows by `gain` times the slope in each
    shock. Returns the slopes in row 0, in the weights, and (cell by cell) in log sd.
    """
    size, drain = field.shape[1], leak / sd
    now, later, by_weight, by_sd = np.zeros(size), np.zeros(size), np.zeros(weights.shape), np.zeros(size)
    for t in backwards(len(field)):
        for x in range(size):
            now[x] = slopes[t, x]
        for d in range(len(offsets)):
            here, there, count = max(0, -offsets[d]), max(0, offsets[d]), size - abs(offsets[d])
            add_products(now[there : there + count], weights[d, here:], later[here:])
            add_products(by_weight[d, here : here + count], field[t, there:], later[here:])
        if t:
            for x in range(size):
                shock, lost = shocks[t, x], drain * field[t, x]
                true = (1.0 + leak) * shock - lost
                slope = now[x] + drain * true
                later[x] = slope
                push[t, x] += gain * (sd * slope + shock - (1.0 + leak) * true)
                by_sd[x] += sd * slope * shock - true * lost
    return now, by_weight, by_sd


@borrowing
def _add_four_products(total: Floats, one: Floats, other: Floats, stride: int) -> None:
    """Of four rows at once, which saves three loads and stores of `total`."""
    a, b, c = one[stride:], one[2 * stride :], one[3 * stride :]
    d, e, f = other[stride:], other[2 * stride :], other[3 * stride :]
    for i in range(len(total)):
        total[i] += one[i] * other[i] + a[i] * d[i] + b[i] * e[i] + c[i] * f[i]


@kernel
def lagged_products(field: Floats, offsets: Ints) -> Floats:
    """Each cell's sums of products over time, among its neighbours one step earlier and, last, itself now.

    The result is (offset + 1, offset + 1, cell), and meaningless where a neighbour is missing.
    """
    size, last = field.shape[1], len(offsets)
    sums, flat = np.zeros((last + 1, last + 1, size)), field.reshape(-1)
    for start in range(0, len(field) - 1, 4):
        for i in range(last + 1):
            one, t = (offsets[i], start) if i < last else (0, start + 1)
            for j in range(i + 1):
                other, u = (offsets[j], start) if j < last else (0, start + 1)
                low, high = max(0, -one, -other), size - max(0, one, other)
                total, left, right = sums[i, j, low:high], t * size + low + one, u * size + low + other
                if start + 4 < len(field):
                    _add_four_products(total, flat[left:], flat[right:], size)
                else:
                    for k in range(len(field) - 1 - start):
                        add_products(total, flat[left + k * size :], flat[right + k * size :])
    for i in range(last + 1):
        for j in range(i):
            for x in range(size):
                sums[j, i, x] = sums[i, j, x]
    return sums


@borrowing
def add_scaled(total: Floats, factor: float, other: Floats) -> None:
    for i in range(len(total)):
        total[i] += factor * other[i]


@borrowing
def _turn(columns: Floats, first: int, rows: Floats, factor: float) -> None:
    """Copy a few rows of (step, cell) into (cell, step), from the step `first` on."""
    for x in range(len(columns)):
        part = columns[x, first:]
        for t in range(len(rows)):
            part[t] = factor * rows[t, x]


@borrowing
def _accumulate(series: Floats, ratio: float) -> None:
    """series[t] += ratio series[t - 1], in turn. Only every fourth step waits for an earlier result."""
    value, square = series[0], ratio * ratio
    for n in range((len(series) - 1) // 4):
        one, two, three, four = series[4 * n + 1], series[4 * n + 2], series[4 * n + 3], series[4 * n + 4]
        two, four = fma(ratio, one, two), fma(ratio, three, four)
        half = fma(square, value, two)
        series[4 * n + 1], series[4 * n + 2], series[4 * n + 3] = fma(ratio, value, one), half, fma(ratio, half, three)
        value = series[4 * n + 4] = fma(square * square, value, fma(square, two, four))
    for t in range((len(series) - 1) // 4 * 4 + 1, len(series)):
        value = series[t] = fma(ratio, value, series[t])


@borrowing
def _draw_tridiagonal(
    slope: Floats, inverse: Floats, normals: Floats, sd: float, link: float, first: float, later: float, onward: float
) -> None:
    """Replace `slope` by a normal draw with mean P^-1 slope and covariance sd^2 P^-1.

    P has -link beside its diagonal, which is `first` and then `later`, plus `onward` in all rows but the last.
    """
    last, settled = len(slope) - 1, 0
    inverse[0] = 1.0 / (first + onward)
    # The pivots soon reach a fixed point, which saves the divisions.
    while settled < last and (settled == 0 or inverse[settled] != inverse[settled - 1]):
        settled += 1
        inverse[settled] = 1.0 / (later + onward - link * link * inverse[settled - 1])
    rest, limit = inverse[settled:], inverse[settled]
    for t in range(len(rest)):
        rest[t] = limit
    inverse[last] = 1.0 / (later - link * link * inverse[last - 1])
    for t in range(1, settled + 1):
        slope[t] = fma(link * inverse[t - 1], slope[t - 1], slope[t])
    _accumulate(slope[settled:], link * limit)
    for t in range(len(slope)):
        slope[t] = slope[t] * inverse[t] + sd * math.sqrt(inverse[t]) * normals[t]
    _accumulate(slope[settled:][::-1], link * limit)
    for t in range(settled - 1, -1, -1):
        slope[t] = fma(link * inverse[t], slope[t + 1], slope[t])


@kernel
def draw_histories(
    field: Floats,
    noise: Floats,
    noise_variance: float,
    variance: float,
    weights: Floats,
    offsets: Ints,
    start: Floats,
    normals: Normals,
    scratch: Floats,
) -> None:
    """Draw each cell's whole history in turn, exactly, given the other cells and `field + noise`.

    A history's precision is tridiagonal. `start` holds the prior mean and sd of row 0.
    Both `field` and `noise` are updated.
    """
    rows, size = field.shape
    shocks, changes = scratch[0].reshape(size, rows), scratch[1].reshape(size, rows)
    tile = np.zeros((_TILE + 1, size))
    for t in range(1, rows, _TILE):
        part = field[t - 1 : t + _TILE]
        recover_shocks(part, tile, 1.0, weights, offsets)
        _turn(shocks, t, tile[1 : len(part)], 1.0)
        _turn(changes, t, noise[t : t + _TILE], variance / noise_variance)
    inverse, white, sd = np.empty(rows), np.empty(rows), math.sqrt(variance)
    for x in range(size):
        # The slope and the precision are both multiplied by `variance`.
        change, own, onward, initial = changes[x], weights[0, x], 0.0, variance / start[1, x] ** 2
        change[0] = (start[0, x] - field[0, x]) * initial
        add_scaled(change[1:], -1.0, shocks[x, 1:])
        for d in range(len(offsets)):
            if 0 <= x - offsets[d] < size:
                onward += weights[d, x - offsets[d]] ** 2
                add_scaled(change[:-1], weights[d, x - offsets[d]], shocks[x - offsets[d], 1:])
        fill_normal(normals, white)
        _draw_tridiagonal(change, inverse, white, sd, own, initial, 1.0 + variance / noise_variance, onward)
        add_scaled(shocks[x, 1:], 1.0, change[1:])
        for d in range(len(offsets)):
            if 0 <= x - offsets[d] < size:
                add_scaled(shocks[x - offsets[d], 1:], -weights[d, x - offsets[d]], change)
    for first in range(0, rows, _TILE):
        part = tile[: min(_TILE, rows - first)]
        for x in range(size):
            change = changes[x, first:]
            for t in range(len(part)):
                part[t, x] = change[t]
        for t in range(len(part)):
            add_scaled(field[first + t], 1.0, part[t])
            if first + t:
                add_scaled(noise[first + t], -1.0, part[t])
