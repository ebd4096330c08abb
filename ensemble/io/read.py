"""Read a catalog from whatever holds one. The format is told from the content, never from the name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

from pydantic import ValidationError

from ensemble.catalog.catalog import Catalog, TimeUnit
from ensemble.errors import InputError
from ensemble.io.events import read_events
from ensemble.io.formats import headerless, hypo71, hypodd, hypoinverse, isf, jma, ndk, nordic, scsn
from ensemble.io.layout import RoleOf
from ensemble.io.merge import merge, time_order
from ensemble.io.names import with_given
from ensemble.io.opening import open_table, table_of
from ensemble.io.options import ReadOptions
from ensemble.io.raw import RawTable
from ensemble.io.source import check_lines
from ensemble.io.table import split_table

_RECORD_FORMATS = (ndk.SIGNATURE, ndk.read_ndk), (jma.SIGNATURE, jma.read_jma)
_PROGRAM_FORMATS = (
    (isf.SIGNATURE, isf.read_isf),
    (nordic.SIGNATURE, nordic.read_nordic),
    (hypodd.SIGNATURE, hypodd.read_phases),
    (hypo71.SIGNATURE, hypo71.read_hypo71),
    (hypoinverse.SIGNATURE, hypoinverse.read_hypoinverse),
    (hypoinverse.READABLE_SIGNATURE, hypoinverse.read_readable),
    (scsn.SIGNATURE, scsn.read_scsn),
)
"""These can also be read as tables separated by spaces, and are if the user names the time's columns."""
_EHDF = re.compile(rb"GS  [12]\d{7}[ \d]{13}[NS][ \d]{6}[EW]")
_SIGNATURE_BYTES = 16384


def read_catalog(
    source: object,
    *,
    time_unit: TimeUnit | None = None,
    columns: Mapping[str, str] | None = None,
    extra: Sequence[str] = (),
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    swap_coordinates: bool | None = None,
    keep_non_earthquakes: bool = False,
    time_zone: str | None = None,
    origin: Sequence[float] | None = None,
) -> Catalog:
    """Read earthquakes from a file, a table or another library's catalog.

    Parameters
    ----------
    source
        A path, a DataFrame, an ObsPy or pyCSEP catalog, a `Catalog`, or a list of these to merge.
    time_unit
        "seconds", "minutes", "hours", "days" or "years", if times are plain numbers and not dates. By default it is
        the unit that their header names; if that is another, they are converted.
    columns
        Our name for a column to the file's name for it, or to its position counted from 1.
    extra
        The names of further columns to keep.
    date_order
        How to read dates such as 01/02/2024 when no row decides.
    swap_coordinates
        Whether latitude and longitude stand in each other's place.
    keep_non_earthquakes
        Keep quarry blasts, explosions and the like.
    time_zone
        The zone of the times that name none, such as "Asia/Shanghai" or "+08:00". By default they are UTC.
    origin
        The longitude and latitude from which local coordinates such as "X (m)" and "Y (m)" count. By default (0, 0).

    Returns
    -------
    Catalog
        The events, oldest first, in UTC, degrees and km.

    Examples
    --------
    >>> import pandas as pd
    >>> events = pd.DataFrame({"time": ["2008-05-12 14:28:04"], "mag": [8.0]})
    >>> print(read_catalog(events, time_zone="Asia/Shanghai").time[0])
    2008-05-12T06:28:04.000000
    """
    extra = [extra] if isinstance(extra, str) else extra
    try:
        options = ReadOptions(
            time_unit=time_unit,
            columns={role: str(name) for role, name in columns.items()} if isinstance(columns, Mapping) else columns,
            date_order=date_order,
            swap_coordinates=swap_coordinates,
            keep_non_earthquakes=keep_non_earthquakes,
            time_zone=time_zone,
            origin=origin,
        )
    except ValidationError as error:
        first = error.errors()[0]
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{first['loc'][0]} = {first['input']!r}: {cause}.") from None
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of catalogs is empty. Name at least one file.")
    if len(sources) == 1 and isinstance(sources[0], Catalog):
        return _checked(sources[0], options, extra)
    role, split = with_given(options.columns), partial(_split, options.columns or {})
    tables = [open_table(each, role, split) for each in sources]
    # Of several files, such as one a month, some may be empty.
    filled = [table for table in tables if len(table) or table.misshapen]
    catalog = merge([read_events(table, options, extra) for table in filled or tables])
    empty = [f"{table.source}: holds no events" for table in tables if not len(table)]
    return replace(catalog, notes=(*catalog.notes, *empty))


def _checked(catalog: Catalog, options: ReadOptions, extra: Sequence[str]) -> Catalog:
    if options.time_unit not in (None, catalog.time_unit):
        raise InputError(f"The catalog's times are {catalog.time_unit or 'dates'}. Remove time_unit.")
    for name in extra:
        if name not in catalog.extra:
            raise InputError(f"The catalog has no column {name!r}. Read it with extra=[{name!r}].")
    if catalog.origin and options.origin not in (None, catalog.origin):
        raise InputError(f"The catalog's places count from {catalog.origin}. Read it again with the other origin.")
    return replace(catalog, origin=catalog.origin or options.origin).take(time_order(catalog))


def to_table(blocks: Iterator[bytes], name: str, columns: Mapping[str, str] | None = None) -> RawTable:
    """The events in a stream of bytes as a table, in the file's own order and with nothing left out."""
    return table_of(blocks, name, with_given(columns), partial(_split, columns or {}))


def _split(columns: Mapping[str, str], data: bytes, name: str, role_of: RoleOf) -> RawTable:
    check_lines(data, name)
    names_the_time = bool({"time", "date", "year"} & set(columns))
    for signature, read in _RECORD_FORMATS if names_the_time else _RECORD_FORMATS + _PROGRAM_FORMATS:
        if signature.search(data[:_SIGNATURE_BYTES]):
            return read(data, name)
    if _EHDF.match(data):
        raise InputError(
            f"{name}: is in the NEIC's format EHDF, which neither we nor ObsPy read. Use `ensemble fetch usgs`."
        )
    table = split_table(data, name, role_of)
    return table if names_the_time else headerless.name_by_position(table)
