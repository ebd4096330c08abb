"""Running the hierarchical model forward, and the probabilities that magnitudes are exceeded on the way."""

import math

import numpy as np

from ensemble.kernels.jit import Floats, Ints, kernel
from ensemble.models.hierarchical.kernels.autoregression import add_transition
from ensemble.models.hierarchical.kernels.censoring import normal_survival
from ensemble.models.hierarchical.kernels.two_state import predict

SHORT_TERM, STRAIN, GROWTH, CYCLE, CONJUGATE, NOISE = range(6)
"""The rows of the states, and the entries of their shocks' standard deviations. Only the latter have NOISE."""


@kernel
def run_forward(
    states: Floats,
    sd: Floats,
    mu: Floats,
    weights: Floats,
    offsets: Ints,
    transitions: Floats,
    beta: Floats,
    ended_censored: Floats,
    limit: float,
    mean: Floats,
    magnitude: Floats,
    rng: np.random.Generator,
) -> None:
    """Fill one future's `mean` potential and `magnitude`, both (step, cell), before any is censored.

    `states` is (series, cell). `sd` is 0 for a term that is off. `transitions` holds the strain's and the cycle's.
    """
    size = len(mu)
    now = states.copy()
    before = np.empty(size)
    censored, always = np.ones(size, np.uint8), np.ones(size, np.uint8)
    for x in range(size):
        censored[x] = ended_censored[x] > 0
    for t in range(len(mean)):
        for x in range(size):
            before[x] = now[SHORT_TERM, x]
            now[SHORT_TERM, x] = 0.0
        add_transition(now[SHORT_TERM], before, weights, offsets)
        predict(now[STRAIN : GROWTH + 1], transitions[0], censored, beta)
        predict(now[CYCLE : CONJUGATE + 1], transitions[1], always, beta)
        for series in range(len(now)):
            if sd[series]:
                for x in range(size):
                    now[series, x] += sd[series] * rng.standard_normal()
        for x in range(size):
            mean[t, x] = mu[x] + now[SHORT_TERM, x] + now[STRAIN, x] + now[CYCLE, x]
            magnitude[t, x] = mean[t, x] + sd[NOISE] * rng.standard_normal()
            censored[x] = magnitude[t, x] < limit


@kernel
def tally(mean: Floats, magnitude: Floats, sd: float, layers: int, levels: Floats, spans: Floats, sums: Floats) -> None:
    """Add one future to `sums`, shaped (2, span, level, place). The places are the columns of cells, then the region.

    sums[0] gains the probabilities of each step, up to the first exceedance: its mean is the probability of one
    within the span, and is never 0. sums[1] gains the probability that there is none, given all steps but the last.
    `spans` are in steps, ascending; a fraction f of a step has the probability 1 - (1 - p)^f.
    """
    size = mean.shape[1]
    region = size // layers
    cells = np.empty(size)
    probability = np.empty(region + 1)
    largest = np.empty(region + 1)
    total = np.zeros((len(levels), region + 1))
    survived = np.ones((len(levels), region + 1))
    for t in range(len(mean)):
        top = -math.inf
        for place in range(region):
            here = magnitude[t, place * layers]
            for layer in range(1, layers):
                here = max(here, magnitude[t, place * layers + layer])
            largest[place] = here
            top = max(top, here)
        largest[region] = top
        for m in range(len(levels)):
            level = levels[m]
            scale = 1.0 / sd
            anywhere = 0.0
            for x in range(size):
                cells[x] = normal_survival((level - mean[t, x]) * scale)
            for place in range(region):
                here = cells[place * layers]
                for layer in range(1, layers):
                    here += (1.0 - here) * cells[place * layers + layer]
                probability[place] = here
                anywhere = anywhere * (1.0 - here) + here
            probability[region] = min(anywhere, 1.0)
            for h in range(len(spans)):
                share = spans[h] - t
                if not 0 < share <= 1:
                    continue
                for place in range(region + 1):
                    last = probability[place] if share == 1 else -math.expm1(share * math.log1p(-probability[place]))
                    sums[0, h, m, place] += total[m, place] + survived[m, place] * last
                    sums[1, h, m, place] += survived[m, place] * (1.0 - last)
            for place in range(region + 1):
                total[m, place] += survived[m, place] * probability[place]
                survived[m, place] *= largest[place] < level
