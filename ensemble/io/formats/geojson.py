"""GeoJSON, and JSON that is a list of events or has one event a line; bare, or wrapped for a web page's script."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeAlias

from ensemble.catalog.messages import warn
from ensemble.errors import InputError
from ensemble.io import names as catalog_names
from ensemble.io.layout import RoleOf
from ensemble.io.raw import RawTable

Json: TypeAlias = "dict[str, Json] | list[Json] | str | bool | None"
"""Numbers stay text, as in every other format."""
JsonObject: TypeAlias = dict[str, Json]

_MAX_KEYS = 500
_MAX_NESTING = 3
_NOT_SPACE = re.compile(r"\S")
_START = re.compile(
    rb"(?:\s|//[^\n]*\n|```[^\n]*\n|/\*[^*]*\*/)*+"  # Comments and code fences.
    rb"(?:(?:typeof [^\n&]{1,200}&& *)?[\w$.]*+\s*+\(|(?:(?:var|let|const) +)?[\w$.]++ *=)?+"
    rb"\s*+(?P<json>\{|\[\s*+[\[{\]])"
)


def is_json(data: bytes) -> bool:
    return bool(_START.match(data))


def read_json(data: bytes, source: str, role_of: RoleOf) -> RawTable:
    lists = sorted(_event_lists(_parse(data, source), role_of), key=len, reverse=True)
    if not lists:
        raise InputError(f"{source}: is JSON, but no list of records or of columns was found in it. Save it as CSV.")
    records = [_flatten(record) for record in lists[0]]
    names = list(dict.fromkeys(name for record in records for name in record))[:_MAX_KEYS]
    if passed_over := sum(
        len(other) for other in lists[1:] if other and _flatten(other[0]).keys() == records[0].keys()
    ):
        warn(
            f"{source}: holds several lists of events. Only the longest is read, and {passed_over:,} events are left "
            "out. To use them, join the lists."
        )
    rows = ([record.get(name) for name in names] for record in records)
    return RawTable.from_rows(source, "JSON", names, enumerate(rows, 1), "event")


def _parse(data: bytes, source: str) -> Json:
    """One document, or the list of several that follow each other. What stands around them is passed over."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
    text = data.rstrip(b"`;) \t\n").decode(errors="replace")
    start = _START.match(data)
    documents, end = [], len(data[: start.start("json")].decode(errors="replace")) if start else 0
    try:
        while following := _NOT_SPACE.search(text, end):
            document, end = decoder.raw_decode(text, following.start())
            documents.append(document)
        return documents[0] if len(documents) == 1 else documents
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno}: the JSON is damaged or cut short "
            f"({error.msg}). Correct it or download it again."
        ) from None
    except RecursionError:
        raise InputError(f"{source}: the JSON is nested too deeply for a catalog. Check the file.") from None


def _event_lists(document: Json, role_of: RoleOf, depth: int = 0) -> Iterator[list[JsonObject]]:
    """The features, a table in any of the ways of pandas, or else the lists of objects near the top."""
    if isinstance(document, list):
        if document and all(isinstance(row, list) for row in document) and not depth:
            yield list(map(_members, document))
        elif any(isinstance(record, dict) for record in document) or not document:
            yield [record if isinstance(record, dict) else {} for record in document]
    elif isinstance(document, dict) and depth < _MAX_NESTING:
        objects = [value for value in document.values() if isinstance(value, dict)]
        columns = {name: _members(value) for name, value in document.items()}
        if "features" in document:
            yield from _event_lists(document["features"], role_of, depth + 1)
        elif "geometry" in document:
            yield [document]
        elif "schema" in document and "data" in document:
            yield from _event_lists(document["data"], role_of, depth + 1)
        elif isinstance(names := document.get("columns"), list) and isinstance(rows := document.get("data"), list):
            yield [dict(zip(map(str, names), _members(row).values(), strict=False)) for row in rows]
        elif len(objects) > 1 and all(_known(each, role_of) > 1 for each in objects) and _known(document, role_of) < 2:
            yield objects  # Events by their id.
        elif (
            _known(document, role_of) > 1
            and len({tuple(each) for each in columns.values()}) == 1
            and any(columns.values())
        ):
            yield [{name: column[row] for name, column in columns.items()} for row in next(iter(columns.values()))]
        else:
            for value in document.values():
                yield from _event_lists(value, role_of, depth + 1)


def _members(value: Json) -> JsonObject:
    """Those of a list are named by their position, counted from 1."""
    if isinstance(value, list):
        return {str(position): member for position, member in enumerate(value, 1)}
    return value if isinstance(value, dict) else {}


def _known(names: Iterable[str], role_of: RoleOf) -> int:
    return len({role_of(name) for name in islice(names, _MAX_KEYS)} - {None})


def _flatten(record: JsonObject) -> dict[str, str]:
    properties, geometry = record.get("properties"), record.get("geometry")
    fields = dict(_scalars(properties if isinstance(properties, dict) else record))
    if isinstance(id := record.get("id"), str):
        fields.setdefault("id", _encodable(id))
    point = geometry.get("coordinates") if isinstance(geometry, dict) else None
    if isinstance(point, list):
        # Agencies disagree on the sign of the third coordinate, so a depth among the properties wins.
        has_depth = any(catalog_names.role_of(name) == "depth" for name in fields)
        names = ("longitude", "latitude") if has_depth else ("longitude", "latitude", "depth")
        for name, value in zip(names, point, strict=False):
            if isinstance(value, str):
                fields.setdefault(name, _encodable(value))
    return fields


def _scalars(record: JsonObject, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, str]]:
    """Those of inner objects get names such as "origin.depth"."""
    for name, value in record.items():
        if isinstance(value, str | bool):
            yield _encodable(prefix + name), _encodable(str(value))
        elif isinstance(value, dict) and depth < _MAX_NESTING and name != "geometry":
            yield from _scalars(value, f"{prefix}{name}.", depth + 1)


def _encodable(text: str) -> str:
    """JSON can spell half a surrogate pair, which UTF-8 cannot."""
    return text if text.isascii() else text.encode(errors="replace").decode()
