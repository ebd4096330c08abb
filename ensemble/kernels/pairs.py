"""Sums of the triggering law over pairs of events, in full or thinned to a fixed number per target.

Targets are taken LANES at a time, and each inner loop runs across them. So the loops vectorise while every
target's sum keeps one order, whatever the processor. A *row* holds one source for each of those targets:
LANES values of each field below, laid end to end.

`targets` has the rows TIME, X, Y, Z and EXCESS of `triggering`'s sources, oldest first. A source triggers a
target only if its own EXCESS is greater, so the targets' is -inf where magnitudes do not matter.
"""

import math

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, borrowing, kernel
from ensemble.kernels.sampling import sample_columns
from ensemble.kernels.triggering import (
    ALPHA,
    EXCESS,
    FADE,
    FLOOR,
    GAMMA,
    GAUSSIAN,
    KIND,
    LOG_C,
    LOG_D,
    LOG_K,
    MORE_C,
    MORE_K,
    MORE_P,
    OFF,
    ON,
    REACH,
    RHO,
    SLOPES,
    TIME,
    WEIGHT,
    P,
    X,
    Y,
    Z,
    decay_of,
)

LANES = 64
_LAG, _RADIUS2, _EXCESS, _REACH, _KIND, _WEIGHT, ROW = (n * LANES for n in range(7))
# A block's sums are followed by working space, which ends up describing the row last added.
_TERM, _GROWN, _LOG_LAG, _HEIGHT, _EXPONENT, _SUMS = ((SLOPES + n) * LANES for n in range(6))


@kernel
def _add_rows(law: Floats, rows: Floats, sums: Floats, slopes: bool) -> None:
    """Add each row's rates, and with `slopes` their derivatives, to the sums of its targets."""
    log_k, alpha, more_k, fade = law[LOG_K], law[ALPHA], law[MORE_K], law[FADE]
    log_d, gamma, rho, floor, gaussian = law[LOG_D], law[GAMMA], law[RHO], law[FLOOR], law[GAUSSIAN] != 0
    c, p = decay_of(law, 0.0)
    more_c, more_p = decay_of(law, 1.0)[0] - c, law[MORE_P]
    for r in range(len(rows)):
        row = rows[r]
        # One exp or log to a loop: the processor overlaps short chains of arithmetic, but not one long one.
        for i in range(LANES):
            sums[_GROWN + i] = exp(log_d + gamma * row[_REACH + i])
        for i in range(LANES):
            sums[_LOG_LAG + i] = log(row[_LAG + i] + c + more_c * row[_KIND + i])
        # The spatial density is height * e^exponent / pi.
        if gaussian:
            for i in range(LANES):
                sums[_HEIGHT + i] = 1 / (floor + sums[_GROWN + i])
                sums[_EXPONENT + i] = -row[_RADIUS2 + i] * sums[_HEIGHT + i]
        else:
            for i in range(LANES):
                sums[_HEIGHT + i] = rho / (row[_RADIUS2 + i] + floor + sums[_GROWN + i])
            for i in range(LANES):
                sums[_EXPONENT + i] = rho * log((floor + sums[_GROWN + i]) * sums[_HEIGHT + i] * (1 / rho))
        for i in range(LANES):
            size = log_k + alpha * row[_EXCESS + i] + more_k * row[_KIND + i]
            decay = (p + more_p * row[_KIND + i]) * sums[_LOG_LAG + i] + fade * row[_LAG + i]
            term = exp(size - decay + sums[_EXPONENT + i]) * (row[_WEIGHT + i] * sums[_HEIGHT + i] * (1 / math.pi))
            sums[_TERM + i] = term
            sums[LOG_K * LANES + i] += term
        if not slopes:
            continue
        for i in range(LANES):
            term, lag, kind, grown = sums[_TERM + i], row[_LAG + i], row[_KIND + i], sums[_GROWN + i]
            height, exponent, own_c = sums[_HEIGHT + i], sums[_EXPONENT + i], c + more_c * kind
            by_c, by_p = term * (p + more_p * kind) * own_c / (lag + own_c), term * sums[_LOG_LAG + i]
            by_width = -(1 + exponent) * height if gaussian else rho / (floor + grown) - (1 + 1 / rho) * height
            sums[ALPHA * LANES + i] += term * row[_EXCESS + i]
            sums[LOG_C * LANES + i] -= by_c
            sums[P * LANES + i] -= by_p
            sums[FADE * LANES + i] -= term * lag
            sums[LOG_D * LANES + i] += term * grown * by_width
            sums[GAMMA * LANES + i] += term * grown * by_width * row[_REACH + i]
            sums[RHO * LANES + i] += term * (1 + exponent) * (1 / rho)
            sums[MORE_K * LANES + i] += term * kind
            sums[MORE_C * LANES + i] -= by_c * kind
            sums[MORE_P * LANES + i] -= by_p * kind


@borrowing
def _place(row: Floats, first: int, last: int, targets: Floats, sources: Floats, j: int, weight: float) -> None:
    """Put a source in these lanes of a row. Its fields are read first, or the loops would not be vectorised."""
    time, x, y, z = sources[TIME, j], sources[X, j], sources[Y, j], sources[Z, j]
    excess, reach, kind, on, off = (
        sources[EXCESS, j],
        sources[REACH, j],
        sources[KIND, j],
        sources[ON, j],
        sources[OFF, j],
    )
    weight *= sources[WEIGHT, j]
    for i in range(first, last):
        lag = targets[TIME * LANES + i] - time
        # ON is never negative, so simultaneous events do not trigger each other.
        acts = (lag > on) & (lag <= off) & (excess > targets[EXCESS * LANES + i])
        row[_LAG + i], row[_WEIGHT + i] = lag if lag > 0 else 0.0, weight if acts else 0.0
    for i in range(first, last):
        dx, dy, dz = targets[X * LANES + i] - x, targets[Y * LANES + i] - y, targets[Z * LANES + i] - z
        row[_RADIUS2 + i] = dx * dx + dy * dy + dz * dz
    for i in range(first, last):
        row[_EXCESS + i], row[_REACH + i], row[_KIND + i] = excess, reach, kind


@kernel
def thin_block(
    law: Floats, targets: Floats, begin: int, sources: Floats, keep: int, number: int, slopes: bool
) -> tuple[Floats, Floats]:
    """For the LANES targets from `begin`: the full sums at `law`, and at most `keep` rows with the same rates.

    A source matters by its rate, and more if that rate answers strongly to the law: if the taper or a
    Gaussian's tail has cut it. With `keep` 0 there are no rows. The block's
    `number` varies the sample.
    """
    block = block_of(targets, begin)
    active = np.empty(np.searchsorted(sources[TIME], block[LANES - 1]), np.int64)
    count = 0
    for j in range(len(active)):
        active[count] = j
        count += block[LANES - 1] - sources[TIME, j] > sources[ON, j] and block[0] - sources[TIME, j] <= sources[OFF, j]
    sums, rows = np.zeros(_SUMS), np.zeros((min(keep, count), ROW))
    scratch, matter = np.empty((1, ROW)), np.empty((count if 0 < keep < count else 0, LANES), np.float32)
    for n in range(count):
        row = rows[n : n + 1] if count <= keep else scratch
        _place(row[0], 0, LANES, block, sources, active[n], 1.0)
        _add_rows(law, row, sums, slopes)
        if len(matter):
            _weigh(law, row[0], sums, matter[n])
    if len(matter):
        picked, weight = sample_columns(matter, keep, number * LANES)
        for slot in range(keep):
            for i in range(LANES):
                _place(rows[slot], i, i + 1, block, sources, active[picked[slot, i]], weight[slot, i])
        _match(law, rows, sums)
    return sums, rows


@kernel
def block_of(targets: Floats, begin: int) -> Floats:
    """LANES targets, field after field. The last one fills any lanes left over."""
    block = np.empty(5 * LANES)
    for field in range(5):
        for i in range(LANES):
            block[field * LANES + i] = targets[field, min(begin + i, targets.shape[1] - 1)]
    return block


@borrowing
def _weigh(law: Floats, row: Floats, sums: Floats, matter: np.ndarray) -> None:
    fade, gaussian = law[FADE], law[GAUSSIAN]
    for i in range(LANES):
        unusual = (fade * row[_LAG + i]) ** 2 + gaussian * sums[_EXPONENT + i] ** 2
        term = sums[_TERM + i] * (1 + unusual)
        matter[i] = term if term > 1e-30 else 0.0


@kernel
def _match(law: Floats, rows: Floats, sums: Floats) -> None:
    """Scale the rows' weights so that they give the rates in `sums` exactly."""
    thinned = np.zeros(_SUMS)
    _add_rows(law, rows, thinned, False)
    for row in rows:
        for i in range(LANES):
            row[_WEIGHT + i] *= sums[i] / thinned[i] if thinned[i] > 0 else 0.0


@kernel
def pair_sums(law: Floats, rows: Floats, first_row: Ints, slopes: bool) -> Floats:
    """The triggered rate at each target, with its derivatives if asked, for `rates` and `weighted_slopes` to read."""
    sums = np.zeros((len(first_row) - 1, _SUMS))
    for b in range(len(sums)):
        _add_rows(law, rows[first_row[b] : first_row[b + 1]], sums[b], slopes)
    return sums


def rates(sums: Floats, targets: int) -> Floats:
    """The triggered rate at each target."""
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
def log_slopes(laws: Floats, rows: Floats, background: Floats) -> Floats:
    """For each law, the gradient of the sum of log(background + rate) over one block's targets."""
    slopes, weight = np.empty((len(laws), SLOPES)), np.empty(len(background))
    for n in range(len(laws)):
        sums = np.zeros((1, _SUMS))
        _add_rows(laws[n], rows, sums[0], True)
        for i in range(len(background)):
            weight[i] = 1 / (background[i] + sums[0, LOG_K * LANES + i])
        for q, slope in enumerate(weighted_slopes(sums, weight)):
            slopes[n, q] = slope
    return slopes


@kernel
def sum_of_logs(values: Floats) -> float:
    """sum(log(values)); -inf unless all are positive and finite."""
    total = 0.0
    for value in values:
        total += log(value) if 0 < value < math.inf else -math.inf
    return total
