"""A date's density, given as heights at ascending knots: linear between them, and 0 outside.

Knots may repeat, which pads a short table. The area is 1.
"""

import math

import numpy as np

from ensemble.kernels.jit import Floats, kernel, piece


@piece
def density_at(knots: Floats, heights: Floats, x: float) -> float:
    if not knots[0] <= x < knots[-1]:
        return 0.0
    right = np.searchsorted(knots, x, side="right")
    share = (x - knots[right - 1]) / (knots[right] - knots[right - 1])
    return heights[right - 1] + share * (heights[right] - heights[right - 1])


@kernel
def tabulated_quantiles(knots: Floats, heights: Floats, levels: Floats) -> Floats:
    below = np.zeros(len(knots))
    for k in range(1, len(knots)):
        below[k] = below[k - 1] + (heights[k - 1] + heights[k]) / 2 * (knots[k] - knots[k - 1])
    result = np.empty(len(levels))
    for i in range(len(levels)):
        mass = levels[i] * below[-1]
        right = max(1, np.searchsorted(below, mass))
        rest = mass - below[right - 1]
        height = heights[right - 1]
        slope = (heights[right] - height) / (knots[right] - knots[right - 1])
        # The root of height x + slope x^2 / 2 = rest, in the form that holds for a slope of 0 too.
        root = math.sqrt(max(0.0, height * height + 2 * slope * rest))
        result[i] = knots[right - 1] + (2 * rest / (height + root) if rest > 0 else 0.0)
    return result
