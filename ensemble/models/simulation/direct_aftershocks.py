"""Direct aftershocks of the observed sources, for `cascade`.

Sources of nearly the same age, magnitude and weight form a group. Its envelope counts each of them as
if it were the youngest, the largest and the heaviest, so it triggers at least as much as they do at any time.
Aftershocks are proposed for the envelopes, given to a member at random, and thinned exactly to that member's rate.
So a draw of the parameters costs one integral for each group, however long the history.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.elementary import exp, exprel, log
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel
from ensemble.kernels.random_numbers import GeneratorStates, fill_exponential, fill_uniform
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import RADIAN
from ensemble.kernels.triggering_law import Coefficients, log_productivity, omori_log_wait
from ensemble.kernels.trigonometry import sin_cos

POOL = 32
"""Proposals made at once."""
_GOAL, _MEMBER, _LEVEL, _THINNING, _START, _SPAN, _OWN_START, _OWN_LENGTH = range(0, 8 * POOL, POOL)
WAIT, SOURCE, POOL_SIZE = range(8 * POOL, 11 * POOL, POOL)
"""Where each field starts in a pool. WAIT is infinite for a proposal that was thinned out."""

_EXCESS_WIDTH = 0.2  # of a group
_AGE_BITS = 50  # dropped from an age, which leaves four groups to each doubling
_WEIGHT_BITS = 51  # likewise, two
_OLD = 20.0  # windows; the series is then good to 1e-9


class Envelopes(NamedTuple):
    """One for each group, oldest first. The fields are as in `Sources`."""

    time: Floats
    excess: Floats
    weight: Floats
    last_lag: Floats


class SourceGroups(NamedTuple):
    members: Ints
    """The sources, one group after another."""
    starts: Ints
    """Where each group starts among the members, and then their number."""
    log_shortfall: Floats
    """For each member, the log of its group's greatest weight over its own."""
    envelopes: Envelopes
    sine: Floats
    cosine: Floats
    """Of each source's latitude."""

    @staticmethod
    def of(history: Sources) -> "SourceGroups":
        """The history's time 0 is the issue time."""
        age_class = np.abs(history.time).view(np.int64) >> _AGE_BITS
        excess_class = np.floor(history.excess / _EXCESS_WIDTH + 0.25)
        weight_class = history.weight.view(np.int64) >> _WEIGHT_BITS
        keys = np.array([weight_class, excess_class, -age_class])
        members = np.lexsort(keys)
        changes = np.flatnonzero(np.diff(keys[:, members], prepend=np.nan).any(axis=0))
        return _weighed(history, members, np.append(changes, history.size))

    def reweighted(self, history: Sources) -> "SourceGroups":
        """For the same sources with other weights."""
        return _weighed(history, self.members, self.starts)


@kernel
def _weighed(history: Sources, members: Ints, starts: Ints) -> SourceGroups:
    count = len(starts) - 1
    log_shortfall, sine, cosine = np.empty(len(members)), np.empty(len(members)), np.empty(len(members))
    envelopes = Envelopes(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    for group in range(count):
        weight = 0.0
        time = excess = last_time = -math.inf
        for n in range(starts[group], starts[group + 1]):
            j = members[n]
            weight = max(weight, history.weight[j])
            time, excess = max(time, history.time[j]), max(excess, history.excess[j])
            last_time = max(last_time, history.time[j] + history.last_lag[j])
        for n in range(starts[group], starts[group + 1]):
            own = history.weight[members[n]]
            log_shortfall[n] = log(weight) - log(own) if own > 0 else math.inf
        envelopes.time[group], envelopes.excess[group] = time, excess
        envelopes.weight[group] = weight * (starts[group + 1] - starts[group])
        envelopes.last_lag[group] = last_time - time
    for j in range(len(members)):
        sine[j], cosine[j] = sin_cos(history.latitude[j] * RADIAN)
    return SourceGroups(members, starts, log_shortfall, envelopes, sine, cosine)


@inline
def _log_allowance(coefficients: Coefficients) -> float:
    """What an envelope needs more if productivity falls with magnitude."""
    return max(0.0, -coefficients.alpha) * _EXCESS_WIDTH


@kernel
def cumulative_proposals(coefficients: Coefficients, envelopes: Envelopes, window: float) -> Floats:
    """Running total of the aftershocks proposed for each envelope, with its taper as of time 0."""
    time, excess, weight, last_lag = envelopes
    c, p = math.exp(coefficients.log_c), coefficients.p
    log_k = coefficients.log_k + _log_allowance(coefficients)
    means, ratio = np.empty(len(time)), np.empty(len(time))
    # This is productivity times omori_integral, one exp or log to a loop so that the loops run at full speed.
    for j in range(len(time)):
        age = c - time[j]
        ratio[j] = min(window, last_lag[j] + time[j]) / age
        means[j] = (1 - p) * log(age)
    for j in range(len(time)):
        own = log_productivity(log_k, coefficients.alpha, excess[j])
        means[j] = weight[j] * exp(own + coefficients.taper_rate * time[j] + means[j])
    # What is left is the integral of (1 + u)^-p up to the ratio. For old sources a few terms of its series do.
    old, old_before = 0, -_OLD * window * max(1.0, p)
    while old < len(time) and time[old] < old_before:
        old += 1
    for j in range(old):
        x = ratio[j]
        tail = 1 - (p + 3) * (1 / 5) * x * (1 - (p + 4) * (1 / 6) * x * (1 - (p + 5) * (1 / 7) * x))
        means[j] *= x * (1 - p * 0.5 * x * (1 - (p + 1) * (1 / 3) * x * (1 - (p + 2) * 0.25 * x * tail)))
    for j in range(np.uint64(old), np.uint64(len(time))):
        span = log(1 + ratio[j])
        means[j] *= span * exprel((1 - p) * span)
    total = 0.0
    for j in range(len(time)):
        total += means[j]
        means[j] = total
    return means


@borrowing
def fill_pool(
    pool: Floats,
    picked: NDArray[np.uint64],
    coefficients: Coefficients,
    history: Sources,
    groups: SourceGroups,
    proposals: Floats,
    window: float,
    generators: GeneratorStates,
) -> None:
    """POOL independent proposals. `proposals` is from `cumulative_proposals`, and `picked` is working space."""
    envelopes, starts = groups.envelopes, groups.starts
    c, p = math.exp(coefficients.log_c), coefficients.p
    fill_uniform(generators, pool[_GOAL:_THINNING])
    fill_exponential(generators, pool[_THINNING:_START])
    _pick_groups(pool, proposals, picked)
    for n in range(POOL):
        group = picked[n]
        first, last = starts[group], starts[group + np.uint64(1)]
        member = np.uint64(first + int(pool[_MEMBER + n] * (last - first)))
        j = np.uint64(groups.members[member])
        time = envelopes.time[group]
        pool[SOURCE + n] = j
        pool[_START + n], pool[_OWN_START + n] = c - time, c - history.time[j]
        pool[_SPAN + n] = min(window, envelopes.last_lag[group] + time)
        pool[_OWN_LENGTH + n] = history.last_lag[j] + history.time[j]
        # A proposal stays if its exponential variable exceeds the log of the envelope's rate over its source's.
        by_magnitude = coefficients.alpha * (envelopes.excess[group] - history.excess[j]) + _log_allowance(coefficients)
        by_taper = coefficients.taper_rate * (time - history.time[j])
        pool[_THINNING + n] -= by_magnitude + by_taper + groups.log_shortfall[member]
    # The wait inverts the Omori integral. `span` is log((start + wait) / start), at first for the longest wait.
    for n in range(POOL):
        pool[_SPAN + n] = log(1 + pool[_SPAN + n] / pool[_START + n])
    for n in range(POOL):
        span = pool[_SPAN + n]
        pool[_LEVEL + n] *= span * exprel((1 - p) * span)
    for n in range(POOL):
        pool[_SPAN + n] = omori_log_wait(pool[_LEVEL + n], p)
    for n in range(POOL):
        pool[WAIT + n] = pool[_START + n] * (exp(pool[_SPAN + n]) - 1)
    for n in range(POOL):
        wait = pool[WAIT + n]
        by_age = p * log((pool[_OWN_START + n] + wait) / (pool[_START + n] + wait))
        stays = (pool[_THINNING + n] >= by_age + coefficients.taper_rate * wait) & (wait <= pool[_OWN_LENGTH + n])
        pool[WAIT + n] = wait if stays else math.inf


@borrowing
def _pick_groups(pool: Floats, totals: Floats, picked: NDArray[np.uint64]) -> None:
    """As `marks.pick`, for all goals in step, so that no bisection waits for its last comparison."""
    for n in range(POOL):
        pool[_GOAL + n] *= totals[-1]
        picked[n] = 0
    length = np.uint64(len(totals))
    while length > np.uint64(1):
        half = length >> np.uint64(1)
        for n in range(POOL):
            picked[n] += half * np.uint64(totals[picked[n] + half - np.uint64(1)] <= pool[_GOAL + n])
        length -= half
