"""Sums of the triggering law over pairs of events, in full or thinned to a fixed number per target.

Targets are taken LANES at a time, and each inner loop runs across them. So the loops vectorise while every
target's sum keeps one order, whatever the processor. A *row* holds one source for each of those targets:
LANES values of each field below, laid end to end.

`events` is shaped (5, event): time, three Cartesian coordinates and magnitude above the threshold, oldest
first. The targets are the events from `first_target` on.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, inline, kernel
from ensemble.kernels.triggering import ALPHA, FADE, FLOOR, GAMMA, LOG_C, LOG_D, LOG_K, RHO, SLOPES, P

LANES = 64
_LAG, _RADIUS2, _EXCESS, _WEIGHT, _ROW = (n * LANES for n in range(5))
# A block's sums are followed by working space, which ends up holding the terms of the row last added.
_TERM, _GROWN, _INVERSE, _LOG_LAG, _LOG_CLOSENESS, _SUMS = ((SLOPES + n) * LANES for n in range(6))


@kernel
def _add_rows(law: Floats, rows: Floats, sums: Floats) -> None:
    """Add each row's rates, and their derivatives, to the sums of its targets."""
    log_k, alpha, c, p, fade = law[LOG_K], law[ALPHA], math.exp(law[LOG_C]), law[P], law[FADE]
    log_d, gamma, rho, floor = law[LOG_D], law[GAMMA], law[RHO], law[FLOOR]
    for r in range(len(rows)):
        row = rows[r]
        # One exp or log to a loop: the processor overlaps short chains of arithmetic, but not one long one.
        for i in range(LANES):
            sums[_GROWN + i] = exp(log_d + gamma * row[_EXCESS + i])
        for i in range(LANES):
            sums[_LOG_LAG + i] = log(row[_LAG + i] + c)
        for i in range(LANES):
            sums[_INVERSE + i] = 1 / (row[_RADIUS2 + i] + floor + sums[_GROWN + i])
        for i in range(LANES):
            sums[_LOG_CLOSENESS + i] = log((floor + sums[_GROWN + i]) * sums[_INVERSE + i])
        for i in range(LANES):
            decay = p * sums[_LOG_LAG + i] + fade * row[_LAG + i]
            sums[_TERM + i] = exp(log_k + alpha * row[_EXCESS + i] - decay + rho * sums[_LOG_CLOSENESS + i])
        for i in range(LANES):
            lag, excess, grown, inverse = (
                row[_LAG + i],
                row[_EXCESS + i],
                sums[_GROWN + i],
                sums[_INVERSE + i],
            )
            log_lag, log_closeness = sums[_LOG_LAG + i], sums[_LOG_CLOSENESS + i]
            term = sums[_TERM + i] * row[_WEIGHT + i] * inverse * (rho / math.pi)
            widened = term * grown * (rho / (floor + grown) - (1 + rho) * inverse)
            sums[LOG_K * LANES + i] += term
            sums[ALPHA * LANES + i] += term * excess
            sums[LOG_C * LANES + i] -= term * (p * c) / (lag + c)
            sums[P * LANES + i] -= term * log_lag
            sums[FADE * LANES + i] -= term * lag
            sums[LOG_D * LANES + i] += widened
            sums[GAMMA * LANES + i] += widened * excess
            sums[RHO * LANES + i] += term * (1 / rho + log_closeness)
            sums[_TERM + i] = term


@inline
def _place(row: Floats, lane: int, targets: Floats, events: Floats, source: int, weight: float) -> None:
    lag = targets[lane] - events[0, source]
    dx, dy = targets[LANES + lane] - events[1, source], targets[2 * LANES + lane] - events[2, source]
    dz = targets[3 * LANES + lane] - events[3, source]
    row[_LAG + lane] = max(lag, 0.0)
    row[_RADIUS2 + lane] = dx * dx + dy * dy + dz * dz
    row[_EXCESS + lane] = events[4, source]
    row[_WEIGHT + lane] = weight if lag > 0 else 0.0  # simultaneous events do not trigger each other


@kernel
def thin_pairs(law: Floats, events: Floats, first_target: int, keep: int) -> tuple[Floats, Floats, Ints]:
    """The full sums at `law`, and at most `keep` weighted sources per target that have the same rate there.

    A source matters by its rate, and more if the taper has cut that rate, since it then answers strongly to
    tau. One that matters more than 1/keep of all is kept as it is. The remaining places go to a systematic
    sample of the others, in proportion to how they matter and weighted by the inverse. Returns the sums as
    `pair_sums` does, and that function's arguments.
    """
    count = events.shape[1]
    blocks = (count - first_target + LANES - 1) // LANES
    first_row = np.zeros(blocks + 1, np.int64)
    for b in range(blocks):
        first_row[b + 1] = first_row[b] + min(keep, count - 1, first_target + (b + 1) * LANES - 1)
    rows, sums = np.zeros((first_row[blocks], _ROW)), np.zeros((blocks, _SUMS))
    targets, scratch, terms = np.empty(4 * LANES), np.empty((1, _ROW)), np.empty((count, LANES))
    row = scratch[0]
    for b in range(blocks):
        begin = first_target + b * LANES
        sources = min(count, begin + LANES) - 1
        for field in range(4):
            for i in range(LANES):
                targets[field * LANES + i] = events[field, min(begin + i, count - 1)]
        block, kept = sums[b], rows[first_row[b] : first_row[b + 1]]
        for j in range(sources):
            for i in range(LANES):
                _place(row, i, targets, events, j, 1.0)
            _add_rows(law, scratch, block)
            for i in range(LANES):
                terms[j, i] = block[_TERM + i] * (1 + (law[FADE] * row[_LAG + i]) ** 2)
            if sources <= keep:
                for i in range(_ROW):
                    kept[j, i] = row[i]
        if sources > keep:
            _sample(terms[:sources], targets, events, begin, kept)
            thinned = np.zeros(_SUMS)
            _add_rows(law, kept, thinned)
            for j in range(keep):
                for i in range(LANES):
                    kept[j, _WEIGHT + i] *= block[i] / thinned[i] if thinned[i] > 0 else 0.0
    return sums, rows, first_row


@kernel
def _sample(terms: Floats, targets: Floats, events: Floats, begin: int, kept: Floats) -> None:
    keep = len(kept)
    limit, spacing, free, ahead = np.zeros(LANES), np.zeros(LANES), np.zeros(LANES), np.empty(LANES)
    for j in range(len(terms)):
        for i in range(LANES):
            limit[i] += terms[j, i]
    for i in range(LANES):
        limit[i] /= keep - 1
        free[i] = keep
    for j in range(len(terms)):
        for i in range(LANES):
            large = terms[j, i] > limit[i]
            spacing[i] += 0.0 if large else terms[j, i]
            free[i] -= 1.0 if large else 0.0
    for i in range(LANES):
        spacing[i] /= free[i]
        # Golden-ratio offsets spread evenly over (0, 1), so that neighbours' sampling errors cancel.
        ahead[i] = spacing[i] * ((begin + i + 1) * 0.6180339887498949 % 1.0)
    used = np.zeros(LANES, np.int64)
    for j in range(len(terms)):
        for i in range(LANES):
            term = terms[j, i]
            if term > limit[i]:
                _place(kept[used[i]], i, targets, events, j, 1.0)
                used[i] += 1
                continue
            ahead[i] -= term
            while ahead[i] < 0 and used[i] < keep:
                _place(kept[used[i]], i, targets, events, j, spacing[i] / term)
                used[i] += 1
                ahead[i] += spacing[i]


@kernel
def pair_sums(law: Floats, rows: Floats, first_row: Ints) -> Floats:
    """The triggered rate at each target, with its derivatives, for `rates` and `weighted_slopes` to read."""
    sums = np.zeros((len(first_row) - 1, _SUMS))
    for b in range(len(sums)):
        _add_rows(law, rows[first_row[b] : first_row[b + 1]], sums[b])
    return sums


def rates(sums: Floats, targets: int) -> Floats:
    """The triggered rate at each target, per day and km^2."""
    return sums[:, LOG_K * LANES : (LOG_K + 1) * LANES].ravel()[:targets]


@kernel
def weighted_slopes(sums: Floats, weight: Floats) -> Floats:
    """The gradient of the weighted sum of the targets' rates."""
    lanes, total = np.zeros(_TERM), np.zeros(SLOPES)
    for b in range(len(sums)):
        block, weights = sums[b], weight[b * LANES : (b + 1) * LANES]
        for n in range(SLOPES):
            for i in range(len(weights)):
                lanes[n * LANES + i] += weights[i] * block[n * LANES + i]
    for n in range(_TERM):
        total[n // LANES] += lanes[n]
    return total


@kernel
def sum_of_logs(values: Floats) -> float:
    """sum(log(values)); -inf unless all are positive and finite."""
    total = 0.0
    for value in values:
        total += log(value) if 0 < value < math.inf else -math.inf
    return total
