"""Tables that are not text: Parquet, xlsx, and the catalogs of pandas, ObsPy and pyCSEP."""

import csv
import io
import warnings
import zipfile
from dataclasses import replace
from datetime import date, datetime, time
from typing import Any

import numpy as np
import pyarrow as pa

from ensemble.catalog.layout import Role
from ensemble.catalog.quakeml import NAMES, kilometres
from ensemble.catalog.source import MAX_BYTES, check_unpacked_size
from ensemble.catalog.table import Table, split_table
from ensemble.errors import InputError


def read_parquet(data: bytes, source: str) -> Table:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
        groups = [file.metadata.row_group(index) for index in range(file.num_row_groups)]
        # Parquet stores a repeated value once, so its rows count as well as its bytes.
        check_unpacked_size(sum(group.total_byte_size for group in groups), len(data), source)
        check_unpacked_size(8 * file.metadata.num_rows, len(data), source)
        check_unpacked_size(8 * file.metadata.num_rows * file.metadata.num_columns, MAX_BYTES, source)
        table = file.read()
        table.validate(full=True)
        return from_arrow(dict(zip(table.column_names, table.columns, strict=True)), source, "Parquet")
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source}: the Parquet file is damaged ({error}). Write it again.") from None


def read_xlsx(data: bytes, source: str, role: Role) -> Table:
    """The sheet whose header names the most known columns. Its lines are the sheet's rows."""
    import openpyxl

    try:
        check_unpacked_size(sum(m.file_size for m in zipfile.ZipFile(io.BytesIO(data)).infolist()), len(data), source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {sheet.title: _sheet_text(sheet) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{source}: is not a readable xlsx workbook ({error}). Save it as CSV.") from None
    tables, refusal = [], InputError(f"{source}: has no sheets. Save the catalog as CSV.")
    for title, text in sheets.items():
        try:
            table = split_table(text, source, role)
        except InputError as error:
            refusal = error
        else:
            tables.append(replace(table, format=f"xlsx, sheet {title!r}"))
    if not tables:
        raise refusal
    return max(tables, key=lambda table: (len({role(name) for name in table.names} - {None}), len(table)))


def _sheet_text(sheet: Any) -> bytes:
    def text(value: Any) -> str:
        if isinstance(value, datetime) and value.time() == time():
            value = value.date()
        return value.isoformat() if isinstance(value, date | time) else " ".join(str(value).split())

    sheet.reset_dimensions()
    out = io.StringIO()
    writer = csv.writer(out, delimiter="\t", lineterminator="\n")
    writer.writerows(["" if v is None else text(v) for v in row] for row in sheet.iter_rows(values_only=True))
    return out.getvalue().encode(errors="replace")


def from_object(source: Any) -> Table:
    """A DataFrame, or a catalog of ObsPy or pyCSEP, without importing any of them."""
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pandas" in packages and hasattr(source, "columns"):
        return _from_frame(source)
    if "obspy" in packages and hasattr(source, "events"):
        rows = [_obspy_row(event) for event in source.events]
        return Table.from_rows("ObsPy catalog", "ObsPy", NAMES, rows, range(1, len(rows) + 1), counted_in="event")
    if "csep" in packages and hasattr(source, "get_epoch_times"):
        columns = {
            "time": np.asarray(source.get_epoch_times()).astype("datetime64[ms]"),
            "longitude": source.get_longitudes(),
            "latitude": source.get_latitudes(),
            "depth": source.get_depths(),
            "magnitude": source.get_magnitudes(),
            "id": source.get_event_ids().astype(str),
        }
        arrays = {name: pa.array(np.ascontiguousarray(column)) for name, column in columns.items()}
        return from_arrow(arrays, "pyCSEP catalog", "pyCSEP")
    raise InputError(
        f"Cannot read a catalog from a {type(source).__name__}. "
        "Give a path, a list of paths, a DataFrame, or an ObsPy or pyCSEP catalog."
    )


def _from_frame(frame: Any) -> Table:
    columns: dict[str, Any] = {}
    named = list(frame.items())
    if frame.index.nlevels == 1 and (frame.index.name or frame.index.dtype.kind == "M"):
        named.append((frame.index.name or "datetime", frame.index.to_series()))
    for name, series in named:
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):
            column = pa.array([str(value) for value in series], pa.string())
        columns.setdefault(str(name), column)
    return from_arrow(columns, "DataFrame", "DataFrame")


def from_arrow(columns: dict[str, Any], source: str, format: str) -> Table:
    binary = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary, pa.types.is_nested)
    flat = {
        name: column
        for name, column in columns.items()
        if not any(test(column.type) for test in binary) and not isinstance(column.type, pa.BaseExtensionType)
    }
    count = len(next(iter(columns.values()), ()))
    return Table(source, format, list(flat), list(flat.values()), np.arange(1, count + 1), "row")


def _obspy_row(event: Any) -> list[str]:
    def preferred(candidates: list[Any], wanted: Any) -> Any:
        return next((c for c in candidates if c.resource_id == wanted), candidates[0] if candidates else {})

    origin = preferred(event.origins, event.preferred_origin_id)
    magnitude = preferred(event.magnitudes, event.preferred_magnitude_id)
    values = [origin.get(name) for name in ("time", "latitude", "longitude", "depth")]
    values += [magnitude.get("mag"), magnitude.get("magnitude_type"), event.event_type, event.resource_id]
    row = ["" if value is None else str(value) for value in values]
    row[3] = kilometres(row[3])
    return row
