"""Two linked series in each cell, of which only the first is seen: strain and its growth, or a cycle's two phases.

States are (2, step, cell), and row 0 is the initial state. Loops run across cells, which are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.jit import Floats, borrowing, kernel, piece
from ensemble.models.hierarchical.kernels.autoregression import add_products, add_scaled, reversed_steps
from ensemble.models.hierarchical.kernels.censoring import Flags, SignedRng, fill_normal

_BLOCK = 12  # steps whose filter fits the cache


class Dynamics(NamedTuple):
    """state[t] = (transition @ state[t - 1] if continues[t - 1] else (0, restart)) + sd * shock[t]."""

    transition: Floats
    """(4, cell): the 2 x 2 matrix, row by row."""
    continues: Flags
    restart: Floats
    initial_mean: Floats
    initial_sd: Floats
    """Both (2, cell)."""
    sd: tuple[float, float]


D_FIRST, D_SECOND, D_FIRST_SD, D_SECOND_SD, D_RESTART = range(5)
"""The rows of a gradient: by the two initial means, by the two `sd`, and by `restart`."""


@borrowing
def predict(state: Floats, transition: Floats, continues: Flags, restart: Floats) -> None:
    """Replace a (2, cell) state by the mean of the next."""
    for x in range(len(continues)):
        one = state[0, x]
        two = state[1, x]
        again = restart[x]
        one, two = transition[0, x] * one + transition[1, x] * two, transition[2, x] * one + transition[3, x] * two
        state[0, x] = one if continues[x] else 0.0
        state[1, x] = two if continues[x] else again


@kernel
def propagate(dynamics: Dynamics, states: Floats, mean: Floats, shocks: Floats, record: bool) -> None:
    """Add to `mean` the first series that standard normal `shocks` give; with `record`, fill `states` too."""
    size = mean.shape[1]
    state = np.empty((2, size))
    for t in range(len(mean)):
        if t:
            predict(state, dynamics.transition, dynamics.continues[t - 1], dynamics.restart)
        for i in range(2):
            now = state[i]
            shock = shocks[i, t]
            sd = dynamics.sd[i]
            if t:
                for x in range(size):
                    now[x] += sd * shock[x]
            else:
                for x in range(size):
                    now[x] = dynamics.initial_mean[i, x] + dynamics.initial_sd[i, x] * shock[x]
            if record:
                for x in range(size):
                    states[i, t, x] = now[x]
        for x in range(size):
            mean[t, x] += state[0, x]


@kernel
def recover_shocks(dynamics: Dynamics, states: Floats, shocks: Floats) -> None:
    """The inverse of `propagate`."""
    size = states.shape[2]
    state = np.empty((2, size))
    for i in range(2):
        for x in range(size):
            state[i, x] = states[i, 0, x]
            shocks[i, 0, x] = (states[i, 0, x] - dynamics.initial_mean[i, x]) / dynamics.initial_sd[i, x]
    for t in range(1, states.shape[1]):
        predict(state, dynamics.transition, dynamics.continues[t - 1], dynamics.restart)
        for i in range(2):
            scale = 1.0 / dynamics.sd[i]
            for x in range(size):
                shocks[i, t, x] = (states[i, t, x] - state[i, x]) * scale
                state[i, x] = states[i, t, x]


@piece
def _step_back(
    first: Floats, second: Floats, d_restart: Floats, transition: Floats, continues: Flags, d_series: Floats
) -> None:
    for x in range(len(continues)):
        one, two = first[x] * continues[x], second[x] * continues[x]
        d_restart[x] += second[x] - two
        first[x] = d_series[x] + transition[0, x] * one + transition[2, x] * two
        second[x] = transition[1, x] * one + transition[3, x] * two


@kernel
def backpropagate(dynamics: Dynamics, d_series: Floats, shocks: Floats, momentum: Floats, step_size: float) -> Floats:
    """The chain rule through `propagate`, from a function's gradient in the first series.

    `momentum` grows by `step_size` times the gradient in the shocks. Returns that in the dynamics, for each cell.
    """
    size = d_series.shape[1]
    gradient = np.zeros((5, size))
    for t in reversed_steps(len(d_series)):
        _step_back(
            gradient[D_FIRST],
            gradient[D_SECOND],
            gradient[D_RESTART],
            dynamics.transition,
            dynamics.continues[t],
            d_series[t],
        )
        if t:
            add_scaled(momentum[0, t], step_size * dynamics.sd[0], gradient[D_FIRST])
            add_scaled(momentum[1, t], step_size * dynamics.sd[1], gradient[D_SECOND])
            add_products(gradient[D_FIRST_SD], gradient[D_FIRST], shocks[0, t])
            add_products(gradient[D_SECOND_SD], gradient[D_SECOND], shocks[1, t])
    for i in range(2):
        for x in range(size):
            momentum[i, 0, x] += step_size * dynamics.initial_sd[i, x] * gradient[i, x]
    return gradient


@piece
def _filter_back(now: Floats, later: Floats, transition: Floats, continues: Flags, v: float, w: float) -> None:
    """Carry (a, b, c, g, h) one step back, through shocks of variances v and w."""
    for x in range(len(continues)):
        a, b, c = later[0, x], later[1, x], later[2, x]
        minor = a * c - b * b
        scale = continues[x] / (1.0 + a * v + c * w + minor * v * w)
        g = ((1.0 + c * w) * later[3, x] - b * w * later[4, x]) * scale
        h = ((1.0 + a * v) * later[4, x] - b * v * later[3, x]) * scale
        a = (a + w * minor) * scale
        b = b * scale
        c = (c + v * minor) * scale
        p = transition[0, x]
        q = transition[1, x]
        r = transition[2, x]
        s = transition[3, x]
        now[0, x] = p * (a * p + b * r) + r * (b * p + c * r)
        now[1, x] = q * (a * p + b * r) + s * (b * p + c * r)
        now[2, x] = q * (a * q + b * s) + s * (b * q + c * s)
        now[3, x], now[4, x] = p * g + r * h, q * g + s * h


@piece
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


@piece
def _filter_block(
    filtered: Floats, first: int, dynamics: Dynamics, seen: Floats, noise: Floats, precision: float
) -> None:
    """Fill all but the last row of `filtered` from that row. Row 0 is for the step `first`."""
    for row in reversed_steps(len(filtered) - 1):
        t = first + row
        now = filtered[row]
        _filter_back(
            now, filtered[row + 1], dynamics.transition, dynamics.continues[t], dynamics.sd[0] ** 2, dynamics.sd[1] ** 2
        )
        if t == 0:
            continue
        for x in range(noise.shape[1]):
            now[0, x] += precision
            now[3, x] += precision * (seen[t, x] + noise[t, x])


@kernel
def draw_histories(
    dynamics: Dynamics, states: Floats, noise: Floats, noise_variance: float, normals: SignedRng
) -> Floats:
    """Draw both whole series exactly, given `states[0] + noise`, and update `states` and `noise`.

    This is a block Cholesky factorisation, arranged as a backward information filter so that it never divides
    by the shocks' tiny variances. The data from t on have log-likelihood (g, h) . s - s' J s / 2 in the state s
    at t, with J = [[a, b], [b, c]]. The filter is kept only between blocks of steps, and run again within each:
    that is faster than fetching it from memory.

    Returns the (2, cell) sums of the squared shocks, unscaled, from t = 1 on.
    """
    rows, size = noise.shape
    blocks = (rows + _BLOCK - 1) // _BLOCK
    precision = 1.0 / noise_variance
    ends = np.zeros((blocks, 5 * size))
    filtered = np.empty((_BLOCK + 1, 5, size))
    state = np.empty((2, size))
    variances = np.empty((2, size))
    squares = np.zeros((2, size))
    white = np.empty(2 * size)
    for block in range(blocks - 1, 0, -1):
        count = min(_BLOCK, rows - block * _BLOCK)
        _copy(filtered[count].reshape(-1), ends[block])
        _filter_block(filtered[: count + 1], block * _BLOCK, dynamics, states[0], noise, precision)
        _copy(ends[block - 1], filtered[0].reshape(-1))
    for t in range(rows):
        if t % _BLOCK == 0:
            count = min(_BLOCK, rows - t)
            _copy(filtered[count].reshape(-1), ends[t // _BLOCK])
            _filter_block(filtered[: count + 1], t, dynamics, states[0], noise, precision)
        if t:
            predict(state, dynamics.transition, dynamics.continues[t - 1], dynamics.restart)
        if t < 2:  # the initial state has variances of its own, and its shocks are not counted
            for i in range(2):
                for x in range(size):
                    variances[i, x] = dynamics.sd[i] ** 2 if t else dynamics.initial_sd[i, x] ** 2
                    state[i, x] = state[i, x] if t else dynamics.initial_mean[i, x]
                    squares[i, x] = 0.0
        fill_normal(normals, white)
        _add_shocks(state, variances, filtered[t % _BLOCK], white[:size], white[size:], squares)
        if t:
            for x in range(size):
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
