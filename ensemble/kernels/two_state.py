"""Two linked series in each cell, of which only the first is seen: strain and its growth, or a cycle's two phases.

States are (2, step, cell), and row 0 is the initial state. Loops run across cells, which are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.autoregression import add_products, add_scaled, backwards
from ensemble.kernels.censoring import Flags, Normals, fill_normal
from ensemble.kernels.jit import Floats, borrowing, kernel

_BLOCK = 12  # steps whose filter fits the cache


class Dynamics(NamedTuple):
    """state[t] = (turn @ state[t - 1] if kept[t - 1] else (0, restart)) + sd * shock[t]."""

    turn: Floats
    """(4, cell): the 2 x 2 matrix, row by row."""
    kept: Flags
    restart: Floats
    start: Floats
    """(4, cell): the means of the two initial states, then their standard deviations."""
    sd: tuple[float, float]


@borrowing
def expect(state: Floats, turn: Floats, kept: Flags, restart: Floats) -> None:
    """Replace a (2, cell) state by the mean of the next."""
    for x in range(len(kept)):
        one, two, again = state[0, x], state[1, x], restart[x]
        one, two = turn[0, x] * one + turn[1, x] * two, turn[2, x] * one + turn[3, x] * two
        state[0, x], state[1, x] = (one if kept[x] else 0.0), (two if kept[x] else again)


@kernel
def propagate(law: Dynamics, states: Floats, mean: Floats, shocks: Floats, record: bool) -> None:
    """Add to `mean` the first series that standard normal `shocks` give; with `record`, fill `states` too."""
    size = mean.shape[1]
    state = np.empty((2, size))
    for t in range(len(mean)):
        if t:
            expect(state, law.turn, law.kept[t - 1], law.restart)
        for i in range(2):
            now, shock, sd = state[i], shocks[i, t], law.sd[i]
            if t:
                for x in range(size):
                    now[x] += sd * shock[x]
            else:
                for x in range(size):
                    now[x] = law.start[i, x] + law.start[2 + i, x] * shock[x]
            if record:
                for x in range(size):
                    states[i, t, x] = now[x]
        for x in range(size):
            mean[t, x] += state[0, x]


@kernel
def recover_shocks(law: Dynamics, states: Floats, shocks: Floats) -> None:
    """The inverse of `propagate`."""
    size = states.shape[2]
    state = np.empty((2, size))
    for i in range(2):
        for x in range(size):
            state[i, x] = states[i, 0, x]
            shocks[i, 0, x] = (states[i, 0, x] - law.start[i, x]) / law.start[2 + i, x]
    for t in range(1, states.shape[1]):
        expect(state, law.turn, law.kept[t - 1], law.restart)
        for i in range(2):
            scale = 1.0 / law.sd[i]
            for x in range(size):
                shocks[i, t, x] = (states[i, t, x] - state[i, x]) * scale
                state[i, x] = states[i, t, x]


@kernel
def _step_back(first: Floats, second: Floats, by_restart: Floats, turn: Floats, kept: Flags, slopes: Floats) -> None:
    for x in range(len(kept)):
        one, two = first[x] * kept[x], second[x] * kept[x]
        by_restart[x] += second[x] - two
        first[x] = slopes[x] + turn[0, x] * one + turn[2, x] * two
        second[x] = turn[1, x] * one + turn[3, x] * two


@kernel
def pull_back(law: Dynamics, slopes: Floats, shocks: Floats, push: Floats, gain: float) -> Floats:
    """The chain rule through `propagate`, from a function's `slopes` in the first series.

    `push` grows by `gain` times the slope in each shock. The rows returned hold each cell's slopes in the two
    initial means, in the two sd, and in `restart`.
    """
    size = slopes.shape[1]
    sums = np.zeros((5, size))
    for t in backwards(len(slopes)):
        _step_back(sums[0], sums[1], sums[4], law.turn, law.kept[t], slopes[t])
        if t:
            add_scaled(push[0, t], gain * law.sd[0], sums[0])
            add_scaled(push[1, t], gain * law.sd[1], sums[1])
            add_products(sums[2], sums[0], shocks[0, t])
            add_products(sums[3], sums[1], shocks[1, t])
    for i in range(2):
        for x in range(size):
            push[i, 0, x] += gain * law.start[2 + i, x] * sums[i, x]
    return sums


@kernel
def _filter_back(now: Floats, later: Floats, turn: Floats, kept: Flags, v: float, w: float) -> None:
    """Carry (a, b, c, g, h) one step back, through shocks of variances v and w."""
    for x in range(len(kept)):
        a, b, c = later[0, x], later[1, x], later[2, x]
        minor = a * c - b * b
        scale = kept[x] / (1.0 + a * v + c * w + minor * v * w)
        g = ((1.0 + c * w) * later[3, x] - b * w * later[4, x]) * scale
        h = ((1.0 + a * v) * later[4, x] - b * v * later[3, x]) * scale
        a, b, c = (a + w * minor) * scale, b * scale, (c + v * minor) * scale
        p, q, r, s = turn[0, x], turn[1, x], turn[2, x], turn[3, x]
        now[0, x] = p * (a * p + b * r) + r * (b * p + c * r)
        now[1, x] = q * (a * p + b * r) + s * (b * p + c * r)
        now[2, x] = q * (a * q + b * s) + s * (b * q + c * s)
        now[3, x], now[4, x] = p * g + r * h, q * g + s * h


@kernel
def _add_shocks(state: Floats, variances: Floats, filtered: Floats, one: Floats, two: Floats, squares: Floats) -> None:
    """Draw a state about its expectation, given the data from then on, and add its shocks' squares."""
    for x in range(len(one)):
        a, b, c = filtered[0, x], filtered[1, x], filtered[2, x]
        g = filtered[3, x] - a * state[0, x] - b * state[1, x]
        h = filtered[4, x] - b * state[0, x] - c * state[1, x]
        second = variances[1, x] / (1.0 + c * variances[1, x])
        first = variances[0, x] / (1.0 + (a - b * b * second) * variances[0, x])
        shock = first * (g - b * second * h) + math.sqrt(first) * one[x]
        other = second * (h - b * shock) + math.sqrt(second) * two[x]
        state[0, x] += shock
        state[1, x] += other
        squares[0, x] += shock * shock
        squares[1, x] += other * other


@kernel
def _filter_block(filtered: Floats, first: int, law: Dynamics, seen: Floats, noise: Floats, precision: float) -> None:
    """Fill all but the last row of `filtered` from that row. Row 0 is for the step `first`."""
    for row in backwards(len(filtered) - 1):
        t, now = first + row, filtered[row]
        _filter_back(now, filtered[row + 1], law.turn, law.kept[t], law.sd[0] ** 2, law.sd[1] ** 2)
        for x in range(noise.shape[1] if t else 0):
            now[0, x] += precision
            now[3, x] += precision * (seen[t, x] + noise[t, x])


@kernel
def draw_histories(law: Dynamics, states: Floats, noise: Floats, noise_variance: float, normals: Normals) -> Floats:
    """Draw both whole series exactly, given `states[0] + noise`, and update `states` and `noise`.

    This is a block Cholesky factorisation, arranged as a backward information filter so that it never divides
    by the shocks' tiny variances. The data from t on have log-likelihood (g, h) . s - s' J s / 2 in the state s
    at t, with J = [[a, b], [b, c]]. The filter is kept only between blocks of steps, and run again within each:
    that is faster than fetching it from memory.

    Returns the (2, cell) sums of the squared shocks, unscaled, from t = 1 on.
    """
    rows, size = noise.shape
    blocks, precision = -(-rows // _BLOCK), 1.0 / noise_variance
    ends, filtered = np.zeros((blocks, 5 * size)), np.empty((_BLOCK + 1, 5, size))
    state, variances, squares, white = np.empty((2, size)), np.empty((2, size)), np.zeros((2, size)), np.empty(2 * size)
    for block in range(blocks - 1, 0, -1):
        count = min(_BLOCK, rows - block * _BLOCK)
        _copy(filtered[count].reshape(-1), ends[block])
        _filter_block(filtered[: count + 1], block * _BLOCK, law, states[0], noise, precision)
        _copy(ends[block - 1], filtered[0].reshape(-1))
    for t in range(rows):
        if t % _BLOCK == 0:
            count = min(_BLOCK, rows - t)
            _copy(filtered[count].reshape(-1), ends[t // _BLOCK])
            _filter_block(filtered[: count + 1], t, law, states[0], noise, precision)
        if t:
            expect(state, law.turn, law.kept[t - 1], law.restart)
        for i in range(2 if t < 2 else 0):
            for x in range(size):
                variances[i, x] = law.sd[i] ** 2 if t else law.start[2 + i, x] ** 2
                state[i, x], squares[i, x] = state[i, x] if t else law.start[i, x], 0.0
        fill_normal(normals, white)
        _add_shocks(state, variances, filtered[t % _BLOCK], white[:size], white[size:], squares)
        for x in range(size if t else 0):
            noise[t, x] += states[0, t, x] - state[0, x]
        _copy(states[0, t], state[0])
        _copy(states[1, t], state[1])
    return squares


@borrowing
def _copy(out: Floats, given: Floats) -> None:
    """Numba's slice assignment is not vectorised."""
    for i in range(len(out)):
        out[i] = given[i]


@kernel
def rotate(position: Floats, momentum: Floats, angle: float) -> None:
    """Exact Hamiltonian motion under a standard normal density."""
    cosine, sine = math.cos(angle), math.sin(angle)
    for i in range(len(position)):
        position[i], momentum[i] = cosine * position[i] + sine * momentum[i], cosine * momentum[i] - sine * position[i]
