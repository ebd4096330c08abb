"""Background events under strain, for `cascade`.

Between events s only grows, and events only lower it. So its value at the end of a short stretch bounds it
over that stretch, and proposals at that bound can be thinned exactly.

`field` is shaped (row, cell), with the rows named below, all for the cells of `strain`. SHARE is the running
total of the background mixture, whose components lie cell after cell. `shape` holds the numbers named below.
A field without cells means no strain.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, borrowing
from ensemble.kernels.marks import pick

START, GROWTH, SHARE, RELEASED, _BOUND, _TOTAL, FIELD_ROWS = range(7)
WEST, SOUTH, SIDE, COLUMNS, LOG_AMPLITUDE, EXPONENT, SHARPNESS, SIMILARITY, CLASS, STRETCH = range(10)
"""Amplitude is e^(LOG_AMPLITUDE + EXPONENT m); sharpness, SHARPNESS e^(-SIMILARITY m) at the middle of m's CLASS."""


@borrowing
def propose(field: Floats, shape: Floats, rate: float, time: float, rng: np.random.Generator) -> tuple[float, bool]:
    """The time of the next proposal, and True; or the end of the stretch, and False."""
    until, total, before = time + shape[STRETCH], 0.0, 0.0
    for c in range(field.shape[1]):
        field[_BOUND, c] = field[START, c] + field[GROWTH, c] * until - field[RELEASED, c]
        field[_TOTAL, c] = exp(field[_BOUND, c])
    for c in range(field.shape[1]):
        total += field[_TOTAL, c] * (field[SHARE, c] - before)
        field[_TOTAL, c], before = total, field[SHARE, c]
    time += rng.standard_exponential() / (rate * total)
    return (time, True) if time < until else (until, False)


@borrowing
def accept(field: Floats, time: float, rng: np.random.Generator) -> float:
    """A level for `draw_place` within the proposed cell, or NaN if the proposal is thinned out."""
    c = pick(field[_TOTAL], rng.random())
    if rng.standard_exponential() < field[_BOUND, c] - (field[START, c] + field[GROWTH, c] * time - field[RELEASED, c]):
        return math.nan
    low = field[SHARE, c - 1] if c else 0.0
    return low + rng.random() * (field[SHARE, c] - low)


@borrowing
def release(field: Floats, shape: Floats, longitude: float, latitude: float, excess: float) -> None:
    columns = int(shape[COLUMNS])
    rows = field.shape[1] // columns
    row = min(int((latitude - shape[SOUTH]) / shape[SIDE]), rows - 1)
    column = min(int((longitude - shape[WEST]) / shape[SIDE]), columns - 1)
    middle = (math.floor(excess / shape[CLASS] + 1e-6) + 0.5) * shape[CLASS]
    sharpness = shape[SHARPNESS] * math.exp(-shape[SIMILARITY] * middle)
    log_amplitude = shape[LOG_AMPLITUDE] + shape[EXPONENT] * excess
    for r in range(rows):
        for k in range(columns):
            field[RELEASED, r * columns + k] += exp(log_amplitude - sharpness * ((r - row) ** 2 + (k - column) ** 2))
