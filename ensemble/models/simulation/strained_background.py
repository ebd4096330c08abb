"""Background events under strain, for `cascade`.

Between events s only grows, and events only lower it. So its value at the end of a short stretch bounds it
over that stretch, and proposals at that bound can be thinned exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, borrowing
from ensemble.models.simulation.marks import pick


class StrainState(NamedTuple):
    """log s = start + growth * time - released, in each cell of a grid. Without cells there is no strain."""

    start: Floats = np.empty(0)
    growth: Floats = np.empty(0)
    cumulative_share: Floats = np.empty(0)
    """The running total of the background mixture, whose components lie cell after cell."""
    released: Floats = np.empty(0)
    upper_bound: Floats = np.empty(0)
    cumulative_rate: Floats = np.empty(0)
    """The last three are working space."""
    west: float = 0.0
    south: float = 0.0
    cell_degrees: float = 0.0
    columns: int = 0
    log_amplitude: float = 0.0
    exponent: float = 0.0
    """An event of excess m releases e^(log_amplitude + exponent m) in its own cell."""
    sharpness: float = 0.0
    similarity: float = 0.0
    class_width: float = 0.0
    """That falls off as e^(-sharpness e^(-similarity m) cells^2), with m at the middle of its class."""
    stretch_days: float = 0.0


NO_STRAIN = StrainState()


@borrowing
def propose(strain: StrainState, rate: float, time: float, rng: np.random.Generator) -> tuple[float, bool]:
    """The time of the next proposal, and True; or the end of the stretch, and False."""
    upper_bound, cumulative_rate, cumulative_share = strain.upper_bound, strain.cumulative_rate, strain.cumulative_share
    until = time + strain.stretch_days
    for cell in range(len(upper_bound)):
        upper_bound[cell] = strain.start[cell] + strain.growth[cell] * until - strain.released[cell]
        cumulative_rate[cell] = exp(upper_bound[cell])
    total = share_before = 0.0
    for cell in range(len(upper_bound)):
        total += cumulative_rate[cell] * (cumulative_share[cell] - share_before)
        cumulative_rate[cell] = total
        share_before = cumulative_share[cell]
    time += rng.standard_exponential() / (rate * total)
    return (time, True) if time < until else (until, False)


@borrowing
def accept(strain: StrainState, time: float, rng: np.random.Generator) -> float:
    """A level for `draw_place` within the proposed cell, or NaN if the proposal is rejected."""
    cell = pick(strain.cumulative_rate, rng.random())
    log_s = strain.start[cell] + strain.growth[cell] * time - strain.released[cell]
    if rng.standard_exponential() < strain.upper_bound[cell] - log_s:
        return math.nan
    low = strain.cumulative_share[cell - 1] if cell else 0.0
    return low + rng.random() * (strain.cumulative_share[cell] - low)


@borrowing
def release(strain: StrainState, longitude: float, latitude: float, excess: float) -> None:
    released, columns = strain.released, strain.columns
    rows = len(released) // columns
    own_row = min(int((latitude - strain.south) / strain.cell_degrees), rows - 1)
    own_column = min(int((longitude - strain.west) / strain.cell_degrees), columns - 1)
    class_middle = (math.floor(excess / strain.class_width + 1e-6) + 0.5) * strain.class_width
    sharpness = strain.sharpness * math.exp(-strain.similarity * class_middle)
    log_amplitude = strain.log_amplitude + strain.exponent * excess
    for row in range(rows):
        for column in range(columns):
            distance2 = (row - own_row) ** 2 + (column - own_column) ** 2
            released[row * columns + column] += exp(log_amplitude - sharpness * distance2)
