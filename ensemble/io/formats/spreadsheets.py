"""Workbooks: xlsx, the older xls, and the XML and HTML that agencies serve under the name of xls."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime, time
from typing import TYPE_CHECKING

from lxml import etree

from ensemble.catalog.messages import listed, warn
from ensemble.errors import InputError
from ensemble.io.layout import RoleOf
from ensemble.io.raw import RawTable
from ensemble.io.source import check_unpacked_size, to_utf8
from ensemble.io.table import split_table

if TYPE_CHECKING:
    import xlrd

Sheets = dict[str, bytes]
"""By title, as text separated by tabs."""

_OFFICE = "{urn:schemas-microsoft-com:office:spreadsheet}"
_MAX_ROWS, _MAX_COLUMNS = 2**20, 2**14
"""Excel's own limits. A damaged file may claim more."""


def find_reader(head: bytes) -> Callable[[bytes, str, RoleOf], RawTable] | None:
    """The reader for a file that starts like a workbook."""
    if head.startswith(b"PK\x03\x04"):
        return read_xlsx
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return read_xls
    if re.search(rb"<(\w+:)?Workbook\b[^>]*urn:schemas-microsoft-com:office:spreadsheet", head[:4096]):
        return read_xml_workbook
    return None


def read_xlsx(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    import openpyxl

    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_unpacked_size(sum(member.file_size for member in members), len(data), source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                sheets[sheet.title] = _as_text(sheet.iter_rows(values_only=True), len(data), source)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{source}: is not a readable xlsx workbook ({error}). Save it as CSV.") from None
    return _best_sheet(sheets, source, "xlsx", role_of)


def read_xls(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    import xlrd

    try:
        _check_short_sectors(data)
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
        sheets = {}
        for sheet in book.sheets():
            rows = ([_xls_value(cell, book.datemode) for cell in row] for row in sheet.get_rows())
            sheets[sheet.name] = _as_text(rows, len(data), source)
    except InputError:
        raise
    except Exception as error:  # So does xlrd.
        raise InputError(f"{source}: is not a readable xls workbook ({error}). Save it as xlsx or CSV.") from None
    return _best_sheet(sheets, source, "xls", role_of)


def _check_short_sectors(data: bytes) -> None:
    """xlrd notices a loop among a file's ordinary sectors, but follows one among its short sectors for ever."""
    from xlrd.compdoc import CompDoc

    document = CompDoc(data, logfile=io.StringIO())
    for stream in document.dirlist:
        if stream.name.lower() in ("workbook", "book") and stream.tot_size < document.min_size_std_stream:
            sector, seen = stream.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("its sectors form a loop")
                seen.add(sector)
                sector = document.SSAT[sector]


def _xls_value(cell: "xlrd.sheet.Cell", date_mode: int) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code.get(cell.value, "#VALUE!")
    if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2_958_000:
        moment = xlrd.xldate_as_datetime(cell.value, date_mode)
        return moment.time() if cell.value < 1 else moment
    if isinstance(cell.value, float) and cell.value.is_integer():
        return int(cell.value)
    return cell.value


def read_xml_workbook(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    """The "XML Spreadsheet" of Excel 2003."""
    if b"<!DOCTYPE" in data or b"<!ENTITY" in data:
        raise InputError(f"{source}: has a DOCTYPE or declares XML entities. Save the workbook as xlsx or CSV.")
    try:
        root = etree.fromstring(data.strip(), etree.XMLParser(resolve_entities=False, no_network=True))
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{source}, line {error.lineno}: the XML is damaged or cut short ({error.msg}). Download it again."
        ) from None
    sheets = {}
    for sheet in root.iter(f"{_OFFICE}Worksheet"):
        rows = _at_their_index(sheet.iter(f"{_OFFICE}Row"), _MAX_ROWS)
        sheets[sheet.get(f"{_OFFICE}Name", "")] = _as_text(map(_xml_row, rows), len(data), source)
    return _best_sheet(sheets, source, "XML workbook", role_of)


def _xml_row(row: etree._Element | None) -> list[str]:
    if row is None:
        return []
    values = []
    for cell in _at_their_index(row.iter(f"{_OFFICE}Cell"), _MAX_COLUMNS):
        data = None if cell is None else cell.find(f"{_OFFICE}Data")
        text = "" if data is None else "".join(data.itertext())
        # A time of day is written as a time on the day before the first.
        values.append(text.removeprefix("1899-12-31T").removesuffix("T00:00:00.000"))
    return values


def _at_their_index(elements: Iterable[etree._Element], limit: int) -> Iterator[etree._Element | None]:
    """Empty rows and cells are not written; the next one gives its own number instead."""
    count = 0
    for element in elements:
        index = element.get(f"{_OFFICE}Index", "")
        wanted = min(int(index), limit) if re.fullmatch(r"[0-9]{1,9}", index) else 0
        gap = max(wanted - 1 - count, 0)
        yield from [None] * gap
        yield element
        count += gap + 1


def read_html(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    """A web page's table, if its header names at least three known columns."""
    root = etree.fromstring(to_utf8(data, role_of), etree.HTMLParser(encoding="utf-8", no_network=True))
    sheets = {}
    for number, table in enumerate([] if root is None else root.iter("table"), 1):
        rows = table.xpath("tr | */tr")
        cells = (["".join(cell.itertext()) for cell in row.iterchildren("td", "th")] for row in rows)
        sheets[f"table {number}"] = _as_text(cells, len(data), source)
    try:
        best = _best_sheet(sheets, source, "HTML", role_of)
    except InputError:
        best = None
    if best is None or _known_columns(best, role_of) < 3:
        raise InputError(f"{source}: is a web page, not a catalog. Download the data as CSV or QuakeML.")
    return best


def _as_text(rows: Iterable[Iterable[object]], packed_size: int, source: str) -> bytes:
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    for number, row in enumerate(rows, 1):
        writer.writerow(map(_cell_text, row))
        check_unpacked_size(out.tell(), packed_size, source)
        if number > _MAX_ROWS:
            raise InputError(f"{source}: has a sheet of more than {_MAX_ROWS:,} rows. Save it as CSV.")
    return out.getvalue().encode(errors="replace")


def _cell_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    return value.isoformat() if isinstance(value, date | time) else " ".join(str(value).split())


def _known_columns(table: RawTable, role_of: RoleOf) -> int:
    return len({role_of(name) for name in table.names} - {None})


def _best_sheet(sheets: Sheets, source: str, format: str, role_of: RoleOf) -> RawTable:
    """The sheet whose header names the most known columns. Its lines are the sheet's rows."""
    tables = {}
    refusal = InputError(f"{source}: has no sheets. Save the catalog as CSV.")
    for title, text in sheets.items():
        try:
            tables[title] = split_table(text, source, role_of)
        except InputError as error:
            refusal = error
    if not tables:
        raise refusal
    best = max(tables, key=lambda title: (_known_columns(tables[title], role_of), len(tables[title])))
    enough = min(3, _known_columns(tables[best], role_of))
    others = [t for t, table in tables.items() if t != best and len(table) and _known_columns(table, role_of) >= enough]
    if others:
        warn(
            f"{source}: only the sheet {best!r} is read, but {listed(others)} may hold events too. To use them, "
            "save each sheet as a file, and name all the files."
        )
    return replace(tables[best], format=f"{format}, sheet {best!r}")
