"""Join files, and put events in an order that does not depend on the order of rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.errors import InputError
from ensemble.io import repeats
from ensemble.io.events import TableEvents
from ensemble.io.raw import Rows


def merge(sources: Sequence[TableEvents]) -> Catalog:
    """One catalog, oldest first, without repeated and deleted events. Where sources overlap, the earlier wins."""
    parts = [cleaned(events) for events in sources]
    for part in parts:
        if (part.catalog.time_unit, part.catalog.origin) != (parts[0].catalog.time_unit, parts[0].catalog.origin):
            raise InputError(
                f"{part.table.source}: counts its times or places in another way than {parts[0].table.source}. Set "
                "time_unit if both have plain numbers, and origin if one has local coordinates."
            )
    for index in range(1, len(parts)):
        for earlier in parts[:index]:
            parts[index] = parts[index].without(repeats.also_in(parts[index], earlier), "also in an earlier file")
    if len(parts) == 1:
        return parts[0].catalog
    skipped: dict[str, tuple[str, ...]] = {}
    for part in parts:
        for reason, places in part.catalog.skipped.items():
            skipped[reason] = (*skipped.get(reason, ()), *(f"{part.table.source}, {at}" for at in places))
    notes = tuple(f"{part.table.source}: {note}" for part in parts for note in part.catalog.notes)
    return replace(concatenate([part.catalog for part in parts]), skipped=skipped, notes=notes)


def cleaned(events: TableEvents) -> TableEvents:
    """Of one source: in time order, without repeated and deleted events."""
    order = time_order(events.catalog)
    events = replace(events, catalog=events.catalog.take(order), rows=events.rows[order])
    if "id" in events.roles and len(order) > 1:
        events = events.without(repeats.superseded(events), "repeated id")
    events = events.without(events.deleted(), "deleted")
    if len(events.rows) > 1:
        events = events.without(repeats.repeated_rows(events), "repeated row")
    if "type" in events.roles:
        events = events.without(repeats.unclassified_repeats(events.catalog, events.text("type")), "repeated event")
    return events


def concatenate(catalogs: Sequence[Catalog]) -> Catalog:
    time, longitude, latitude, depth, magnitude = (
        np.concatenate([getattr(each, name) for each in catalogs]) for name in COLUMNS
    )
    extra = {name: np.concatenate([each.extra[name] for each in catalogs]) for name in catalogs[0].extra}
    joined = Catalog(
        time, longitude, latitude, depth, magnitude, catalogs[0].time_unit, extra, origin=catalogs[0].origin
    )
    return joined.take(time_order(joined))


def time_order(catalog: Catalog) -> Rows:
    """Oldest first; at tied times the larger event first, then by place and the further columns."""
    order = np.argsort(catalog.time, kind="stable")
    ordered = catalog.time[order]
    tied = np.flatnonzero(ordered[1:] == ordered[:-1])
    if len(tied):
        tied = np.union1d(tied, tied + 1)
        events = catalog.take(order[tied])
        keys = (*events.extra.values(), events.depth, events.latitude, events.longitude, -events.magnitude, events.time)
        order[tied] = order[tied][np.lexsort(keys)]
    return order
