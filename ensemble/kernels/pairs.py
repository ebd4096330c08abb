"""Sums of the triggered rate over pairs of events, in full or subsampled to a fixed number per target.

Targets are taken LANES at a time, and each inner loop runs across them. So the loops vectorise while every
target's sum keeps one order, whatever the processor. The compiler must see that two fields never overlap, so
the fields of a block, of a row and of the sums lie end to end in one array, LANES values each:

block   the targets
row     one source for each of those targets
sums    their rates and the rates' derivatives, in the order of a gradient; then working space
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.coefficients import (
    ALPHA,
    DELTA_LOG_C,
    DELTA_LOG_K,
    DELTA_P,
    GAMMA,
    GRADIENT_SIZE,
    LOG_C,
    LOG_D,
    LOG_K,
    RHO,
    TAPER_RATE,
    Coefficients,
    P,
    from_vector,
    omori_of_kind,
)
from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.sources import Sources, Targets

LANES = 64
_TIME, _X, _Y, _Z, _TARGET_EXCESS, _BLOCK_SIZE = (n * LANES for n in range(6))
_LAG, _RADIUS2, _EXCESS, _WIDTH_EXCESS, _KIND, _WEIGHT, ROW_SIZE = (n * LANES for n in range(7))
_RATE = LOG_K * LANES  # a rate is its own derivative by log k
# The working space ends up describing the row last added.
_TERM, _SPREAD, _LOG_LAG, _HEIGHT, _EXPONENT, _SUMS_SIZE = ((GRADIENT_SIZE + n) * LANES for n in range(6))


class BlockSample(NamedTuple):
    sums: Floats
    """Over all the sources."""
    rows: Floats
    """The sample, shaped (row, ROW_SIZE)."""
    row_sources: NDArray[np.int32]
    """Which source each lane of each row holds."""


@kernel
def _add_rows(coefficients: Coefficients, rows: Floats, sums: Floats, with_gradient: bool) -> None:
    """Add each row's rates, and if asked their derivatives, to the sums of its targets."""
    log_k, alpha, taper_rate = coefficients.log_k, coefficients.alpha, coefficients.taper_rate
    log_d, gamma, rho, min_width2 = coefficients.log_d, coefficients.gamma, coefficients.rho, coefficients.min_width2
    delta_log_k, delta_p, gaussian = coefficients.delta_log_k, coefficients.delta_p, coefficients.gaussian
    c, p = omori_of_kind(coefficients, 0.0)
    delta_c = omori_of_kind(coefficients, 1.0)[0] - c
    for r in range(len(rows)):
        row = rows[r]
        # One exp or log to a loop: the processor overlaps short chains of arithmetic, but not one long one.
        for i in range(LANES):
            sums[_SPREAD + i] = exp(log_d + gamma * row[_WIDTH_EXCESS + i])
        for i in range(LANES):
            sums[_LOG_LAG + i] = log(row[_LAG + i] + c + delta_c * row[_KIND + i])
        # The spatial density is height * e^exponent / pi, and D is min_width2 + spread.
        if gaussian:
            for i in range(LANES):
                sums[_HEIGHT + i] = 1 / (min_width2 + sums[_SPREAD + i])
                sums[_EXPONENT + i] = -row[_RADIUS2 + i] * sums[_HEIGHT + i]
        else:
            for i in range(LANES):
                sums[_HEIGHT + i] = rho / (row[_RADIUS2 + i] + min_width2 + sums[_SPREAD + i])
            for i in range(LANES):
                sums[_EXPONENT + i] = rho * log((min_width2 + sums[_SPREAD + i]) * sums[_HEIGHT + i] * (1 / rho))
        for i in range(LANES):
            log_productivity = log_k + alpha * row[_EXCESS + i] + delta_log_k * row[_KIND + i]
            decay = (p + delta_p * row[_KIND + i]) * sums[_LOG_LAG + i] + taper_rate * row[_LAG + i]
            scale = row[_WEIGHT + i] * sums[_HEIGHT + i] * (1 / math.pi)
            term = exp(log_productivity - decay + sums[_EXPONENT + i]) * scale
            sums[_TERM + i] = term
            sums[_RATE + i] += term
        if not with_gradient:
            continue
        for i in range(LANES):
            term, lag, kind = sums[_TERM + i], row[_LAG + i], row[_KIND + i]
            spread, height, exponent = sums[_SPREAD + i], sums[_HEIGHT + i], sums[_EXPONENT + i]
            own_c = c + delta_c * kind
            minus_d_log_c = term * (p + delta_p * kind) * own_c / (lag + own_c)
            minus_d_p = term * sums[_LOG_LAG + i]
            # The derivative of the log density by D.
            d_width2 = -(1 + exponent) * height if gaussian else rho / (min_width2 + spread) - (1 + 1 / rho) * height
            d_log_d = term * spread * d_width2
            sums[ALPHA * LANES + i] += term * row[_EXCESS + i]
            sums[LOG_C * LANES + i] -= minus_d_log_c
            sums[P * LANES + i] -= minus_d_p
            sums[TAPER_RATE * LANES + i] -= term * lag
            sums[LOG_D * LANES + i] += d_log_d
            sums[GAMMA * LANES + i] += d_log_d * row[_WIDTH_EXCESS + i]
            sums[RHO * LANES + i] += term * (1 + exponent) * (1 / rho)
            sums[DELTA_LOG_K * LANES + i] += term * kind
            sums[DELTA_LOG_C * LANES + i] -= minus_d_log_c * kind
            sums[DELTA_P * LANES + i] -= minus_d_p * kind


@borrowing
def _put_source(row: Floats, first: int, last: int, block: Floats, sources: Sources, j: int, weight: float) -> None:
    """Put source j in these lanes of a row. Its fields are read first, or the loops would not be vectorised."""
    time, x, y, z = sources.time[j], sources.x[j], sources.y[j], sources.z[j]
    excess, width_excess, kind = sources.excess[j], sources.width_excess[j], sources.kind[j]
    first_lag, last_lag = sources.first_lag[j], sources.last_lag[j]
    weight *= sources.weight[j]
    for i in range(first, last):
        lag = block[_TIME + i] - time
        # first_lag is never negative, so simultaneous events do not trigger each other.
        acts = (lag > first_lag) & (lag <= last_lag) & (excess > block[_TARGET_EXCESS + i])
        row[_LAG + i] = lag if lag > 0 else 0.0
        row[_WEIGHT + i] = weight if acts else 0.0
    for i in range(first, last):
        dx, dy, dz = block[_X + i] - x, block[_Y + i] - y, block[_Z + i] - z
        row[_RADIUS2 + i] = dx * dx + dy * dy + dz * dz
    for i in range(first, last):
        row[_EXCESS + i], row[_WIDTH_EXCESS + i], row[_KIND + i] = excess, width_excess, kind


@kernel
def sample_block(
    coefficients: Coefficients,
    targets: Targets,
    begin: int,
    sources: Sources,
    keep: int,
    number: int,
    with_gradient: bool,
) -> BlockSample:
    """For the LANES targets from `begin`: the full sums, and at most `keep` rows that give the same rates.

    With `keep` 0 there are no rows. The block's `number` varies the sample.
    """
    block = _block_of(targets, begin)
    earliest, latest = block[_TIME], block[_TIME + LANES - 1]
    time, first_lag, last_lag = sources.time, sources.first_lag, sources.last_lag
    active = np.empty(np.searchsorted(time, latest), np.int64)
    count = 0
    for j in range(len(active)):
        active[count] = j
        count += latest - time[j] > first_lag[j] and earliest - time[j] <= last_lag[j]

    sums, scratch = np.zeros(_SUMS_SIZE), np.empty((1, ROW_SIZE))
    rows = np.zeros((min(keep, count), ROW_SIZE))
    row_sources = np.empty((len(rows), LANES), np.int32)
    importance = np.empty((count if 0 < keep < count else 0, LANES), np.float32)
    for n in range(count):
        row = rows[n : n + 1] if count <= keep else scratch
        _put_source(row[0], 0, LANES, block, sources, active[n], 1.0)
        _add_rows(coefficients, row, sums, with_gradient)
        if len(importance):
            _importance(coefficients, row[0], sums, importance[n])
        elif len(rows):
            for i in range(LANES):
                row_sources[n, i] = active[n]
    if len(importance):
        picked, weight = sample_columns(importance, keep, number * LANES)
        for slot in range(keep):
            for i in range(LANES):
                row_sources[slot, i] = active[picked[slot, i]]
                _put_source(rows[slot], i, i + 1, block, sources, active[picked[slot, i]], weight[slot, i])
        _match_rates(coefficients, rows, sums)
    return BlockSample(sums, rows, row_sources)


@kernel
def _block_of(targets: Targets, begin: int) -> Floats:
    """The last target fills any lanes left over."""
    block = np.empty(_BLOCK_SIZE)
    for i in range(LANES):
        n = min(begin + i, len(targets.time) - 1)
        block[_TIME + i], block[_TARGET_EXCESS + i] = targets.time[n], targets.excess[n]
        block[_X + i], block[_Y + i], block[_Z + i] = targets.x[n], targets.y[n], targets.z[n]
    return block


@borrowing
def _importance(coefficients: Coefficients, row: Floats, sums: Floats, importance: NDArray[np.float32]) -> None:
    """The rates of the row last added, raised where they are sensitive: in the taper, or in a Gaussian's tail."""
    taper_rate = coefficients.taper_rate
    gaussian = 1.0 if coefficients.gaussian else 0.0
    for i in range(LANES):
        sensitivity = (taper_rate * row[_LAG + i]) ** 2 + gaussian * sums[_EXPONENT + i] ** 2
        term = sums[_TERM + i] * (1 + sensitivity)
        importance[i] = term if term > 1e-30 else 0.0


@kernel
def _match_rates(coefficients: Coefficients, rows: Floats, sums: Floats) -> None:
    """Scale the rows' weights so that they give the rates in `sums` exactly."""
    sampled = np.zeros(_SUMS_SIZE)
    _add_rows(coefficients, rows, sampled, False)
    for row in rows:
        for i in range(LANES):
            row[_WEIGHT + i] *= sums[_RATE + i] / sampled[_RATE + i] if sampled[_RATE + i] > 0 else 0.0


@kernel
def pair_sums(coefficients: Coefficients, rows: Floats, first_row: Ints, with_gradient: bool) -> Floats:
    """The sums of each block b over its rows first_row[b]:first_row[b + 1], for `rates` and `weighted_gradient`."""
    sums = np.zeros((len(first_row) - 1, _SUMS_SIZE))
    for b in range(len(sums)):
        _add_rows(coefficients, rows[first_row[b] : first_row[b + 1]], sums[b], with_gradient)
    return sums


def scaled_rows(rows: Floats, factor: Floats) -> Floats:
    """With the weights multiplied by a factor shaped (row, lane)."""
    scaled = rows.copy()
    scaled[:, _WEIGHT : _WEIGHT + LANES] *= factor
    return scaled


def rates(sums: Floats, targets: int) -> Floats:
    """The triggered rate at each target."""
    return sums[:, _RATE : _RATE + LANES].ravel()[:targets]


@kernel
def weighted_gradient(sums: Floats, weight: Floats) -> Floats:
    """The gradient of the weighted sum of the targets' rates."""
    lanes, total = np.zeros(GRADIENT_SIZE * LANES), np.zeros(GRADIENT_SIZE)
    for b in range(len(sums)):
        block, weights = sums[b], weight[b * LANES : (b + 1) * LANES]
        for n in range(GRADIENT_SIZE):
            for i in range(len(weights)):
                lanes[n * LANES + i] += weights[i] * block[n * LANES + i]
    for n in range(GRADIENT_SIZE * LANES):
        total[n // LANES] += lanes[n]
    return total


@kernel
def log_rate_gradients(points: Floats, rows: Floats, background: Floats) -> Floats:
    """For each row of coefficients in `points`, the gradient of the sum of log(background + rate) over one block."""
    gradients, weight = np.empty((len(points), GRADIENT_SIZE)), np.empty(len(background))
    for n in range(len(points)):
        sums = np.zeros((1, _SUMS_SIZE))
        _add_rows(from_vector(points[n]), rows, sums[0], True)
        for i in range(len(background)):
            weight[i] = 1 / (background[i] + sums[0, _RATE + i])
        for q, derivative in enumerate(weighted_gradient(sums, weight)):
            gradients[n, q] = derivative
    return gradients


@kernel
def sum_of_logs(values: Floats) -> float:
    """sum(log(values)); -inf unless all are positive and finite."""
    total = 0.0
    for value in values:
        total += log(value) if 0 < value < math.inf else -math.inf
    return total
