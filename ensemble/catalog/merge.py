"""Drop repeated events, join files, and put events in an order that does not depend on the order of rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.catalog.dates import parse_dates
from ensemble.catalog.events import Events
from ensemble.catalog.observations import DAYS_PER
from ensemble.catalog.region import distances
from ensemble.catalog.values import Floats, Mask, parse_numbers, to_mask

SAME_ID_SECONDS = 60
"""Rows of one id further apart than this are different events: some files number each year from 1."""
SAME_EVENT_SECONDS, SAME_EVENT_KM, SAME_EVENT_MAGNITUDE = 5, 50, 0.7
"""How far two files may disagree on one event."""
_MAX_CANDIDATES = 20


def merge(sources: Sequence[Events]) -> Catalog:
    """One catalog, oldest first. Where sources overlap, the earlier source wins."""
    parts = [_without_repeats(events) for events in sources]
    for index in range(1, len(parts)):
        for earlier in parts[:index]:
            parts[index] = parts[index].without(_also_in(parts[index], earlier), "also in an earlier file")
    if len(parts) == 1:
        return parts[0].catalog
    skipped: dict[str, tuple[str, ...]] = {}
    for part in parts:
        for reason, places in part.catalog.skipped.items():
            skipped[reason] = (*skipped.get(reason, ()), *(f"{part.table.source}, {at}" for at in places))
    notes = tuple(f"{part.table.source}: {note}" for part in parts for note in part.catalog.notes)
    return replace(concatenate([part.catalog for part in parts]), skipped=skipped, notes=notes)


def concatenate(catalogs: Sequence[Catalog]) -> Catalog:
    columns: dict[str, Any] = {n: np.concatenate([getattr(c, n) for c in catalogs]) for n in COLUMNS}
    extra = {name: np.concatenate([c.extra[name] for c in catalogs]) for name in catalogs[0].extra}
    joined = Catalog(**columns, time_unit=catalogs[0].time_unit, extra=extra)
    return joined.take(time_order(joined))


def time_order(catalog: Catalog) -> NDArray[np.intp]:
    """Oldest first; at tied times the larger event first, then by place and the further columns."""
    order = np.argsort(catalog.time, kind="stable")
    tied = np.flatnonzero(catalog.time[order[1:]] == catalog.time[order[:-1]])
    if len(tied):
        tied = np.union1d(tied, tied + 1)
        c = catalog.take(order[tied])
        keys = (*c.extra.values(), c.depth, c.latitude, c.longitude, -c.magnitude, c.time)
        order[tied] = order[tied][np.lexsort(keys)]
    return order


def _seconds(catalog: Catalog) -> Floats:
    if catalog.time_unit:
        return catalog.time * (DAYS_PER[catalog.time_unit] * 86400)
    return catalog.time.astype(np.int64) / 1e6


def _without_repeats(events: Events) -> Events:
    order = time_order(events.catalog)
    events = replace(events, catalog=events.catalog.take(order), rows=events.rows[order])
    if len(order) < 2:
        return events
    if "id" in events.roles:
        events = events.without(_superseded(events), "repeated id")
    c = events.catalog
    same = np.ones(len(c) - 1, bool)
    for column in (*(getattr(c, name) for name in COLUMNS), *c.extra.values()):
        same &= (column[1:] == column[:-1]) | ((column[1:] != column[1:]) & (column[:-1] != column[:-1]))
    if not same.any():
        return events
    # Two events known only to the minute, or without a place, can be alike in all that is written down.
    if c.time_unit:
        distinctive = (c.time % 1 != 0) & np.isfinite(c.latitude)
    else:
        ticks = c.time.astype(np.int64)
        to_the_second = ticks % 60_000_000 != 0
        to_the_second |= to_the_second.mean() > 0.25
        distinctive = (to_the_second & np.isfinite(c.latitude)) | (ticks % 1_000_000 != 0)
    return events.without(np.append(False, same) & distinctive, "repeated row")


def _superseded(events: Events) -> Mask:
    """All but the last revised of the rows that share an id. The events are in time order."""
    seconds, dropped = _seconds(events.catalog), np.zeros(len(events.rows), bool)
    near = np.diff(seconds) <= SAME_ID_SECONDS
    rows = np.flatnonzero(np.append(near, False) | np.append(False, near))
    labels = events.text("id", rows).dictionary_encode()
    if len(labels.dictionary) == len(rows):
        return dropped
    codes = labels.indices.to_numpy()
    counts = np.bincount(codes)
    shared = ((counts > 1) & _is_id(labels.dictionary))[codes]
    if not shared.any():
        return dropped
    order = np.argsort(codes[shared], kind="stable")
    rows, codes = rows[shared][order], codes[shared][order]
    first = np.append(True, (np.diff(codes) != 0) | (np.diff(seconds[rows]) > SAME_ID_SECONDS))
    # A value that stands on many events far apart labels something else, such as a catalog or a cluster.
    ids = events.text("id")
    if 3 * pc.count_distinct(ids.filter(_is_id(ids))).as_py() < len(np.unique(seconds[_is_id(ids)])):
        return dropped
    text = events.text("updated", rows)
    revised = parse_dates(text, "dmy", str)[0]
    revision = np.where(np.isnat(revised), parse_numbers(text)[0], revised.astype(np.int64))
    group = np.cumsum(first)
    best = np.lexsort((rows, np.isnan(events.catalog.magnitude[rows]), -revision, group))
    dropped[rows[best][~first]] = True
    return dropped


def _is_id(ids: Any) -> Mask:
    return ~to_mask(pc.match_substring_regex(ids, r"(?i)^(|0|-1|-+|nan?|n/a|none|null)$"))


def _also_in(later: Events, earlier: Events) -> Mask:
    """Pair events one to one: by id, and then the closest in time, place and size first."""
    a, b = later.catalog, earlier.catalog
    found, taken = np.zeros(len(a), bool), np.zeros(len(b), bool)
    ta, tb = _seconds(a), _seconds(b)
    if not len(a) or not len(b) or ta[0] > tb[-1] + SAME_ID_SECONDS or tb[0] > ta[-1] + SAME_ID_SECONDS:
        return found
    ids = later.text("id")
    partner = pc.index_in(ids, earlier.text("id")).fill_null(-1).to_numpy()
    found = (partner >= 0) & _is_id(ids) & (np.abs(ta - tb[partner]) <= SAME_ID_SECONDS)
    taken[partner[found]] = True

    first = np.searchsorted(tb, ta - SAME_EVENT_SECONDS)
    counts = np.minimum(np.searchsorted(tb, ta + SAME_EVENT_SECONDS, "right") - first, _MAX_CANDIDATES) * ~found
    i = np.repeat(np.arange(len(a)), counts)
    j = first[i] + np.arange(len(i)) - np.repeat(np.cumsum(counts) - counts, counts)
    km = distances(a.longitude[i], a.latitude[i], b.longitude[j], b.latitude[j])
    gaps = np.nan_to_num(
        [
            np.abs(ta[i] - tb[j]) / SAME_EVENT_SECONDS,
            km / SAME_EVENT_KM,
            np.abs(a.magnitude[i] - b.magnitude[j]) / SAME_EVENT_MAGNITUDE,
        ]
    )
    close = np.flatnonzero(np.all(gaps <= 1 + 1e-9, axis=0))
    close = close[np.argsort(gaps.sum(axis=0)[close], kind="stable")]
    for one, other in zip(i[close].tolist(), j[close].tolist(), strict=True):
        if not found[one] and not taken[other]:
            found[one] = taken[other] = True
    return found
