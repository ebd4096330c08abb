"""QuakeML, one event in memory at a time."""

import codecs
import re
from collections.abc import Iterable
from decimal import Decimal, DecimalException
from itertools import chain
from typing import Any

from lxml import etree

from ensemble.catalog.source import marked_encoding
from ensemble.catalog.table import Table
from ensemble.errors import InputError

NAMES = ("time", "latitude", "longitude", "depth", "magnitude", "magnitude_type", "type", "id")
_DECLARATION = re.compile(r"<\?xml[^>]*\?>")
_CONTROLS = dict.fromkeys(set(range(32)) - {9, 10, 13}, " ")


def read_quakeml(blocks: Iterable[bytes], source: str) -> Table:
    """The preferred origin and magnitude of each event, or else its first."""
    blocks = iter(blocks)
    head = next(blocks)
    decoder = codecs.getincrementaldecoder(_encoding(head))("replace")
    start = _DECLARATION.sub("", decoder.decode(head), count=1)
    _check_start(start, source)
    parser = etree.XMLPullParser(["end"], tag="{*}event", resolve_entities=False, no_network=True)
    rows, lines = [], []
    try:
        for text in chain([start], map(decoder.decode, blocks)):
            parser.feed(text.translate(_CONTROLS) if text.isascii() else re.sub(r"[\0-\b\v\f\x0e-\x1f]", " ", text))
            for _, event in parser.read_events():
                rows.append(_event_row(event))
                # Past line 65,535, libxml2 knows only where the text after a tag ends.
                line = event.sourceline
                lines.append(line - (event.text or "").count("\n") if line > 65_535 else line)
                event.clear()
                while event.getprevious() is not None and event.getparent() is not None:
                    del event.getparent()[0]
        parser.close()
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{source}, line {error.lineno}: the XML is damaged or cut short ({error.msg}). Download it again."
        ) from None
    return Table.from_rows(source, "QuakeML", NAMES, rows, lines, counted_in="event at line")


def _encoding(head: bytes) -> str:
    if marked := marked_encoding(head):
        return marked
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", head)
    try:
        # A file saved again by an editor may still declare UTF-16; this fails for it.
        if declared and b"<?xml ".decode(declared[1].decode(), "replace") == "<?xml ":
            return declared[1].decode()
    except (LookupError, UnicodeError):
        pass
    return "utf-8"


def _check_start(start: str, source: str) -> None:
    prolog = re.sub(r"<!--.*?(-->|$)", "", start, flags=re.S)
    if "<!ENTITY" in prolog or "<!DOCTYPE" in prolog:
        raise InputError(
            f"{source}: has a DOCTYPE or declares XML entities, which QuakeML never needs. "
            "Remove them, or download the catalog again."
        )
    root = re.search(r"<(?:[\w.-]+:)?([\w.-]+)", prolog)
    if not root or root[1].lower() not in ("quakeml", "eventparameters"):
        kind = f"<{root[1][:40]}> " if root else ""
        raise InputError(f"{source}: is {kind}XML, not QuakeML. Export the catalog as QuakeML or CSV.")


def _children(element: Any) -> dict[str, list[Any]]:
    """Children by local name, leaving out those that an agency added in a namespace of its own."""
    found: dict[str, list[Any]] = {}
    if element is not None:
        namespace = element.tag[: element.tag.find("}") + 1]
        for child in element:
            if isinstance(tag := child.tag, str) and tag.startswith(namespace):
                found.setdefault(tag[len(namespace) :], []).append(child)
    return found


def _text(children: dict[str, list[Any]], name: str) -> str:
    return (children[name][0].text or "").strip() if name in children else ""


def _value(children: dict[str, list[Any]], name: str) -> str:
    if name in children:
        for value in children[name][0].iterchildren("{*}value"):
            return value.text or ""
    return ""


def _preferred(event: dict[str, list[Any]], name: str, reference: str) -> dict[str, list[Any]]:
    candidates, wanted = event.get(name, [None]), _text(event, reference)
    if len(candidates) > 1:
        candidates = [c for c in candidates if c.get("publicID", "").strip() == wanted] or candidates
    return _children(candidates[0])


def _event_row(element: Any) -> tuple[str, ...]:
    event = _children(element)
    origin = _preferred(event, "origin", "preferredOriginID")
    magnitude = _preferred(event, "magnitude", "preferredMagnitudeID")
    return (
        _value(origin, "time"),
        _value(origin, "latitude"),
        _value(origin, "longitude"),
        kilometres(_value(origin, "depth")),
        _value(magnitude, "mag"),
        _text(magnitude, "type"),
        _text(event, "type"),
        element.get("publicID", ""),
    )


def kilometres(metres: str) -> str:
    """Shift the decimal point, so that 1100.1 m and 1.1001 km are the same float."""
    try:
        return str(Decimal(metres).scaleb(-3))
    except DecimalException:
        return metres
