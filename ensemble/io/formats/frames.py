"""Tables that are typed already: Parquet, and the catalogs of pandas, ObsPy and pyCSEP."""

import io
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.errors import InputError
from ensemble.io.formats.quakeml import read_quakeml
from ensemble.io.raw import Column, RawTable
from ensemble.io.source import MAX_BYTES, check_unpacked_size

if TYPE_CHECKING:
    import csep.core.catalogs
    import obspy.core.event
    import pandas as pd


def read_parquet(data: bytes, source: str) -> RawTable:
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
        return _from_arrow(dict(zip(table.column_names, table.columns, strict=True)), source, "Parquet")
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{source}: the Parquet file is damaged ({error}). Write it again.") from None


def from_object(source: object) -> RawTable:
    """A `Catalog`; or a DataFrame or a catalog of ObsPy or pyCSEP, without importing any of them."""
    if isinstance(source, Catalog):
        return _from_arrays(
            {name: getattr(source, name) for name in COLUMNS} | dict(source.extra), "Catalog", "Catalog"
        )
    packages = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if "pandas" in packages and hasattr(source, "columns"):
        return _from_frame(source)
    if "obspy" in packages and hasattr(source, "events"):
        return from_obspy(source, "ObsPy catalog", "ObsPy")
    if "csep" in packages and hasattr(source, "get_epoch_times"):
        return _from_csep(source)
    raise InputError(
        f"Cannot read a catalog from a {type(source).__name__}. "
        "Give a path, a list of paths, a DataFrame, or an ObsPy or pyCSEP catalog."
    )


def _from_frame(frame: "pd.DataFrame") -> RawTable:
    columns: dict[str, Column] = {}
    named = list(frame.items())
    if frame.index.nlevels == 1 and (frame.index.name or frame.index.dtype.kind == "M"):
        named.append((frame.index.name or "datetime", frame.index.to_series()))
    for name, series in named:
        try:
            column = pa.array(series, from_pandas=True)
        except (pa.ArrowException, TypeError, OverflowError):
            column = pa.array([str(value) for value in series], pa.string())
        columns.setdefault(str(name), column)
    return _from_arrow(columns, "DataFrame", "DataFrame")


def _from_csep(catalog: "csep.core.catalogs.CSEPCatalog") -> RawTable:
    columns = {
        "time": np.asarray(catalog.get_epoch_times()).astype("datetime64[ms]"),
        "longitude": catalog.get_longitudes(),
        "latitude": catalog.get_latitudes(),
        "depth": catalog.get_depths(),
        "magnitude": catalog.get_magnitudes(),
        "id": catalog.get_event_ids().astype(str),
    }
    return _from_arrays(columns, "pyCSEP catalog", "pyCSEP")


def _from_arrays(columns: Mapping[str, np.ndarray], source: str, format: str) -> RawTable:
    arrays = {name: pa.array(np.ascontiguousarray(column)) for name, column in columns.items()}
    return replace(_from_arrow(arrays, source, format), in_utc=True)


def _from_arrow(columns: Mapping[str, Column], source: str, format: str) -> RawTable:
    flat = {name: column for name, column in columns.items() if _has_text_form(column.type)}
    count = len(next(iter(columns.values()), ()))
    return RawTable(source, format, list(flat), list(flat.values()), np.arange(1, count + 1), "row")


def _has_text_form(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        kind = kind.value_type
    tests = (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary, pa.types.is_nested)
    return not any(test(kind) for test in tests) and not isinstance(kind, pa.BaseExtensionType)


def from_obspy(catalog: "obspy.core.event.Catalog", source: str, format: str) -> RawTable:
    """By way of QuakeML, so that the same origins and magnitudes are chosen. Only the ids would change by it."""
    file = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        catalog.write(file, "QUAKEML")
    table = read_quakeml([file.getvalue()], source)
    table = table.with_column(
        table.names.index("id"), pa.array([str(each.resource_id) for each in catalog], pa.string())
    )
    return replace(table, format=format, lines=np.arange(1, len(table) + 1), counted_in="event")
