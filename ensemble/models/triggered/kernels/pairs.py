"""Sums of the triggered rate over pairs of events, in full or subsampled to a fixed number per target.

Targets are taken BLOCK_WIDTH at a time, and each inner loop runs across them. So the loops vectorise while every
target's sum keeps one order, whatever the processor. The compiler must see that two fields never overlap, so
the fields of a block, of a row and of the sums lie end to end in one array, BLOCK_WIDTH values each:

block   the targets
row     one source for each of those targets
sums    working space; then their rates and the rates' derivatives, in the order of a gradient

Rows and their sums are both in double precision, or both in single, which is over twice as fast and good to 1e-6.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel, piece
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.single import exp, log
from ensemble.kernels.sources import BLOCK_WIDTH, Sources, Targets
from ensemble.kernels.triggering_law import (
    ALPHA,
    EFFECTS,
    GAMMA,
    LOG_C,
    LOG_D,
    LOG_K,
    RHO,
    TAPER_RATE,
    Coefficients,
    P,
    log_decay,
    log_mass_beyond,
    log_productivity,
    spread,
)

Reals = NDArray[Any]
"""Floats of either precision."""
_Flag = bool | np.bool_  # numba would compile a kernel once more for a literal True or False

_TIME, _X, _Y, _Z, _TARGET_EXCESS, _BLOCK_SIZE = (n * BLOCK_WIDTH for n in range(6))
_LAG, _RADIUS2, _EXCESS, _WIDTH_EXCESS, _WEIGHT, _COVARIATES = (n * BLOCK_WIDTH for n in range(6))
# The working space ends up describing the row last added.
_TERM, _SPREAD, _LOG_LAG, _HEIGHT, _EXPONENT, _GRADIENT = (n * BLOCK_WIDTH for n in range(6))
_RATE = _GRADIENT + LOG_K * BLOCK_WIDTH  # a rate is its own derivative by log k
_STRONGEST_TAPER = 50.0  # in e-folds; beyond it single precision has lost the rate


class BlockSample(NamedTuple):
    sums: Reals
    """Over all the sources."""
    rows: Reals
    """The sample, a row after another."""


@inline
def _sums_size(coefficients: Coefficients, with_gradient: _Flag) -> int:
    return _GRADIENT + BLOCK_WIDTH * (EFFECTS + len(coefficients.effects) if with_gradient else 1)


@piece
def _add_rows(coefficients: Coefficients, rows: Reals, sums: Reals, one_source: _Flag, with_gradient: _Flag) -> None:
    """Add each row's rates, and if asked their derivatives, to the sums of its targets.

    `one_source` says that all the columns of a row hold the same one.
    """
    real = rows.dtype.type
    log_k, alpha, taper_rate = real(coefficients.log_k), real(coefficients.alpha), real(coefficients.taper_rate)
    log_d, gamma, min_width2 = real(coefficients.log_d), real(coefficients.gamma), real(coefficients.min_width2)
    rho, inverse_rho, gaussian = real(coefficients.rho), real(1 / coefficients.rho), coefficients.gaussian
    c, p, effects = real(math.exp(coefficients.log_c)), real(coefficients.p), coefficients.effects
    one, inverse_pi = real(1), real(1 / math.pi)
    for r in range(len(rows)):
        row = rows[r]
        # One exp or log to a loop: the processor overlaps short chains of arithmetic, but not one long one.
        if one_source:
            own = spread(log_d, gamma, row[_WIDTH_EXCESS])
            for i in range(BLOCK_WIDTH):
                sums[_SPREAD + i] = own
        else:
            for i in range(BLOCK_WIDTH):
                sums[_SPREAD + i] = spread(log_d, gamma, row[_WIDTH_EXCESS + i])
        for i in range(BLOCK_WIDTH):
            sums[_LOG_LAG + i] = log(row[_LAG + i] + c)
        # The spatial density is height * e^exponent / pi, and D is min_width2 + spread.
        if gaussian:
            for i in range(BLOCK_WIDTH):
                sums[_HEIGHT + i] = one / (min_width2 + sums[_SPREAD + i])
                sums[_EXPONENT + i] = -row[_RADIUS2 + i] * sums[_HEIGHT + i]
        else:
            for i in range(BLOCK_WIDTH):
                sums[_HEIGHT + i] = rho / (row[_RADIUS2 + i] + min_width2 + sums[_SPREAD + i])
            for i in range(BLOCK_WIDTH):
                closeness = (min_width2 + sums[_SPREAD + i]) * sums[_HEIGHT + i] * inverse_rho
                sums[_EXPONENT + i] = log_mass_beyond(closeness, rho)
        for i in range(BLOCK_WIDTH):
            in_time = log_decay(row[_LAG + i], sums[_LOG_LAG + i], p, taper_rate)
            sums[_TERM + i] = log_productivity(log_k, alpha, row[_EXCESS + i]) + in_time + sums[_EXPONENT + i]
        for n in range(len(effects)):
            effect, covariate = real(effects[n]), np.uint64(_COVARIATES + n * BLOCK_WIDTH)
            for i in range(np.uint64(BLOCK_WIDTH)):
                sums[_TERM + i] += effect * row[covariate + i]
        for i in range(BLOCK_WIDTH):
            term = exp(sums[_TERM + i]) * (row[_WEIGHT + i] * sums[_HEIGHT + i] * inverse_pi)
            sums[_TERM + i] = term
            sums[_RATE + i] += term
        if not with_gradient:
            continue
        for i in range(BLOCK_WIDTH):
            term, lag = sums[_TERM + i], row[_LAG + i]
            sums[_GRADIENT + ALPHA * BLOCK_WIDTH + i] += term * row[_EXCESS + i]
            sums[_GRADIENT + LOG_C * BLOCK_WIDTH + i] -= term * p * (c / (lag + c))
            sums[_GRADIENT + P * BLOCK_WIDTH + i] -= term * sums[_LOG_LAG + i]
            sums[_GRADIENT + TAPER_RATE * BLOCK_WIDTH + i] -= term * lag
        for i in range(BLOCK_WIDTH):
            term, own = sums[_TERM + i], sums[_SPREAD + i]
            height, exponent = sums[_HEIGHT + i], sums[_EXPONENT + i]
            # The derivative of the log density by D.
            of_power = rho / (min_width2 + own) - (one + inverse_rho) * height
            d_width2 = -(one + exponent) * height if gaussian else of_power
            d_log_d = term * (own * d_width2)
            sums[_GRADIENT + LOG_D * BLOCK_WIDTH + i] += d_log_d
            sums[_GRADIENT + GAMMA * BLOCK_WIDTH + i] += d_log_d * row[_WIDTH_EXCESS + i]
            sums[_GRADIENT + RHO * BLOCK_WIDTH + i] += term * (one + exponent) * inverse_rho
        for n in range(len(effects)):
            d_effect, covariate = (
                np.uint64(_GRADIENT + (EFFECTS + n) * BLOCK_WIDTH),
                np.uint64(_COVARIATES + n * BLOCK_WIDTH),
            )
            for i in range(np.uint64(BLOCK_WIDTH)):
                sums[d_effect + i] += sums[_TERM + i] * row[covariate + i]


@borrowing
def _put_source(row: Reals, first: int, last: int, block: Floats, sources: Sources, j: int, weight: float) -> None:
    """Put source j in these columns of a row. Its fields are read first, or the loops would not be vectorised."""
    time, x, y, z = sources.time[j], sources.x[j], sources.y[j], sources.z[j]
    excess, width_excess = sources.excess[j], sources.width_excess[j]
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
        row[_EXCESS + i], row[_WIDTH_EXCESS + i] = excess, width_excess
    for n in range(sources.covariates.shape[1]):
        covariate = sources.covariates[j, n]
        for i in range(first, last):
            row[np.uint64(_COVARIATES + n * BLOCK_WIDTH + i)] = covariate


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
    """For the BLOCK_WIDTH targets from `begin`: the full sums, and at most `keep` rows that give the same rates.

    With `keep` 0 there are no rows. The block's `number` varies the sample. The precision is that of `like`.
    Beside each row that is chosen by the rates, `untapered_share` are chosen by the rates without the taper.
    """
    block = _block_of(targets, begin)
    earliest, latest = block[_TIME], block[_TIME + BLOCK_WIDTH - 1]
    time, first_lag, last_lag = sources.time, sources.first_lag, sources.last_lag
    active = np.empty(np.searchsorted(time, latest), np.int64)
    count = 0
    for j in range(len(active)):
        active[count] = j
        count += latest - time[j] > first_lag[j] and earliest - time[j] <= last_lag[j]

    sums = np.zeros(_sums_size(coefficients, with_gradient), like.dtype)
    scratch = np.empty((1, _COVARIATES + BLOCK_WIDTH * len(coefficients.effects)), like.dtype)
    rows = np.zeros((min(keep, count), scratch.shape[1]), like.dtype)
    importance = np.empty((count if 0 < keep < count else 0, BLOCK_WIDTH), np.float32)
    untapered = np.empty((len(importance) if untapered_share else 0, BLOCK_WIDTH), np.float32)
    for n in range(count):
        row = rows[n : n + 1] if count <= keep else scratch
        _put_source(row[0], 0, BLOCK_WIDTH, block, sources, active[n], 1.0)
        _add_rows(coefficients, row, sums, np.bool_(True), with_gradient)
        if len(importance):
            _importance(coefficients, row[0], sums, importance[n])
            if len(untapered):
                _without_taper(coefficients, row[0], sums, untapered[n])
    if len(importance):
        _mix_in(importance, untapered, untapered_share)
        picked, weight = sample_columns(importance, keep, number * BLOCK_WIDTH)
        for slot in range(keep):
            for i in range(BLOCK_WIDTH):
                _put_source(rows[slot], i, i + 1, block, sources, active[picked[slot, i]], weight[slot, i])
        _match_rates(coefficients, rows, sums)
    return BlockSample(sums, rows)


@kernel
def rates_by_parent(coefficients: Coefficients, targets: Targets, sources: Sources, parent: Ints, begin: int) -> Floats:
    """For the BLOCK_WIDTH targets from `begin`: the summed rates of each parent's sources, as (parent, target)."""
    block = _block_of(targets, begin)
    earlier = np.searchsorted(sources.time, block[_TIME + BLOCK_WIDTH - 1])
    rates = np.zeros((1 + (parent[:earlier].max() if earlier else 0), BLOCK_WIDTH))
    sums = np.zeros(_sums_size(coefficients, False))
    row = np.empty((1, _COVARIATES + BLOCK_WIDTH * len(coefficients.effects)))
    for j in range(earlier):
        if block[_TIME] - sources.time[j] > sources.last_lag[j]:
            continue
        _put_source(row[0], 0, BLOCK_WIDTH, block, sources, j, 1.0)
        _add_rows(coefficients, row, sums, np.bool_(True), np.bool_(False))
        own = rates[parent[j]]
        for i in range(BLOCK_WIDTH):
            own[i] += sums[_TERM + i]
    return rates


@piece
def _block_of(targets: Targets, begin: int) -> Floats:
    """The last target fills any columns left over."""
    block = np.empty(_BLOCK_SIZE)
    for i in range(BLOCK_WIDTH):
        n = min(begin + i, len(targets.time) - 1)
        block[_TIME + i], block[_TARGET_EXCESS + i] = targets.time[n], targets.excess[n]
        block[_X + i], block[_Y + i], block[_Z + i] = targets.x[n], targets.y[n], targets.z[n]
    return block


@borrowing
def _importance(coefficients: Coefficients, row: Reals, sums: Reals, importance: NDArray[np.float32]) -> None:
    """The rates of the row last added, raised where they are sensitive: in the taper, or in a Gaussian's tail."""
    real = row.dtype.type
    taper_rate, gaussian = real(coefficients.taper_rate), real(1.0 if coefficients.gaussian else 0.0)
    for i in range(BLOCK_WIDTH):
        taper, exponent = taper_rate * row[_LAG + i], sums[_EXPONENT + i]
        term = sums[_TERM + i] * (real(1) + taper * taper + gaussian * exponent * exponent)
        importance[i] = term if term > real(1e-30) else real(0)


@borrowing
def _without_taper(coefficients: Coefficients, row: Reals, sums: Reals, rates: NDArray[np.float32]) -> None:
    """The rates of the row last added."""
    real = row.dtype.type
    taper_rate = real(coefficients.taper_rate)
    for i in range(BLOCK_WIDTH):
        term = sums[_TERM + i] * exp(min(taper_rate * row[_LAG + i], real(_STRONGEST_TAPER)))
        rates[i] = term if term > real(1e-30) else real(0)


@piece
def _mix_in(importance: NDArray[np.float32], other: NDArray[np.float32], share: float) -> None:
    """Add `other`, scaled in each column to this share of the column's importance."""
    own_total, other_total = np.zeros(BLOCK_WIDTH), np.zeros(BLOCK_WIDTH)
    for n in range(len(other)):
        for i in range(BLOCK_WIDTH):
            own_total[i] += importance[n, i]
            other_total[i] += other[n, i]
    scale = np.empty(BLOCK_WIDTH)
    for i in range(BLOCK_WIDTH):
        scale[i] = share * own_total[i] / other_total[i] if other_total[i] > 0 else 0.0
    for n in range(len(other)):
        for i in range(BLOCK_WIDTH):
            importance[n, i] += scale[i] * other[n, i]


@piece
def _match_rates(coefficients: Coefficients, rows: Reals, sums: Reals) -> None:
    """Scale the rows' weights so that they give the rates in `sums` exactly."""
    sampled = np.zeros(_RATE + BLOCK_WIDTH, rows.dtype)
    _add_rows(coefficients, rows, sampled, np.bool_(False), np.bool_(False))
    for row in rows:
        for i in range(BLOCK_WIDTH):
            row[_WEIGHT + i] *= sums[_RATE + i] / sampled[_RATE + i] if sampled[_RATE + i] > 0 else 0.0


@kernel
def pair_sums(coefficients: Coefficients, rows: Reals, first_row: Ints, with_gradient: bool) -> Reals:
    """The sums of each block b over its rows first_row[b]:first_row[b + 1], for `rates` and `weighted_gradient`."""
    sums = np.zeros((len(first_row) - 1, _sums_size(coefficients, with_gradient)), rows.dtype)
    for b in range(len(sums)):
        _add_rows(coefficients, rows[first_row[b] : first_row[b + 1]], sums[b], np.bool_(False), with_gradient)
    return sums


@kernel
def rates(sums: Reals, column: Ints) -> Floats:
    """The triggered rate at each target, whose columns are counted across the blocks."""
    result = np.empty(len(column))
    for n in range(len(column)):
        own = np.uint64(column[n])
        result[n] = sums[own // np.uint64(BLOCK_WIDTH), np.uint64(_RATE) + own % np.uint64(BLOCK_WIDTH)]
    return result


@kernel
def weighted_gradient(sums: Reals, column: Ints, weight: Floats) -> Floats:
    """The gradient of the weighted sum of the targets' rates."""
    in_columns, totals = (
        np.zeros((len(sums), BLOCK_WIDTH)),
        np.zeros(((sums.shape[1] - _GRADIENT) // BLOCK_WIDTH, BLOCK_WIDTH)),
    )
    for n in range(len(column)):
        own = np.uint64(column[n])
        in_columns[own // np.uint64(BLOCK_WIDTH), own % np.uint64(BLOCK_WIDTH)] = weight[n]
    for b in range(len(sums)):
        for n in range(len(totals)):
            for i in range(BLOCK_WIDTH):
                totals[n, i] += in_columns[b, i] * sums[b, np.uint64(_GRADIENT + n * BLOCK_WIDTH + i)]
    gradient = np.zeros(len(totals))
    for i in range(BLOCK_WIDTH):
        for n in range(len(totals)):
            gradient[n] += totals[n, i]
    return gradient
