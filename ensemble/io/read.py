"""Read a catalog from whatever holds one. The format is told from the content, never from the name."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Literal

import pyarrow as pa
from pydantic import ValidationError

from ensemble.catalog.catalog import COLUMNS, Catalog, TimeUnit
from ensemble.errors import InputError
from ensemble.io.events import read_events
from ensemble.io.formats import (
    frames,
    geojson,
    headerless,
    hypo71,
    hypodd,
    hypoinverse,
    isf,
    jma,
    ndk,
    nordic,
    quakeml,
    scsn,
    spreadsheets,
)
from ensemble.io.merge import merge, time_order
from ensemble.io.names import role_of
from ensemble.io.options import ReadOptions
from ensemble.io.raw import RawTable
from ensemble.io.source import check_lines, marked_encoding, read_blocks, to_utf8
from ensemble.io.table import split_table

_RECORD_FORMATS = (
    (ndk.SIGNATURE, ndk.read_ndk),
    (jma.SIGNATURE, jma.read_jma),
)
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
) -> Catalog:
    """Read earthquakes from a file, a table or another library's catalog.

    Parameters
    ----------
    source
        A path, a DataFrame, an ObsPy or pyCSEP catalog, a `Catalog`, or a list of these to merge.
    time_unit
        "days" or "years", if times are plain numbers and not dates.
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
    tables = [_table(each, options) for each in sources]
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
    return catalog.take(time_order(catalog))


def _table(source: object, options: ReadOptions) -> RawTable:
    if isinstance(source, str | os.PathLike):
        if re.match(r"https?:/", str(source)):
            raise InputError(f"{source}: is an address, not a file. Download it first, or use `ensemble fetch`.")
        return to_table(read_blocks(Path(os.path.expanduser(source))), str(source), options.columns)
    if isinstance(source, Catalog):
        columns = {name: getattr(source, name) for name in COLUMNS} | dict(source.extra)
        arrays = {name: pa.array(column) for name, column in columns.items()}
        return replace(frames.from_arrow(arrays, "Catalog", "Catalog"), in_utc=True)
    return frames.from_object(source)


def to_table(blocks: Iterator[bytes], name: str, columns: Mapping[str, str] | None = None) -> RawTable:
    """The events in a stream of bytes as a table, in the file's own order and with nothing left out."""
    role = partial(role_of, columns=columns)
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if head.startswith(b"PAR1"):
        return frames.read_parquet(b"".join(blocks), name)
    if read_workbook := spreadsheets.find_reader(head):
        return read_workbook(b"".join(blocks), name, role)
    start = head[:65536].decode(marked_encoding(head) or "utf-8", "replace").lstrip()
    if re.match(r"<(!doctype html|html|meta|table)", start, re.I) and "<pre" not in start.lower():
        return spreadsheets.read_html(b"".join(blocks), name, role)
    if quakeml.is_xml(start):
        return quakeml.read_quakeml(blocks, name)
    return _text_table(to_utf8(b"".join(blocks), role), name, columns)


def _text_table(data: bytes, name: str, columns: Mapping[str, str] | None) -> RawTable:
    if not data or data.isspace():
        raise InputError(f"{name}: is empty. Download or export it again.")
    if geojson.is_json(data):
        return geojson.read_json(data, name)
    check_lines(data, name)
    names_the_time = bool({"time", "date", "year"} & set(columns or {}))
    for signature, read in _RECORD_FORMATS if names_the_time else _RECORD_FORMATS + _PROGRAM_FORMATS:
        if signature.search(data[:_SIGNATURE_BYTES]):
            return read(data, name)
    table = split_table(data, name, partial(role_of, columns=columns))
    return table if names_the_time else headerless.name_by_position(table)
