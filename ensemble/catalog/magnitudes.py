"""Magnitude grids, the b-value, and the magnitude of completeness Mc.

As a threshold, `mc` keeps the magnitudes that are at least `mc` after rounding to `step`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.catalog.messages import warn

MIN_EVENTS = 25
"""No estimate of Mc climbs so high that fewer events than this are left."""
_BIN = 0.1
_TINY = 1e-6
_FIRST_SETTLED = MIN_EVENTS / 4
_LOOKS = 16  # for a change, within each doubling
_FEWEST_COMPARED, _CLEAR_CHANGE, _BEYOND_CHANCE = 10, 0.25, 3.5  # events, magnitude units, standard errors
_COARSE_STEPS = (0.05, 0.2, 0.25, 0.5, 1.0)


class BValue(NamedTuple):
    value: float
    error: float
    """One standard error."""
    events: int


class McOverTime(NamedTuple):
    """For each window of consecutive events: the times of its first and last, and its Mc."""

    start: np.ndarray
    end: np.ndarray
    mc: NDArray[np.float64]


def round_magnitudes(magnitude: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """Round half up to multiples of `step`; a step of 0 means continuous magnitudes."""
    if step == 0:
        return magnitude
    # The small shift puts 3.45, which binary stores just below its decimal value, on the upper side.
    return np.round(np.floor(magnitude / step + 0.5 + 1e-7) * step, 9)


def detect_step(magnitude: NDArray[np.float64]) -> float:
    """The coarsest grid that nearly all magnitudes lie on, or 0 if they are continuous.

    It is 0.1, 0.01 or 0.001 by the decimals written; or 0.05, 0.2, 0.25, 0.5 or 1 if so many magnitudes lie on
    that grid that it cannot be chance.
    """
    known = magnitude[np.isfinite(magnitude)]
    step = next((each for each in (0.1, 0.01, 0.001) if _lie_on_grid(known, each)), 0.0)
    measured = known[~_placeholders(known)]
    if not step or len(np.unique(measured)) < 3:
        return step
    origin = 0.0
    middle = np.quantile(measured, 0.5, method="nearest")
    for coarse in _COARSE_STEPS:
        # Steps of 0.2 may fall on the odd tenths.
        start = 0.0 if coarse < 0.2 or _lie_on_grid(measured, coarse) else middle
        if _lie_on_grid(measured - start, coarse) and _is_beyond_chance(len(measured), step, coarse):
            step, origin = coarse, start
    if origin:
        shift = round_magnitudes(np.array(origin), step) - origin
        warn(
            f"The magnitudes are {step:g} apart, but are not multiples of {step:g}, so rounding moves each by "
            f"{shift:+.3g}: {origin:g} counts as {origin + shift:g}. That leaves the b-value right. Read thresholds "
            "and forecast magnitudes on the moved scale."
        )
    return step


def _lie_on_grid(magnitude: NDArray[np.float64], step: float) -> bool:
    off_grid = np.abs(magnitude - round_magnitudes(magnitude, step)) > _TINY
    return bool(off_grid.sum() <= 0.02 * len(magnitude))


def _is_beyond_chance(count: int, fine: float, coarse: float) -> bool:
    """Whether so many magnitudes of the fine step, with b = 1, would hardly ever all fall on the coarse grid."""
    if coarse <= fine or abs(coarse / fine - round(coarse / fine)) > _TINY:
        return False
    share_on_grid = (1 - 10**-fine) / (1 - 10**-coarse)
    return share_on_grid**count < 1e-3


def b_value(magnitude: NDArray[np.float64], mc: float, step: float) -> BValue:
    """The maximum-likelihood b of binned magnitudes (Tinti and Mulargia), with the error of Shi and Bolt."""
    rounded = round_magnitudes(magnitude[np.isfinite(magnitude)], step)
    return _b_of_excess(rounded[rounded >= mc - _TINY] - on_grid(mc, step), step)


def b_positive(magnitude: NDArray[np.float64], mc: float, step: float, *, least: float = 0.2) -> BValue:
    """Van der Elst's b, from rises of at least `least` between successive events, given oldest first.

    Small events missed after a large one hardly bias it.
    """
    rounded = round_magnitudes(magnitude[np.isfinite(magnitude)], step)
    rises, least = np.diff(rounded[rounded >= mc - _TINY]), on_grid(least, step)
    return _b_of_excess(rises[rises >= least - _TINY] - least, step)


def mc_max_curvature(magnitude: NDArray[np.float64], step: float) -> float:
    """The fullest bin of width 0.1, or of a coarser step. The customary correction of +0.2 is not added."""
    ordered = _measured(magnitude, step)
    thresholds, counts = _bins(ordered, step)
    return float(thresholds[np.argmax(counts)]) if len(ordered) else math.nan


def mc_b_stability(magnitude: NDArray[np.float64], step: float) -> float:
    """The lowest threshold whose b is within its error of the mean b over the next half unit, or NaN."""
    ordered = _measured(magnitude, step)
    return next((float(mc) for mc in _bins(ordered, step)[0] if _is_stable(ordered, mc, step)), math.nan)


def estimate_mc(magnitude: NDArray[np.float64], step: float | None = None) -> float:
    """A threshold to fit above, for a catalog of any size. NaN if there are no magnitudes.

    It is the lowest threshold, from the peak of the histogram up, at which b is stable and the counts
    follow Gutenberg-Richter. So a catalog cut above its completeness keeps all its events.
    """
    step = detect_step(magnitude) if step is None else step
    ordered = _measured(magnitude, step)
    if not len(ordered):
        return math.nan
    thresholds, counts = _bins(ordered, step)
    left = len(ordered) - np.searchsorted(ordered, thresholds - _TINY)
    highest = max(int(np.sum(left >= MIN_EVENTS)) - 1, 0)
    # The first bin that is as full as the fullest, but for counting noise.
    peak = min(int(np.argmax(counts.max() - counts <= 1.5 * np.sqrt(counts.max() + counts))), highest)
    for index in range(peak, min(peak + 20, highest) + 1):
        mc = float(thresholds[index])
        stable = left[index] < 200 or _is_stable(ordered, mc, step, errors=2)
        if stable and _is_full(ordered, mc, step) and _is_exponential(ordered, mc, step):
            # Where detection fades gradually, tests pass a little before it is complete.
            return float(thresholds[min(index + 1, highest)]) if index and left[index] < 5000 else mc
    return float(thresholds[min(peak + 2, highest)] if peak else thresholds[0])


def mc_over_time(
    time: np.ndarray, magnitude: NDArray[np.float64], step: float | None = None, *, windows: int = 20
) -> McOverTime:
    """`estimate_mc` in up to `windows` equal runs of at least 100 events, given oldest first."""
    step = detect_step(magnitude) if step is None else step
    runs = equal_runs(magnitude, most=windows)
    mc = np.array([estimate_mc(magnitude[run], step) for run in runs])
    return McOverTime(time[[run[0] for run in runs]], time[[run[-1] for run in runs]], mc)


def equal_runs(magnitude: NDArray[np.float64], *, fewest: int = 100, most: int = 20) -> list[NDArray[np.intp]]:
    """The rows of the measured magnitudes, in up to `most` runs of at least `fewest`, or else in one."""
    rows = np.flatnonzero(is_measured(magnitude))
    return np.array_split(rows, np.clip(len(rows) // fewest, 1, most)) if len(rows) else []


def is_measured(magnitude: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.isfinite(magnitude) & ~_placeholders(magnitude)


def settled_count(magnitude: NDArray[np.float64]) -> int:
    """How many of a file's first events to judge its completeness by, so that the verdict holds as it grows.

    The count moves only when the file has doubled, or when its magnitudes have clearly changed since the last move.
    """
    total = len(magnitude)
    if total < _FIRST_SETTLED:
        return total
    settled = round(_FIRST_SETTLED * 2 ** math.floor(math.log2(total / _FIRST_SETTLED)))
    for count in [settled * (_LOOKS + look) // _LOOKS for look in range(1, _LOOKS)]:
        before, latest = magnitude[settled // 2 : settled], magnitude[max(settled, count - count // 6) : count]
        if count <= total and _clearly_differ(before, latest):
            settled = count
    return settled


def down_to_the_cut(mc: float, magnitude: NDArray[np.float64]) -> float:
    """A part of a file may by chance lack the very least of its magnitudes. That is no reason to leave them out."""
    least = math.floor(1000 * magnitude.min() + _TINY) / 1000
    return least if least < mc < least + _BIN - _TINY else mc


def _clearly_differ(one: NDArray[np.float64], other: NDArray[np.float64]) -> bool:
    """A change of completeness moves the mean magnitude by about as much."""
    if min(len(one), len(other)) < _FEWEST_COMPARED:
        return False
    error = math.sqrt(one.var() / len(one) + other.var() / len(other))
    return bool(abs(one.mean() - other.mean()) > max(_CLEAR_CHANGE, _BEYOND_CHANCE * error))


def on_grid(threshold: float, step: float) -> float:
    """The least magnitude that a catalog with this step can list at or above a threshold."""
    return round(math.ceil(threshold / step - _TINY) * step, 9) if step else threshold


def _b_of_excess(excess: NDArray[np.float64], step: float) -> BValue:
    count = len(excess)
    if count < 2 or (mean := float(excess.mean())) < _TINY:
        return BValue(math.nan, math.nan, count)
    beta = math.log1p(step / mean) / step if step else 1 / mean
    # The error of the mean times |d beta / d mean|, which tends to Shi and Bolt's beta^2 as the step shrinks.
    error = float(excess.std(ddof=1)) / math.sqrt(count) / (mean * (mean + step))
    return BValue(beta / math.log(10), error / math.log(10), count)


def _placeholders(magnitude: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Many catalogs write 0, -1 or the like for a magnitude that was not measured: a spike with little around it."""
    found = np.zeros(len(magnitude), bool)
    for mark in {0.0, math.floor(np.nanmin(magnitude, initial=0.0))}:
        is_mark, is_near = magnitude == mark, np.abs(magnitude - mark) <= 0.5
        if is_mark.sum() > 2 * np.sum(is_near & ~is_mark) and np.any(magnitude > mark + 0.5):
            found |= is_mark
    return found


def _measured(magnitude: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    return np.sort(round_magnitudes(magnitude[is_measured(magnitude)], step))


def _bins(ordered: NDArray[np.float64], step: float) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The lowest magnitude and the round thresholds above it, and the events within one bin of each."""
    if not len(ordered):
        return np.empty(0), np.empty(0, np.intp)
    width = max(_BIN, step)
    lowest = ordered[0] if step else math.floor(ordered[0] * 100 + _TINY) / 100
    above = np.arange(math.floor(lowest / width + _TINY) + 1, ordered[-1] / width + _TINY) * width
    thresholds = np.round(np.append(lowest, above), 9)
    first, beyond = (np.searchsorted(ordered, edges - _TINY) for edges in (thresholds, thresholds + width))
    return thresholds.astype(np.float64), beyond - first


def _b_above(ordered: NDArray[np.float64], mc: float, step: float) -> BValue:
    return _b_of_excess(ordered[np.searchsorted(ordered, mc - _TINY) :] - on_grid(mc, step), step)


def _is_stable(ordered: NDArray[np.float64], mc: float, step: float, errors: float = 1) -> bool:
    width = max(_BIN, step)
    thresholds = mc + width * np.arange(max(round(0.5 / width), 2))
    first, *higher = (_b_above(ordered, threshold, step) for threshold in thresholds)
    mean = np.mean([first.value, *(b.value for b in higher)])
    # Real catalogs follow the law to a few percent only, which a large one would otherwise always reject.
    return first.events >= MIN_EVENTS and abs(mean - first.value) <= max(errors * first.error, 0.03 * first.value)


def _is_exponential(ordered: NDArray[np.float64], mc: float, step: float) -> bool:
    """A Kolmogorov-Smirnov test at the edges of bins, with a floor on the distance as in `_is_stable`."""
    b, excess = _b_above(ordered, mc, step), max(_BIN, step) * np.arange(1, 30)
    if math.isnan(b.value):
        return True
    share = (len(ordered) - np.searchsorted(ordered, mc + excess - _TINY)) / b.events
    return bool(np.abs(share - 10 ** (-b.value * excess)).max() <= max(1.2 / math.sqrt(b.events), 0.03))


def _is_full(ordered: NDArray[np.float64], mc: float, step: float) -> bool:
    """Whether the lowest two bins lack no more events than chance explains, given the b above them."""
    span = 2 * max(_BIN, step)
    events = len(ordered) - int(np.searchsorted(ordered, mc - _TINY))
    upper = _b_above(ordered, mc + span, step)
    if math.isnan(upper.value):
        return True
    share = 10 ** (-upper.value * span)
    variance = share * (1 - share) / events + (share * math.log(10) * span * upper.error) ** 2
    return upper.events / events - share <= max(2 * math.sqrt(variance), 0.02)
