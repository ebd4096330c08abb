"""Read a catalog from whatever holds one. The format is told from the content, never from the name."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa
from pydantic import ValidationError

from ensemble.catalog import fixed, frames
from ensemble.catalog.catalog import COLUMNS, Catalog, TimeUnit
from ensemble.catalog.events import read_events
from ensemble.catalog.geojson import read_json
from ensemble.catalog.merge import merge, time_order
from ensemble.catalog.names import role_of
from ensemble.catalog.options import ReadOptions
from ensemble.catalog.quakeml import read_quakeml
from ensemble.catalog.source import check_line_lengths, marked_encoding, read_blocks, to_utf8
from ensemble.catalog.table import Table, split_table
from ensemble.errors import InputError


def read_catalog(
    source: Any,
    *,
    time_unit: TimeUnit | None = None,
    columns: Mapping[str, str] | None = None,
    extra: Sequence[str] = (),
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    swap_coordinates: bool | None = None,
    keep_non_earthquakes: bool = False,
) -> Catalog:
    """Read earthquakes, oldest first.

    `source` is a path, a DataFrame, an ObsPy or pyCSEP catalog, a `Catalog`, or a list of these to merge.
    `extra` names further columns to keep. The other keywords are described in `ReadOptions`.
    """
    extra = [extra] if isinstance(extra, str) else extra
    try:
        options = ReadOptions(
            time_unit=time_unit,
            columns={role: str(name) for role, name in columns.items()} if isinstance(columns, Mapping) else columns,
            date_order=date_order,
            swap_coordinates=swap_coordinates,
            keep_non_earthquakes=keep_non_earthquakes,
        )
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]} = {first['input']!r}: {first['msg']}.") from None
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of catalogs is empty. Name at least one file.")
    if len(sources) == 1 and isinstance(sources[0], Catalog):
        return _checked(sources[0], options, extra)
    tables = [_table(one, options) for one in sources]
    # Of several files, such as one a month, some may be empty.
    return merge(
        [read_events(table, options, extra) for table in [t for t in tables if len(t) or t.misshapen] or tables]
    )


def _checked(catalog: Catalog, options: ReadOptions, extra: Sequence[str]) -> Catalog:
    if options.time_unit not in (None, catalog.time_unit):
        raise InputError(f"The catalog's times are {catalog.time_unit or 'dates'}. Remove time_unit.")
    for name in extra:
        if name not in catalog.extra:
            raise InputError(f"The catalog has no column {name!r}. Read it with extra=[{name!r}].")
    return catalog.take(time_order(catalog))


def _table(source: Any, options: ReadOptions) -> Table:
    if isinstance(source, str | os.PathLike):
        if re.match(r"https?:/", str(source)):
            raise InputError(f"{source}: is an address, not a file. Download it first, or use `ensemble fetch`.")
        return to_table(read_blocks(Path(os.path.expanduser(source))), str(source), options.columns)
    if isinstance(source, Catalog):
        columns = {name: getattr(source, name) for name in COLUMNS} | dict(source.extra)
        return frames.from_arrow({name: pa.array(column) for name, column in columns.items()}, "Catalog", "Catalog")
    return frames.from_object(source)


def to_table(blocks: Iterator[bytes], name: str, columns: Mapping[str, str] | None = None) -> Table:
    """The events in a stream of bytes as a table, in the file's own order and with nothing left out."""
    role = partial(role_of, columns=columns)
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if head.startswith(b"PAR1"):
        return frames.read_parquet(b"".join(blocks), name)
    if head.startswith(b"PK\x03\x04"):
        return frames.read_xlsx(b"".join(blocks), name, role)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name}: is an old Excel or Office file. Save it as xlsx or CSV.")
    start = head[:65536].decode(marked_encoding(head) or "utf-8", "replace").lstrip()
    if re.match(r"<(!doctype html|html)", start, re.I) and "<pre" not in start.lower():
        raise InputError(f"{name}: is a web page, not a catalog. Download the data as CSV or QuakeML.")
    if re.match(r"<(\?xml|!--|!DOCTYPE (?!html)|(\w+:)?(quakeml|eventParameters|seiscomp))", start, re.I):
        return read_quakeml(blocks, name)
    data = to_utf8(b"".join(blocks), role)
    if not data or data.isspace():
        raise InputError(f"{name}: is empty. Download or export it again.")
    if match := re.match(rb"\s*((?:(?://|```).*\n\s*)*)(\{|\[\s*[\[{\]])", data):
        # Comments and code fences around it go, but their lines still count.
        return read_json(b"\n" * data.count(b"\n", 0, match.end(1)) + data[match.end(1) :].rstrip(b"`\n"), name)
    for pattern, read in ((fixed.NDK, fixed.read_ndk), (fixed.JMA, fixed.read_jma)):
        if pattern.search(data[:4096]):
            check_line_lengths(data, name)
            return read(data, name)
    table = split_table(data, name, role)
    return table if columns and {"time", "date", "year"} & set(columns) else fixed.name_by_position(table)
