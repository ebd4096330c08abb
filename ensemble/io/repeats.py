"""Tell when two rows are one event: within a file, and across files."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.catalog.messages import and_more, warn
from ensemble.catalog.observations import DAYS_PER
from ensemble.catalog.region import distances
from ensemble.io.dates import parse_dates
from ensemble.io.event_types import UNCLASSIFIED
from ensemble.io.events import TableEvents
from ensemble.io.raw import Column, Rows
from ensemble.io.values import Floats, Mask, parse_numbers, to_mask

SAME_ID_SECONDS, SAME_ID_KM = 60, 200
"""Rows of one id further apart than this are different events: some files number each year from 1."""
SAME_EVENT_SECONDS, SAME_EVENT_KM, SAME_EVENT_MAGNITUDE = 5, 50, 0.7
"""How far two solutions for one event may disagree."""
_MAX_CANDIDATES, _NEIGHBOURS = 20, 10


class _Gaps(NamedTuple):
    """Between the events of pairs; 0 where one of the two lacks the value."""

    seconds: Floats
    km: Floats
    magnitude: Floats

    def relative(self) -> Floats:
        """One row for each kind of gap, which is 1 at the limit for one event."""
        limits = SAME_EVENT_SECONDS, SAME_EVENT_KM, SAME_EVENT_MAGNITUDE
        return np.array([gap / limit for gap, limit in zip(self, limits, strict=True)])

    def are_small(self) -> Mask:
        return np.all(self.relative() <= 1 + 1e-9, axis=0)


def _gaps(a: Catalog, b: Catalog) -> _Gaps:
    km = distances(a.longitude, a.latitude, b.longitude, b.latitude)
    magnitude = np.abs(a.magnitude - b.magnitude)
    return _Gaps(np.abs(_seconds(a) - _seconds(b)), np.nan_to_num(km), np.nan_to_num(magnitude))


def _seconds(catalog: Catalog) -> Floats:
    if catalog.time_unit:
        return np.clip(catalog.time, -1e290, 1e290) * (DAYS_PER[catalog.time_unit] * 86400)
    return catalog.time.astype(np.int64) / 1e6


def _is_to_the_second(catalog: Catalog) -> Mask:
    if catalog.time_unit:
        return catalog.time % 1 != 0
    has_seconds = catalog.time.astype(np.int64) % 60_000_000 != 0
    # By its neighbours, since a catalog may begin with events known only to the hour or the day.
    counts, rows = np.append(0, np.cumsum(has_seconds)), np.arange(len(catalog))
    first, beyond = np.maximum(rows - _NEIGHBOURS, 0), np.minimum(rows + _NEIGHBOURS + 1, len(catalog))
    return has_seconds | (counts[beyond] - counts[first] > 0.25 * (beyond - first))


def _is_id(ids: pa.StringArray) -> Mask:
    return ~to_mask(pc.match_substring_regex(ids, r"(?i)^(|0|-1|-+|nan?|n/a|none|null)$"))


def repeated_rows(events: TableEvents) -> Mask:
    """The events that equal the one before them in every value. The events are in time order."""
    catalog = events.catalog
    same = np.ones(len(catalog) - 1, bool)
    for column in (*(getattr(catalog, name) for name in COLUMNS), *catalog.extra.values()):
        is_nan = column != column
        same &= (column[1:] == column[:-1]) | (is_nan[1:] & is_nan[:-1])
    same = np.append(False, same)
    if not same.any():
        return same
    # Two events known only to the minute, or without a place, can be alike in all that is written down.
    distinctive = _is_to_the_second(catalog) & np.isfinite(catalog.latitude)
    if not catalog.time_unit:
        distinctive |= catalog.time.astype(np.int64) % 1_000_000 != 0
        rows = np.flatnonzero(same & (catalog.time.astype(np.int64) % 60_000_000 == 0))
        distinctive[rows] &= to_mask(pc.equal(events.text("id", rows), events.text("id", rows - 1)))
    return same & distinctive


def superseded(events: TableEvents) -> Mask:
    """All but the last revised of the rows that are one event under one id. The events are in time order."""
    catalog = events.catalog
    dropped = np.zeros(len(catalog), bool)
    rows, group = _sharing_an_id(events)
    if not len(rows):
        return dropped
    revision = _revisions(events, rows)
    order = np.lexsort((rows, np.isnan(catalog.magnitude[rows]), events.deleted()[rows], -revision, group))
    rows, group, revision = rows[order], group[order], revision[order]
    is_precise = _is_to_the_second(catalog)
    different: list[int] = []
    # Each pass keeps the best row of every group, and drops the rows that are versions of it.
    for _ in range(_MAX_CANDIDATES):
        best = np.searchsorted(group, group)
        is_best = best == np.arange(len(rows))
        gaps = _gaps(catalog.take(rows), catalog.take(rows[best]))
        is_revised = (revision < revision[best]) & (gaps.km <= SAME_ID_KM)
        # A date alone does not identify an event, and ids are often made from it.
        is_alike = np.where(is_precise[rows], gaps.are_small(), np.all(gaps.relative() < 1e-6, axis=0))
        dropped[rows] = ~is_best & (is_revised | is_alike)
        left = ~is_best & ~dropped[rows]
        rows, group, revision = rows[left], group[left], revision[left]
        different = different or rows.tolist()
        if not len(rows):
            break
    if different:
        first = different[0]
        warn(
            f"{events.table.place(events.rows[first])}: has the id {events.text('id', np.array([first]))[0].as_py()!r}"
            f" of another event, from which it differs in time, place or magnitude{and_more(len(different))}. "
            "Both are kept. If they are one event, remove one row."
        )
    return dropped


def _sharing_an_id(events: TableEvents) -> tuple[Rows, Rows]:
    """The events that have the id of another near in time, and a number for each such group."""
    none = np.empty(0, np.intp)
    seconds = _seconds(events.catalog)
    near = np.diff(seconds) <= SAME_ID_SECONDS
    rows = np.flatnonzero(np.append(near, False) | np.append(False, near))
    labels = events.text("id", rows).dictionary_encode()
    if len(labels.dictionary) == len(rows):
        return none, none
    codes = labels.indices.to_numpy()
    shared = ((np.bincount(codes) > 1) & _is_id(labels.dictionary))[codes]
    if not shared.any():
        return none, none
    # A value that stands on many events far apart labels something else, such as a catalog or a cluster.
    ids = events.text("id")
    is_id = _is_id(ids)
    if 3 * pc.count_distinct(ids.filter(is_id)).as_py() < len(np.unique(seconds[is_id])):
        return none, none
    order = np.argsort(codes[shared], kind="stable")
    rows, codes = rows[shared][order], codes[shared][order]
    starts_group = (np.diff(codes) != 0) | (np.diff(seconds[rows]) > SAME_ID_SECONDS)
    return rows, np.cumsum(np.append(False, starts_group))


def _revisions(events: TableEvents, rows: Rows) -> Floats:
    """When each row was last updated, as a number that grows with time; NaN if it does not say."""
    text = events.text("updated", rows)
    updated = parse_dates(text, "dmy", str).values
    return np.where(np.isnat(updated), parse_numbers(text)[0], updated.astype(np.int64))


def also_in(later: TableEvents, earlier: TableEvents) -> Mask:
    """Pair events one to one: by id, and then the closest in time, place and size first."""
    ours, theirs = later.catalog, earlier.catalog
    found = np.zeros(len(ours), bool)
    if not len(ours) or not len(theirs):
        return found
    our_times, their_times = _seconds(ours), _seconds(theirs)
    if our_times[0] > their_times[-1] + SAME_ID_SECONDS or their_times[0] > our_times[-1] + SAME_ID_SECONDS:
        return found
    ids = later.text("id")
    partner = pc.index_in(ids, earlier.text("id")).fill_null(-1).to_numpy()
    by_id = _gaps(ours, theirs.take(partner))
    found = (partner >= 0) & _is_id(ids) & (by_id.seconds <= SAME_ID_SECONDS) & (by_id.km <= SAME_ID_KM)
    taken = np.zeros(len(theirs), bool)
    taken[partner[found]] = True
    return _paired(ours, theirs, found, taken)


def unclassified_repeats(catalog: Catalog, types: Column) -> Mask:
    """The events of the type `UNCLASSIFIED` that are a second solution of another. The events are in time order."""
    repeats = np.array(pc.equal(types, UNCLASSIFIED))
    if repeats.any() and not repeats.all():
        ours, theirs = catalog.take(repeats), catalog.take(~repeats)
        repeats[repeats] = _paired(ours, theirs, np.zeros(len(ours), bool), np.zeros(len(theirs), bool))
        return repeats
    return np.zeros(len(catalog), bool)


def _paired(ours: Catalog, theirs: Catalog, found: Mask, taken: Mask) -> Mask:
    """Which of ours have a partner. Those that are `found` and `taken` have theirs already."""
    our_times, their_times = _seconds(ours), _seconds(theirs)
    first = np.searchsorted(their_times, our_times - SAME_EVENT_SECONDS)
    beyond = np.searchsorted(their_times, our_times + SAME_EVENT_SECONDS, "right")
    counts = np.where(found, 0, np.minimum(beyond - first, _MAX_CANDIDATES))
    our_rows = np.repeat(np.arange(len(ours)), counts)
    nth_candidate = np.arange(len(our_rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    their_rows = first[our_rows] + nth_candidate
    gaps = _gaps(ours.take(our_rows), theirs.take(their_rows))
    close = np.flatnonzero(gaps.are_small())
    close = close[np.argsort(gaps.relative().sum(axis=0)[close], kind="stable")]
    for one, other in zip(our_rows[close].tolist(), their_rows[close].tolist(), strict=True):
        if not found[one] and not taken[other]:
            found[one] = taken[other] = True
    return found
