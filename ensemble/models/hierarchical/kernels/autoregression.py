"""A field that is a weighted sum of itself and its neighbours one step earlier, plus noise.

Arrays are (step, cell), and row 0 is the initial state. `weights[d, x]` multiplies cell `x + offsets[d]`, and is
0 where there is no such neighbour. `offsets[0]` is 0: the cell itself.
"""

import math

import numpy as np

from ensemble.kernels.elementary import fma
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.models.hierarchical.kernels.censoring import SignedRng, fill_normal

_TILE = 32  # steps that are transposed at once


@inline
def reversed_steps(rows: int) -> Ints:
    """Inside a `range` that counts down, the compiler's overlap checks fail and inner loops run unvectorised."""
    return np.arange(rows - 1, -1, -1)


@borrowing
def add_products(total: Floats, one: Floats, other: Floats) -> None:
    for i in range(len(total)):
        total[i] += one[i] * other[i]


@borrowing
def add_transition(total: Floats, before: Floats, weights: Floats, offsets: Ints) -> None:
    """total += H before."""
    for d in range(len(offsets)):
        here = max(0, -offsets[d])
        there = max(0, offsets[d])
        count = len(total) - abs(offsets[d])
        add_products(total[here : here + count], weights[d, here:], before[there:])


@kernel
def propagate(field: Floats, mean: Floats, shocks: Floats, sd: float, weights: Floats, offsets: Ints) -> None:
    """Fill `field` from its row 0 and standard normal `shocks`, and add it to `mean`."""
    for t in range(1, len(field)):
        for x in range(field.shape[1]):
            field[t, x] = sd * shocks[t, x]
        add_transition(field[t], field[t - 1], weights, offsets)
        for x in range(field.shape[1]):
            mean[t, x] += field[t, x]


@kernel
def recover_shocks(field: Floats, shocks: Floats, sd: float, weights: Floats, offsets: Ints) -> None:
    """The inverse of `propagate`. Row 0 is left alone."""
    for t in range(1, len(field)):
        for x in range(field.shape[1]):
            shocks[t, x] = -field[t, x]
        add_transition(shocks[t], field[t - 1], weights, offsets)
        for x in range(field.shape[1]):
            shocks[t, x] *= -1.0 / sd


@kernel
def backpropagate(
    field: Floats,
    d_field: Floats,
    shocks: Floats,
    momentum: Floats,
    step_size: float,
    sd: float,
    damping: float,
    weights: Floats,
    offsets: Ints,
) -> tuple[Floats, Floats, Floats]:
    """The chain rule through `propagate`, from a function's gradient in the field.

    To the function is added the sum of (shock^2 - true^2) / 2, where true = (1 + damping) shock - damping field / sd
    is the shock under weights that are 1 + damping times as large. `momentum` grows by `step_size` times the gradient
    in the shocks. Returns the gradients in row 0, in the weights, and (cell by cell) in log sd.
    """
    size = field.shape[1]
    damping_per_sd = damping / sd
    adjoint = np.zeros(size)
    next_adjoint = np.zeros(size)
    d_weights = np.zeros(weights.shape)
    d_log_sd = np.zeros(size)
    for t in reversed_steps(len(field)):
        for x in range(size):
            adjoint[x] = d_field[t, x]
        for d in range(len(offsets)):
            here = max(0, -offsets[d])
            there = max(0, offsets[d])
            count = size - abs(offsets[d])
            add_products(adjoint[there : there + count], weights[d, here:], next_adjoint[here:])
            add_products(d_weights[d, here : here + count], field[t, there:], next_adjoint[here:])
        if t:
            for x in range(size):
                shock = shocks[t, x]
                damped = damping_per_sd * field[t, x]
                true_shock = (1.0 + damping) * shock - damped
                derivative = adjoint[x] + damping_per_sd * true_shock
                next_adjoint[x] = derivative
                momentum[t, x] += step_size * (sd * derivative + shock - (1.0 + damping) * true_shock)
                d_log_sd[x] += sd * derivative * shock - true_shock * damped
    return adjoint, d_weights, d_log_sd


@borrowing
def _add_four_products(total: Floats, one: Floats, other: Floats, stride: int) -> None:
    """Of four rows at once, which saves three loads and stores of `total`."""
    a = one[stride:]
    b = one[2 * stride :]
    c = one[3 * stride :]
    d = other[stride:]
    e = other[2 * stride :]
    f = other[3 * stride :]
    for i in range(len(total)):
        total[i] += one[i] * other[i] + a[i] * d[i] + b[i] * e[i] + c[i] * f[i]


@kernel
def lagged_products(field: Floats, offsets: Ints) -> Floats:
    """Each cell's sums of products over time, among its neighbours one step earlier and, last, itself now.

    The result is (offset + 1, offset + 1, cell), and meaningless where a neighbour is missing.
    """
    size = field.shape[1]
    last = len(offsets)
    sums = np.zeros((last + 1, last + 1, size))
    flat = field.reshape(-1)
    for start in range(0, len(field) - 1, 4):
        for i in range(last + 1):
            one, t = (offsets[i], start) if i < last else (0, start + 1)
            for j in range(i + 1):
                other, u = (offsets[j], start) if j < last else (0, start + 1)
                low = max(0, -one, -other)
                high = size - max(0, one, other)
                total = sums[i, j, low:high]
                left = t * size + low + one
                right = u * size + low + other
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
def _transpose_into(columns: Floats, first: int, rows: Floats, factor: float) -> None:
    """Copy a few rows of (step, cell) into (cell, step), from the step `first` on."""
    for x in range(len(columns)):
        part = columns[x, first:]
        for t in range(len(rows)):
            part[t] = factor * rows[t, x]


@borrowing
def _accumulate(series: Floats, ratio: float) -> None:
    """series[t] += ratio series[t - 1], in turn. Only every fourth step waits for an earlier result."""
    value = series[0]
    square = ratio * ratio
    for n in range((len(series) - 1) // 4):
        one = series[4 * n + 1]
        two = series[4 * n + 2]
        three = series[4 * n + 3]
        four = series[4 * n + 4]
        two, four = fma(ratio, one, two), fma(ratio, three, four)
        half = fma(square, value, two)
        series[4 * n + 1] = fma(ratio, value, one)
        series[4 * n + 2] = half
        series[4 * n + 3] = fma(ratio, half, three)
        value = series[4 * n + 4] = fma(square * square, value, fma(square, two, four))
    for t in range((len(series) - 1) // 4 * 4 + 1, len(series)):
        value = series[t] = fma(ratio, value, series[t])


@borrowing
def _draw_tridiagonal(
    vector: Floats,
    inverse: Floats,
    normals: Floats,
    sd: float,
    coupling: float,
    first: float,
    later: float,
    onward: float,
) -> None:
    """Replace `vector` by a normal draw with mean P^-1 vector and covariance sd^2 P^-1.

    P has -coupling beside its diagonal, which is `first` and then `later`, plus `onward` in all rows but the last.
    """
    last = len(vector) - 1
    settled = 0
    inverse[0] = 1.0 / (first + onward)
    # The pivots soon reach a fixed point, which saves the divisions.
    while settled < last and (settled == 0 or inverse[settled] != inverse[settled - 1]):
        settled += 1
        inverse[settled] = 1.0 / (later + onward - coupling * coupling * inverse[settled - 1])
    rest = inverse[settled:]
    limit = inverse[settled]
    for t in range(len(rest)):
        rest[t] = limit
    inverse[last] = 1.0 / (later - coupling * coupling * inverse[last - 1])
    for t in range(1, settled + 1):
        vector[t] = fma(coupling * inverse[t - 1], vector[t - 1], vector[t])
    _accumulate(vector[settled:], coupling * limit)
    for t in range(len(vector)):
        vector[t] = vector[t] * inverse[t] + sd * math.sqrt(inverse[t]) * normals[t]
    _accumulate(vector[settled:][::-1], coupling * limit)
    for t in range(settled - 1, -1, -1):
        vector[t] = fma(coupling * inverse[t], vector[t + 1], vector[t])


@kernel
def draw_histories(
    field: Floats,
    noise: Floats,
    noise_variance: float,
    variance: float,
    weights: Floats,
    offsets: Ints,
    initial_mean: Floats,
    initial_sd: Floats,
    normals: SignedRng,
    scratch: Floats,
) -> None:
    """Draw each cell's whole history in turn, exactly, given the other cells and `field + noise`.

    A history's precision is tridiagonal. Row 0 has a normal prior. Both `field` and `noise` are updated.
    """
    rows, size = field.shape
    shocks = scratch[0].reshape(size, rows)
    changes = scratch[1].reshape(size, rows)
    tile = np.zeros((_TILE + 1, size))
    for t in range(1, rows, _TILE):
        part = field[t - 1 : t + _TILE]
        recover_shocks(part, tile, 1.0, weights, offsets)
        _transpose_into(shocks, t, tile[1 : len(part)], 1.0)
        _transpose_into(changes, t, noise[t : t + _TILE], variance / noise_variance)
    inverse = np.empty(rows)
    white = np.empty(rows)
    sd = math.sqrt(variance)
    for x in range(size):
        # The gradient and the precision are both multiplied by `variance`.
        change = changes[x]
        own = weights[0, x]
        onward = 0.0
        initial = variance / initial_sd[x] ** 2
        change[0] = (initial_mean[x] - field[0, x]) * initial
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
