"""Running the hierarchical model forward, and the chances that magnitudes are exceeded on the way."""

import math

import numpy as np

from ensemble.kernels.autoregression import add_carried
from ensemble.kernels.censoring import above
from ensemble.kernels.jit import Floats, Ints, kernel
from ensemble.kernels.two_state import expect


@kernel
def run_forward(
    states: Floats,
    sd: Floats,
    mu: Floats,
    weights: Floats,
    offsets: Ints,
    turns: Floats,
    beta: Floats,
    ended_quiet: Floats,
    limit: float,
    mean: Floats,
    magnitude: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill one future's `mean` potential and `magnitude`, both (step, cell), before any is censored.

    `states` is (5, cell): the short-term term, strain, its growth, the cycle and its conjugate. `sd` holds their
    shocks' sizes, 0 for a term that is off, and then the magnitude's noise. `turns` is the strain's and the cycle's.
    """
    size = len(mu)
    now, before = states.copy(), np.empty(size)
    quiet, always = np.ones(size, np.uint8), np.ones(size, np.uint8)
    for x in range(size):
        quiet[x] = ended_quiet[x] > 0
    for t in range(len(mean)):
        for x in range(size):
            before[x], now[0, x] = now[0, x], 0.0
        add_carried(now[0], before, weights, offsets)
        expect(now[1:3], turns[0], quiet, beta)
        expect(now[3:5], turns[1], always, beta)
        for i in range(5):
            for x in range(size if sd[i] else 0):
                now[i, x] += sd[i] * rng.standard_normal()
        for x in range(size):
            mean[t, x] = mu[x] + now[0, x] + now[1, x] + now[3, x]
            magnitude[t, x] = mean[t, x] + sd[5] * rng.standard_normal()
            quiet[x] = magnitude[t, x] < limit


@kernel
def tally(mean: Floats, magnitude: Floats, sd: float, layers: int, levels: Floats, spans: Floats, sums: Floats) -> None:
    """Add one future to `sums`, shaped (2, span, level, place). The places are the columns of cells, then the region.

    sums[0] gains the chances of each step, up to the first exceedance: its mean is the chance of one within the
    span, and is never 0. sums[1] gains the chance that there is none, given all steps but the last. `spans` are in
    steps, ascending; a fraction f of a step has the chance 1 - (1 - p)^f.
    """
    size = mean.shape[1]
    region = size // layers
    cells, chance, largest = np.empty(size), np.empty(region + 1), np.empty(region + 1)
    total, alive = np.zeros((len(levels), region + 1)), np.ones((len(levels), region + 1))
    for t in range(len(mean)):
        top = -math.inf
        for place in range(region):
            here = magnitude[t, place * layers]
            for layer in range(1, layers):
                here = max(here, magnitude[t, place * layers + layer])
            largest[place], top = here, max(top, here)
        largest[region] = top
        for m in range(len(levels)):
            level, scale, anywhere = levels[m], 1.0 / sd, 0.0
            for x in range(size):
                cells[x] = above((level - mean[t, x]) * scale)
            for place in range(region):
                here = cells[place * layers]
                for layer in range(1, layers):
                    here += (1.0 - here) * cells[place * layers + layer]
                chance[place], anywhere = here, anywhere * (1.0 - here) + here
            chance[region] = min(anywhere, 1.0)
            for h in range(len(spans)):
                share = spans[h] - t
                for place in range(region + 1 if 0 < share <= 1 else 0):
                    last = chance[place] if share == 1 else -math.expm1(share * math.log1p(-chance[place]))
                    sums[0, h, m, place] += total[m, place] + alive[m, place] * last
                    sums[1, h, m, place] += alive[m, place] * (1.0 - last)
            for place in range(region + 1):
                total[m, place] += alive[m, place] * chance[place]
                alive[m, place] *= largest[place] < level
