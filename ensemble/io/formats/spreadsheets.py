"""Workbooks: xlsx, the older xls, and the XML and HTML that agencies serve under the name of xls."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date, datetime, time

from lxml import etree

from ensemble.catalog.messages import listed, warn
from ensemble.errors import InputError
from ensemble.io.layout import RoleOf
from ensemble.io.raw import RawTable
from ensemble.io.source import check_unpacked_size, to_utf8
from ensemble.io.table import split_table

Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]
"""The title and the rows of each."""

_OFFICE = "{urn:schemas-microsoft-com:office:spreadsheet}"
_STYLES = "xl/styles.xml"
_MAX_ROWS, _MAX_COLUMNS = 2**20, 2**14
"""Excel's own limits. A damaged file may claim more."""


def workbook_format(head: bytes, start: str) -> str | None:
    """Of a file that begins with these bytes, which are that text."""
    if head.startswith(b"PK\x03\x04"):
        return "xlsx"
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return "xls"
    if re.search(r"<(\w+:)?Workbook\b[^>]*urn:schemas-microsoft-com:office:spreadsheet", start[:4096]):
        return "XML workbook"
    is_page = re.match(r"<(!doctype html|html|meta|table)", start, re.I) and "<pre" not in start.lower()
    return "HTML" if is_page else None


def read_workbook(data: bytes, source: str, format: str, role_of: RoleOf) -> RawTable:
    """The sheet whose header names the most known columns. Its lines are the sheet's rows."""
    sheets = {"xlsx": _xlsx, "xls": _xls, "XML workbook": _xml, "HTML": _html}[format]
    try:
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which are not read.
            texts = {title: _as_text(rows, len(data), source) for title, rows in sheets(data, source)}
    except InputError:
        raise
    except Exception as error:  # The libraries pass on whatever their parsers raise.
        raise InputError(f"{source}: is not a readable {format} file ({error}). Save it as CSV.") from None
    tables, known = {}, {}
    refusal = InputError(f"{source}: has no sheets. Save the table as CSV.")
    for title, text in texts.items():
        try:
            tables[title] = split_table(text, source, role_of)
            known[title] = len({role_of(name) for name in tables[title].names} - {None})
        except InputError as error:
            refusal = error
    if format == "HTML" and max(known.values(), default=0) < 3:
        raise InputError(f"{source}: is a web page, not a catalog. Download the data as CSV or QuakeML.")
    if not tables:
        raise refusal
    best = max(tables, key=lambda title: (known[title], len(tables[title])))
    if others := [each for each in tables if each != best and len(tables[each]) and known[each] >= min(3, known[best])]:
        warn(
            f"{source}: only the sheet {best!r} is read, but {listed(others)} may hold events too. To use them, "
            "save each sheet as a file, and name all the files."
        )
    return replace(tables[best], format=f"{format}, sheet {best!r}")


def _xlsx(data: bytes, source: str) -> Sheets:
    """Not by calamine, which gives a date before 1900 as its time of day alone."""
    import openpyxl

    file = io.BytesIO(data)
    with zipfile.ZipFile(file, "a") as archive:
        check_unpacked_size(sum(member.file_size for member in archive.infolist()), len(data), source)
        if _STYLES in archive.namelist():  # Of two members of one name, the later is read.
            archive.writestr(_STYLES, _number_formats(archive.read(_STYLES)))
    for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()
        yield sheet.title, sheet.iter_rows(values_only=True)


def _number_formats(styles: bytes) -> bytes:
    """Only these tell dates from numbers. The rest goes, since openpyxl refuses a workbook for any flaw in it."""
    old = etree.fromstring(styles, etree.XMLParser(resolve_entities=False, no_network=True))
    new = etree.Element("styleSheet")
    new.extend(old.findall("{*}numFmts"))
    formats = etree.SubElement(new, "cellXfs")
    for each in old.iterfind("{*}cellXfs/{*}xf"):
        etree.SubElement(formats, "xf", numFmtId=each.get("numFmtId", "0"))
    return etree.tostring(new)


def _xls(data: bytes, source: str) -> Sheets:
    from python_calamine import CalamineWorkbook, CellError

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for title in book.sheet_names:
        rows = book.get_sheet_by_name(title, load_merged_cells=False).to_python(False, preserve_errors=True)
        yield title, ([cell.value if isinstance(cell, CellError) else cell for cell in row] for row in rows)


def _xml(data: bytes, source: str) -> Sheets:
    """The "XML Spreadsheet" of Excel 2003."""
    root = etree.fromstring(data.strip(), etree.XMLParser(resolve_entities=False, no_network=True))
    if root.getroottree().docinfo.doctype:
        raise InputError(f"{source}: has a DOCTYPE or declares XML entities. Save the workbook as xlsx or CSV.")
    for sheet in root.iter(f"{_OFFICE}Worksheet"):
        rows = _at_their_index(sheet, "Row", _MAX_ROWS)
        cells = (_at_their_index(row, "Cell", _MAX_COLUMNS) for row in rows)
        yield sheet.get(f"{_OFFICE}Name", ""), (map(_xml_value, row) for row in cells)


def _xml_value(cell: etree._Element) -> str:
    """A time of day is written as a time on the day before the first."""
    text = cell.xpath("string(*[local-name() = 'Data'])")
    return text.removeprefix("1899-12-31T").removesuffix("T00:00:00.000")


def _at_their_index(parent: etree._Element, tag: str, limit: int) -> Iterator[etree._Element]:
    """Empty rows and cells are not written; the next one gives its own number instead."""
    count = 0
    for element in parent.iter(f"{_OFFICE}{tag}"):
        gap = max(min(int(element.get(f"{_OFFICE}Index", 0)), limit) - 1 - count, 0)
        yield from [etree.Element("empty")] * gap
        yield element
        count += gap + 1


def _html(data: bytes, source: str) -> Sheets:
    root = etree.fromstring(to_utf8(data), etree.HTMLParser(encoding="utf-8", no_network=True))
    for number, table in enumerate([] if root is None else root.iter("table"), 1):
        rows = (row.iterchildren("td", "th") for row in table.xpath("tr | */tr"))
        yield f"table {number}", (["".join(cell.itertext()) for cell in row] for row in rows)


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
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return value.isoformat() if isinstance(value, date | time) else " ".join(str(value).split())
