"""Detection zones, learned from the magnitudes by recursive partitioning (Breiman et al., 1984).

A box of time and place is cut in two wherever a detection curve for each half explains its magnitudes clearly better
than one for both. All zones share one b-value. Log-likelihoods are held as integers, so no processor differs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.triggered.detection.curve import SHARP, b_value_of, recorded_share
from ensemble.models.triggered.detection.zones import COMPLETE, TIME, DetectionZones

_BIN = 0.1
_BINS = 30
"""Of magnitudes, before a last and open one. Completeness lies at the lower edge of a bin."""
_STEEPNESSES = np.array([1.25, 2.0, 4.0, SHARP])
_STRAY = 1e-3  # share of the events that is recorded even below a cut
_UNIT = 2**20  # of a log-likelihood
_PENALTY = 12 * _UNIT
"""For leaving one complete zone, and for a later change."""
_FURTHER_PENALTY = 8 * _UNIT  # for a cut, once the catalog is known to vary
_MOST_FOR_ONE = _UNIT  # of that, which one later event may bring, so that a few large ones change nothing
_FEWEST_COMPLETE = 15  # events in a zone
_TRIED_CUTS = 32  # along each axis, before the best is refined
_CHUNK = 1024  # events
_ROUNDS, _SETTLED = 6, 0.005  # of the b-value


class _Curves(NamedTuple):
    """The candidates. The first is complete."""

    first_complete: Ints
    steepness: Floats
    log_probability: Ints
    """Shaped (bin, curve)."""

    @staticmethod
    def of(width: float, b_value: float) -> "_Curves":
        first_complete = np.append(0, np.arange(1, _BINS + 1).repeat(len(_STEEPNESSES)))
        steepness = np.append(SHARP, np.tile(_STEEPNESSES, _BINS))
        edges = width * np.arange(_BINS + 1)
        shares = np.array([recorded_share(width * first_complete - edge, steepness, b_value) for edge in edges])
        beyond = exps(-b_value * LN10 * edges)[:, None] * shares
        mass = -np.diff(beyond, axis=0, append=0.0)
        probability = np.maximum(mass / beyond[0], _STRAY * mass[:, :1])
        log_probability = np.rint(_UNIT * logs(probability.ravel())).astype(np.int64)
        return _Curves(first_complete, steepness, log_probability.reshape(mass.shape))

    def fits(self, counts: Ints) -> Ints:
        """The log-likelihood of each row of counts under each curve that leaves enough events complete."""
        complete = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1][:, self.first_complete]
        held = counts.any(axis=0)
        totals = counts[:, held] @ self.log_probability[held]
        return np.where(complete >= _FEWEST_COMPLETE, totals, np.iinfo(np.int64).min // 4)


class _Cut(NamedTuple):
    log_likelihood: int
    axis: int
    at: float


def learned_zones(points: Floats, excess: Floats, step: float, axes: Sequence[int]) -> DetectionZones:
    """`points` is shaped (TIME ..., event). Boxes are cut along the `axes` alone."""
    if len(excess) < _FEWEST_COMPLETE:
        return COMPLETE
    (width, bins), b_value = _binned(excess, step), 1.0
    orders = {axis: np.argsort(points[axis], kind="stable") for axis in axes}
    for _ in range(_ROUNDS):
        zones = _partition(points, bins, orders, _Curves.of(width, b_value), width)
        height = excess - zones.complete_from[zones.locate(*points)]
        b_value, previous = b_value_of(height[height > -1e-9] + step / 2), b_value
        if abs(b_value - previous) < _SETTLED:
            break
    return replace(zones if zones.delta_mc.any() else COMPLETE, b_value=b_value)


def followed(zones: DetectionZones, points: Floats, excess: Floats, step: float) -> DetectionZones:
    """Through events that came after those from which the zones were learned.

    A zone ends just after the event with which another curve has become clearly likelier, by Page's (1954)
    cumulative sums. A new one with that curve then takes its place.
    """
    if not len(excess):
        return zones
    width, bins = _binned(excess, step)
    curves, zone_of, rows = _Curves.of(width, zones.b_value), zones.locate(*points), []
    for zone, (lower, upper, delta_mc, steepness) in enumerate(zones.rows()):
        time, own = points[TIME, zone_of == zone], bins[zone_of == zone]
        curve = int(np.argmax(np.isclose(width * curves.first_complete, delta_mc) & (curves.steepness == steepness)))
        while (change := _first_change(own, curves, curve)) is not None:
            event, curve = change
            if (now := math.nextafter(time[event], math.inf)) > lower[TIME]:
                rows.append((lower, np.append(now, upper[1:]), delta_mc, steepness))
            lower, time, own = np.append(now, lower[1:]), time[event + 1 :], own[event + 1 :]
            delta_mc, steepness = width * curves.first_complete[curve], curves.steepness[curve]
        rows.append((lower, upper, delta_mc, steepness))
    return DetectionZones.of_rows(rows, zones.b_value)


def _first_change(bins: Ints, curves: _Curves, curve: int) -> tuple[int, int] | None:
    """The event, and the curve that is then likeliest."""
    gain = (curves.log_probability - curves.log_probability[:, curve, None]).clip(max=_MOST_FOR_ONE)
    lead = np.zeros(gain.shape[1], np.int64)
    for begin in range(0, len(bins), _CHUNK):
        totals = lead + np.cumsum(gain[bins[begin : begin + _CHUNK]], axis=0)
        leads = totals - np.minimum.accumulate(totals.clip(max=0), axis=0)
        if (is_clear := leads.max(axis=1) > _PENALTY).any():
            return begin + int(is_clear.argmax()), int(leads[is_clear.argmax()].argmax())
        lead = leads[-1]
    return None


def _binned(excess: Floats, step: float) -> tuple[float, Ints]:
    """The width of the bins, and each magnitude's."""
    width = max(_BIN, step)
    return width, np.minimum(excess / width + 1e-6, _BINS).astype(np.int64)


def _partition(points: Floats, bins: Ints, orders: dict[int, Ints], curves: _Curves, width: float) -> DetectionZones:
    """`orders` has the events along each axis."""
    pending = [(COMPLETE.lower[0], COMPLETE.upper[0], orders)]
    zones: list[tuple[Floats, Floats, float, float]] = []
    while pending:
        lower, upper, orders = pending.pop()
        own = bins[next(iter(orders.values()))]
        (fits,) = curves.fits(np.bincount(own, minlength=_BINS + 1)[None])
        cut = max(_best_cut(axis, points[axis, order], bins[order], curves) for axis, order in orders.items())
        is_whole = not (zones or pending)
        if cut.log_likelihood > fits.max() + (_PENALTY if is_whole else _FURTHER_PENALTY):
            is_below, on_axis = points[cut.axis] < cut.at, np.arange(3) == cut.axis
            below, above = ({axis: each[side[each]] for axis, each in orders.items()} for side in (is_below, ~is_below))
            pending.append((np.where(on_axis, cut.at, lower), upper, above))
            pending.append((lower, np.where(on_axis, cut.at, upper), below))
            continue
        if is_whole:
            fits[1:] -= _PENALTY
        zones.append((lower, upper, width * curves.first_complete[fits.argmax()], curves.steepness[fits.argmax()]))
    return DetectionZones.of_rows(zones)


def _best_cut(axis: int, values: Floats, bins: Ints, curves: _Curves) -> _Cut:
    """The values ascend."""
    count = len(values)
    part = np.arange(count) * _TRIED_CUTS // count
    counts = np.bincount(part * (_BINS + 1) + bins, minlength=_TRIED_CUTS * (_BINS + 1)).reshape(_TRIED_CUTS, -1)
    counts = np.cumsum(counts, axis=0)
    below, above = curves.fits(counts), curves.fits(counts[-1] - counts)
    best = int(np.argmax(below.max(axis=1) + above.max(axis=1)))
    # With those two curves, every cut between distinct values is tried.
    gain = curves.log_probability[:, below[best].argmax()] - curves.log_probability[:, above[best].argmax()]
    sizes = np.flatnonzero(np.diff(values) > 0) + 1
    sizes = sizes[(sizes >= _FEWEST_COMPLETE) & (sizes <= count - _FEWEST_COMPLETE)]
    if not len(sizes):
        return _Cut(np.iinfo(np.int64).min, axis, 0.0)
    size = sizes[np.cumsum(gain[bins])[sizes - 1].argmax()]
    halves = np.array([np.bincount(half, minlength=_BINS + 1) for half in np.split(bins, [size])])
    return _Cut(int(curves.fits(halves).max(axis=1).sum()), axis, float(values[size - 1] + values[size]) / 2)
