"""GeoJSON, and JSON that is a list of events or has one event a line."""

import json
from typing import Any

from ensemble.catalog.table import Table
from ensemble.errors import InputError

_MAX_KEYS = 500


def read_json(data: bytes, source: str) -> Table:
    records = [_flatten(record) for record in _records(_parse(data.decode(), source))]
    names = list(dict.fromkeys(name for record in records for name in record))[:_MAX_KEYS]
    rows = [[record.get(name) for name in names] for record in records]
    return Table.from_rows(source, "JSON", names, rows, range(1, len(rows) + 1), counted_in="event")


def _parse(text: str, source: str) -> Any:
    # Numbers stay text, as in every other format.
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    try:
        try:
            return decoder.decode(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            try:
                return [decoder.decode(line) for line in text.split("\n") if line.strip()]
            except json.JSONDecodeError:
                raise error from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: the JSON is damaged or cut short "
            f"({error.msg}). Correct it or download it again."
        ) from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply for a catalog. Check the file.") from None


def _records(document: Any, depth: int = 0) -> list[dict[str, Any]]:
    """The features, or else the longest list of objects near the top."""
    if isinstance(document, list):
        return [record if isinstance(record, dict) else {} for record in document]
    if not isinstance(document, dict) or depth > 2:
        return []
    if "features" in document:
        return _records(document["features"], depth + 1)
    if "geometry" in document:
        return [document]
    lists = (_records(value, depth + 1) for value in document.values())
    return max((found for found in lists if any(found)), key=len, default=[])


def _flatten(record: dict[str, Any]) -> dict[str, str]:
    properties, geometry = record.get("properties"), record.get("geometry")
    fields = dict(properties) if isinstance(properties, dict) else dict(record)
    if "id" in record:
        fields.setdefault("id", record["id"])
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if isinstance(point, list):
        # Agencies disagree on the sign of the third coordinate, so a depth among the properties wins.
        for name, value in zip(("longitude", "latitude", "depth"), point, strict=False):
            fields.setdefault(name, value)
    return {_encodable(name): _encodable(value) for name, value in fields.items() if isinstance(value, str)}


def _encodable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()
