"""Sums of the triggered rate over pairs of events, in full or subsampled to a fixed number per target.

Targets are taken LANES at a time, and each inner loop runs across them. So the loops vectorise while every
target's sum keeps one order, whatever the processor. The compiler must see that two fields never overlap, so
the fields of a block, of a row and of the sums lie end to end in one array, LANES values each:

block   the targets
row     one source for each of those targets
sums    their rates and the rates' derivatives, in the order of a gradient; then working space

Rows and their sums are both in double precision, or both in single, which is over twice as fast and good to 1e-6.
"""

import math
from typing import Any, NamedTuple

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
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.single import exp, log
from ensemble.kernels.sources import Sources, Targets

Reals = NDArray[Any]
"""Floats of either precision."""
_Flag = bool | np.bool_  # numba would compile a kernel once more for a literal True or False

LANES = 64
_TIME, _X, _Y, _Z, _TARGET_EXCESS, _BLOCK_SIZE = (n * LANES for n in range(6))
_LAG, _RADIUS2, _EXCESS, _WIDTH_EXCESS, _KIND, _WEIGHT, ROW_SIZE = (n * LANES for n in range(7))
_RATE = LOG_K * LANES  # a rate is its own derivative by log k
# The working space ends up describing the row last added.
_TERM, _SPREAD, _LOG_LAG, _HEIGHT, _EXPONENT, _SUMS_SIZE = ((GRADIENT_SIZE + n) * LANES for n in range(6))
_STRONGEST_TAPER = 50.0  # in e-folds; beyond it single precision has lost the rate


class BlockSample(NamedTuple):
    sums: Reals
    """Over all the sources."""
    rows: Reals
    """The sample, shaped (row, ROW_SIZE)."""
    row_sources: NDArray[np.int32]
    """Which source each lane of each row holds."""


@kernel
def _add_rows(coefficients: Coefficients, rows: Reals, sums: Reals, one_source: _Flag, with_gradient: _Flag) -> None:
    """Add each row's rates, and if asked their derivatives, to the sums of its targets.

    `one_source` says that all the lanes of a row hold the same one.
    """
    real = rows.dtype.type
    log_k, alpha, taper_rate = real(coefficients.log_k), real(coefficients.alpha), real(coefficients.taper_rate)
    log_d, gamma, min_width2 = real(coefficients.log_d), real(coefficients.gamma), real(coefficients.min_width2)
    rho, inverse_rho, gaussian = real(coefficients.rho), real(1 / coefficients.rho), coefficients.gaussian
    delta_log_k, delta_p = real(coefficients.delta_log_k), real(coefficients.delta_p)
    c_of_kind_0, c_of_kind_1 = omori_of_kind(coefficients, 0.0)[0], omori_of_kind(coefficients, 1.0)[0]
    c_0, c_1, p = real(c_of_kind_0), real(c_of_kind_1), real(coefficients.p)
    zero, one, inverse_pi = real(0), real(1), real(1 / math.pi)
    for r in range(len(rows)):
        row = rows[r]
        # One exp or log to a loop: the processor overlaps short chains of arithmetic, but not one long one.
        if one_source:
            spread = exp(log_d + gamma * row[_WIDTH_EXCESS])
            for i in range(LANES):
                sums[_SPREAD + i] = spread
        else:
            for i in range(LANES):
                sums[_SPREAD + i] = exp(log_d + gamma * row[_WIDTH_EXCESS + i])
        for i in range(LANES):
            sums[_LOG_LAG + i] = log(row[_LAG + i] + (c_1 if row[_KIND + i] > zero else c_0))
        # The spatial density is height * e^exponent / pi, and D is min_width2 + spread.
        if gaussian:
            for i in range(LANES):
                sums[_HEIGHT + i] = one / (min_width2 + sums[_SPREAD + i])
                sums[_EXPONENT + i] = -row[_RADIUS2 + i] * sums[_HEIGHT + i]
        else:
            for i in range(LANES):
                sums[_HEIGHT + i] = rho / (row[_RADIUS2 + i] + min_width2 + sums[_SPREAD + i])
            for i in range(LANES):
                sums[_EXPONENT + i] = rho * log((min_width2 + sums[_SPREAD + i]) * sums[_HEIGHT + i] * inverse_rho)
        for i in range(LANES):
            log_productivity = log_k + alpha * row[_EXCESS + i] + delta_log_k * row[_KIND + i]
            decay = (p + delta_p * row[_KIND + i]) * sums[_LOG_LAG + i] + taper_rate * row[_LAG + i]
            sums[_TERM + i] = log_productivity - decay + sums[_EXPONENT + i]
        for i in range(LANES):
            term = exp(sums[_TERM + i]) * (row[_WEIGHT + i] * sums[_HEIGHT + i] * inverse_pi)
            sums[_TERM + i] = term
            sums[_RATE + i] += term
        if not with_gradient:
            continue
        for i in range(LANES):
            term, lag, kind = sums[_TERM + i], row[_LAG + i], row[_KIND + i]
            own_c = c_1 if kind > zero else c_0
            minus_d_log_c = term * (p + delta_p * kind) * (own_c / (lag + own_c))
            minus_d_p = term * sums[_LOG_LAG + i]
            sums[ALPHA * LANES + i] += term * row[_EXCESS + i]
            sums[LOG_C * LANES + i] -= minus_d_log_c
            sums[P * LANES + i] -= minus_d_p
            sums[TAPER_RATE * LANES + i] -= term * lag
            sums[DELTA_LOG_K * LANES + i] += term * kind
            sums[DELTA_LOG_C * LANES + i] -= minus_d_log_c * kind
            sums[DELTA_P * LANES + i] -= minus_d_p * kind
        for i in range(LANES):
            term, spread = sums[_TERM + i], sums[_SPREAD + i]
            height, exponent = sums[_HEIGHT + i], sums[_EXPONENT + i]
            # The derivative of the log density by D.
            of_power = rho / (min_width2 + spread) - (one + inverse_rho) * height
            d_width2 = -(one + exponent) * height if gaussian else of_power
            d_log_d = term * (spread * d_width2)
            sums[LOG_D * LANES + i] += d_log_d
            sums[GAMMA * LANES + i] += d_log_d * row[_WIDTH_EXCESS + i]
            sums[RHO * LANES + i] += term * (one + exponent) * inverse_rho


@borrowing
def _put_source(row: Reals, first: int, last: int, block: Floats, sources: Sources, j: int, weight: float) -> None:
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
    untapered_share: float,
    with_gradient: bool,
    like: Reals,
) -> BlockSample:
    """For the LANES targets from `begin`: the full sums, and at most `keep` rows that give the same rates.

    With `keep` 0 there are no rows. The block's `number` varies the sample. The precision is that of `like`.
    Beside each row that is chosen by the rates, `untapered_share` are chosen by the rates without the taper.
    """
    block = _block_of(targets, begin)
    earliest, latest = block[_TIME], block[_TIME + LANES - 1]
    time, first_lag, last_lag = sources.time, sources.first_lag, sources.last_lag
    active = np.empty(np.searchsorted(time, latest), np.int64)
    count = 0
    for j in range(len(active)):
        active[count] = j
        count += latest - time[j] > first_lag[j] and earliest - time[j] <= last_lag[j]

    sums, scratch = np.zeros(_SUMS_SIZE, like.dtype), np.empty((1, ROW_SIZE), like.dtype)
    rows = np.zeros((min(keep, count), ROW_SIZE), like.dtype)
    row_sources = np.empty((len(rows), LANES), np.int32)
    importance = np.empty((count if 0 < keep < count else 0, LANES), np.float32)
    untapered = np.empty((len(importance) if untapered_share else 0, LANES), np.float32)
    for n in range(count):
        row = rows[n : n + 1] if count <= keep else scratch
        _put_source(row[0], 0, LANES, block, sources, active[n], 1.0)
        _add_rows(coefficients, row, sums, np.bool_(True), with_gradient)
        if len(importance):
            _importance(coefficients, row[0], sums, importance[n])
            if len(untapered):
                _without_taper(coefficients, row[0], sums, untapered[n])
        elif len(rows):
            for i in range(LANES):
                row_sources[n, i] = active[n]
    if len(importance):
        _mix_in(importance, untapered, untapered_share)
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
def _importance(coefficients: Coefficients, row: Reals, sums: Reals, importance: NDArray[np.float32]) -> None:
    """The rates of the row last added, raised where they are sensitive: in the taper, or in a Gaussian's tail."""
    real = row.dtype.type
    taper_rate, gaussian = real(coefficients.taper_rate), real(1.0 if coefficients.gaussian else 0.0)
    for i in range(LANES):
        taper, exponent = taper_rate * row[_LAG + i], sums[_EXPONENT + i]
        term = sums[_TERM + i] * (real(1) + taper * taper + gaussian * exponent * exponent)
        importance[i] = term if term > real(1e-30) else real(0)


@borrowing
def _without_taper(coefficients: Coefficients, row: Reals, sums: Reals, rates: NDArray[np.float32]) -> None:
    """The rates of the row last added."""
    real = row.dtype.type
    taper_rate = real(coefficients.taper_rate)
    for i in range(LANES):
        term = sums[_TERM + i] * exp(min(taper_rate * row[_LAG + i], real(_STRONGEST_TAPER)))
        rates[i] = term if term > real(1e-30) else real(0)


@kernel
def _mix_in(importance: NDArray[np.float32], other: NDArray[np.float32], share: float) -> None:
    """Add `other`, scaled in each lane to this share of the lane's importance."""
    own_total, other_total = np.zeros(LANES), np.zeros(LANES)
    for n in range(len(other)):
        for i in range(LANES):
            own_total[i] += importance[n, i]
            other_total[i] += other[n, i]
    scale = np.empty(LANES)
    for i in range(LANES):
        scale[i] = share * own_total[i] / other_total[i] if other_total[i] > 0 else 0.0
    for n in range(len(other)):
        for i in range(LANES):
            importance[n, i] += scale[i] * other[n, i]


@kernel
def _match_rates(coefficients: Coefficients, rows: Reals, sums: Reals) -> None:
    """Scale the rows' weights so that they give the rates in `sums` exactly."""
    sampled = np.zeros(_SUMS_SIZE, rows.dtype)
    _add_rows(coefficients, rows, sampled, np.bool_(False), np.bool_(False))
    for row in rows:
        for i in range(LANES):
            row[_WEIGHT + i] *= sums[_RATE + i] / sampled[_RATE + i] if sampled[_RATE + i] > 0 else 0.0


@kernel
def resampled(points: Floats, rows: Floats, first_row: Ints, lanes: Ints, keep: int) -> Floats:
    """New blocks of `keep` rows each, for these lanes. Lanes are counted across the blocks.

    The rates stay as they are at the coefficients points[0]. A pair's importance is its largest at any of the points.
    """
    most = keep
    for b in range(len(first_row) - 1):
        most = max(most, first_row[b + 1] - first_row[b])
    result = np.empty((len(lanes) // LANES * keep, ROW_SIZE))
    at_point = np.empty(LANES, np.float32)
    for b in range(len(lanes) // LANES):
        gathered = result[b * keep : (b + 1) * keep] if most == keep else np.empty((most, ROW_SIZE))
        gathered[:] = 0.0
        for i in range(LANES):
            block, lane = divmod(lanes[b * LANES + i], LANES)
            for r in range(first_row[block], first_row[block + 1]):
                _copy_lane(rows[r], lane, gathered[r - first_row[block]], i)
        if most == keep:
            continue
        sums, importance = np.empty(_SUMS_SIZE), np.zeros((most, LANES), np.float32)
        for n in range(len(points) - 1, -1, -1):
            sums[:] = 0.0
            for r in range(most):
                _add_rows(from_vector(points[n]), gathered[r : r + 1], sums, np.bool_(False), np.bool_(False))
                _importance(from_vector(points[n]), gathered[r], sums, at_point)
                for i in range(LANES):
                    importance[r, i] = max(importance[r, i], at_point[i])
        picked, weight = sample_columns(importance, keep, b * LANES)
        own = result[b * keep : (b + 1) * keep]
        for slot in range(keep):
            for i in range(LANES):
                _copy_lane(gathered[picked[slot, i]], i, own[slot], i)
                own[slot, _WEIGHT + i] *= weight[slot, i]
        _match_rates(from_vector(points[0]), own, sums)
    return result


@borrowing
def _copy_lane(row: Floats, lane: int, to_row: Floats, to_lane: int) -> None:
    for field in range(0, ROW_SIZE, LANES):
        to_row[field + to_lane] = row[field + lane]


@kernel
def pair_sums(coefficients: Coefficients, rows: Reals, first_row: Ints, with_gradient: bool) -> Reals:
    """The sums of each block b over its rows first_row[b]:first_row[b + 1], for `rates` and `weighted_gradient`."""
    sums = np.zeros((len(first_row) - 1, _SUMS_SIZE), rows.dtype)
    for b in range(len(sums)):
        _add_rows(coefficients, rows[first_row[b] : first_row[b + 1]], sums[b], np.bool_(False), with_gradient)
    return sums


def scaled_rows(rows: Floats, factor: Floats) -> Floats:
    """With the weights multiplied by a factor shaped (row, lane)."""
    scaled = rows.copy()
    scaled[:, _WEIGHT : _WEIGHT + LANES] *= factor
    return scaled


def rates(sums: Reals, targets: int) -> Floats:
    """The triggered rate at each target."""
    return sums[:, _RATE : _RATE + LANES].astype(np.float64).ravel()[:targets]


@kernel
def weighted_gradient(sums: Floats, weight: Floats) -> Floats:
    """The gradient of the weighted sum of the targets' rates."""
    lanes = np.zeros(GRADIENT_SIZE * LANES)
    for b in range(len(sums)):
        _add_weighted(sums[b], weight[b * LANES : (b + 1) * LANES], lanes)
    return _totals(lanes)


@borrowing
def _add_weighted(sums: Reals, weight: Floats, lanes: Floats) -> None:
    for n in range(GRADIENT_SIZE):
        for i in range(len(weight)):
            lanes[n * LANES + i] += weight[i] * sums[n * LANES + i]


@kernel
def _totals(lanes: Floats) -> Floats:
    """Of each field."""
    total = np.zeros(len(lanes) // LANES)
    for i in range(LANES):
        for n in range(len(total)):
            total[n] += lanes[n * LANES + i]
    return total


@kernel
def log_intensity_sum(
    point: Floats, rows: Reals, first_row: Ints, background: Floats, weight: Floats, with_gradient: bool
) -> tuple[float, Floats]:
    """The weighted sum over all lanes of log(background + rate), and its gradient. `point` holds the coefficients."""
    coefficients, sums = from_vector(point), np.empty(_SUMS_SIZE, rows.dtype)
    logs, lanes, d_rate = np.zeros(LANES), np.zeros(GRADIENT_SIZE * LANES), np.empty(LANES)
    for b in range(len(first_row) - 1):
        for n in range(_TERM):
            sums[n] = 0
        _add_rows(coefficients, rows[first_row[b] : first_row[b + 1]], sums, np.bool_(False), with_gradient)
        own_background, own_weight = background[b * LANES :], weight[b * LANES :]
        for i in range(LANES):
            intensity = own_background[i] + sums[_RATE + i]
            term = own_weight[i] * log(intensity)
            logs[i] += term if (intensity > 0) & (intensity < math.inf) else -math.inf
            d_rate[i] = own_weight[i] / intensity
        if with_gradient:
            _add_weighted(sums, d_rate, lanes)
    return _totals(logs)[0], _totals(lanes)


@kernel
def sum_of_logs(values: Floats) -> float:
    """sum(log(values)); -inf unless all are positive and finite."""
    total = 0.0
    for value in values:
        total += log(value) if 0 < value < math.inf else -math.inf
    return total
