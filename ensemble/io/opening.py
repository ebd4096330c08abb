"""The one way from a file or an object to a table, whatever it is a table of. The content tells the format."""

import os
import re
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

from ensemble.errors import InputError
from ensemble.io.formats import frames, geojson, quakeml, spreadsheets, through_obspy
from ensemble.io.layout import RoleOf
from ensemble.io.raw import RawTable
from ensemble.io.source import encoding_of, read_blocks, to_utf8
from ensemble.io.table import split_table

Splitter = Callable[[bytes, str, RoleOf], RawTable]
"""Makes a table of lines of UTF-8, like `split_table`."""


def open_table(source: object, role_of: RoleOf, split: Splitter = split_table) -> RawTable:
    """`role_of` tells which names to look for in a header."""
    if not isinstance(source, str | os.PathLike):
        return frames.from_object(source)
    if re.match(r"https?:/", str(source)):
        raise InputError(f"{source}: is an address, not a file. Download it first, or use `ensemble fetch`.")
    return table_of(read_blocks(Path(os.path.expanduser(source))), str(source), role_of, split)


def table_of(blocks: Iterator[bytes], name: str, role_of: RoleOf, split: Splitter) -> RawTable:
    head = next(blocks, b"")
    blocks = chain([head], blocks)
    if head.startswith(b"PAR1"):
        return frames.read_parquet(b"".join(blocks), name)
    # The marks that tell a format are ASCII, so the first bytes tell enough of the encoding.
    start = head[:65536].decode(encoding_of(head[:4]), "replace").lstrip()
    if format := spreadsheets.workbook_format(head, start):
        return spreadsheets.read_workbook(b"".join(blocks), name, format, role_of)
    if format := through_obspy.find_format(start):
        return through_obspy.read(to_utf8(b"".join(blocks)), name, format)
    if quakeml.is_xml(start):
        return quakeml.read_quakeml(blocks, name)
    data = to_utf8(b"".join(blocks), role_of)
    if not data or data.isspace():
        raise InputError(f"{name}: is empty. Download or export it again.")
    return geojson.read_json(data, name, role_of) if geojson.is_json(data) else split(data, name, role_of)
