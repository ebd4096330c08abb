"""QuakeML, one event in memory at a time. ObsPy holds them all, and takes 30 times as long."""

import codecs
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal, DecimalException
from itertools import chain

from lxml import etree

from ensemble.errors import InputError
from ensemble.io import scales
from ensemble.io.raw import Hypocentre, RawTable
from ensemble.io.source import encoding_of

Children = dict[str, list[etree._Element]]
"""By local name."""

_DECLARATION = re.compile(r"<\?xml[^>]*\?>")
_NAMING = "", "earthquake name", "region name", "nearest cities", "flinn-engdahl region"
_CONTROLS = dict.fromkeys(set(range(32)) - {9, 10, 13}, " ")


def is_xml(start: str) -> bool:
    return bool(re.match(r"<(\?xml|!--|!DOCTYPE (?!html)|(\w+:)?(quakeml|eventParameters))", start, re.I))


def read_quakeml(blocks: Iterable[bytes], source: str) -> RawTable:
    """The preferred origin of each event, or else its first; and its preferred magnitude, or else the best scale."""
    by_scale = 0

    def rows() -> Iterator[tuple[int, Hypocentre]]:
        nonlocal by_scale
        for element in _event_elements(iter(blocks), source):
            event, was_chosen = _read_event(element)
            by_scale += was_chosen
            line = element.sourceline or 0
            # Past line 65,535, libxml2 knows only where the text after a tag ends.
            yield (line - (element.text or "").count("\n") if line > 65_535 else line), event

    table = RawTable.from_hypocentres(source, "QuakeML", rows())
    order = ", ".join(scales.PREFERENCE)
    notes = [f"{by_scale:,} events prefer none of their magnitudes, and take the first given of {order}"]
    return replace(table, in_utc=True, notes=notes if by_scale else [])


def _event_elements(blocks: Iterator[bytes], source: str) -> Iterator[etree._Element]:
    """Each is freed when the next is asked for."""
    head = next(blocks)
    # A file that was saved again still declares its first encoding.
    texts = codecs.iterdecode(chain([head], blocks), encoding_of(head), "replace")
    start = _DECLARATION.sub("", next(texts), count=1)
    _check_start(start, source)
    parser = etree.XMLPullParser(["end"], tag="{*}event", resolve_entities=False, no_network=True)
    try:
        for text in chain([start], texts):
            parser.feed(_without_controls(text))
            for _, event in parser.read_events():
                yield event
                event.clear()
                while event.getprevious() is not None and event.getparent() is not None:
                    del event.getparent()[0]
        parser.close()
    except etree.XMLSyntaxError as error:
        raise InputError(
            f"{source}, line {error.lineno}: the XML is damaged or cut short ({error.msg}). Download it again."
        ) from None


def _without_controls(text: str) -> str:
    return text.translate(_CONTROLS) if text.isascii() else re.sub(r"[\0-\b\v\f\x0e-\x1f]", " ", text)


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


def _children(element: etree._Element | None) -> Children:
    """Children by local name, leaving out those that an agency added in a namespace of its own."""
    found: Children = {}
    if element is not None:
        namespace = element.tag[: element.tag.find("}") + 1]
        for child in element:
            if isinstance(tag := child.tag, str) and tag.startswith(namespace):
                found.setdefault(tag[len(namespace) :], []).append(child)
    return found


def _text(children: Children, name: str) -> str:
    return (children[name][0].text or "").strip() if name in children else ""


def _value(children: Children, name: str) -> str:
    if name in children:
        for value in children[name][0].iterchildren("{*}value"):
            return (value.text or "").strip()
    return ""


def _id(element: etree._Element | None) -> str:
    return "" if element is None else element.get("publicID", "").strip()


def _read_event(element: etree._Element) -> tuple[Hypocentre, bool]:
    """The event, and whether its magnitude had to be chosen by scale."""
    event = _children(element)
    chosen = next(iter(_preferred_or_all(event, "origin", "preferredOriginID")), None)
    origin = _children(chosen)

    def rank(magnitude: Children) -> tuple[bool, int, bool]:
        is_usable = _value(magnitude, "mag") and _text(magnitude, "evaluationStatus") != "rejected"
        return not is_usable, scales.preference(_text(magnitude, "type")), _text(magnitude, "originID") != _id(chosen)

    choices = [_children(each) for each in _preferred_or_all(event, "magnitude", "preferredMagnitudeID")]
    magnitude = choices[0] if len(choices) == 1 else min(choices, key=rank, default={})
    hypocentre = Hypocentre(
        time=_value(origin, "time"),
        latitude=_value(origin, "latitude"),
        longitude=_value(origin, "longitude"),
        depth=_kilometres(_value(origin, "depth")),
        magnitude=_value(magnitude, "mag"),
        magnitude_type=_text(magnitude, "type"),
        type=_text(event, "type"),
        status=_text(origin, "evaluationStatus"),
        id=_id(element),
        place=_place(event),
    )
    return hypocentre, len(choices) > 1


def _place(event: Children) -> str:
    """The first description that names the earthquake or where it is."""
    for description in map(_children, event.get("description", [])):
        if _text(description, "type").lower() in _NAMING:
            return _text(description, "text")
    return ""


def _preferred_or_all(event: Children, name: str, preference: str) -> list[etree._Element]:
    candidates = event.get(name, [])
    if len(candidates) > 1 and (wanted := _text(event, preference)):
        return [each for each in candidates if _id(each) == wanted][:1] or candidates
    return candidates


def _kilometres(metres: str) -> str:
    """Shift the decimal point, so that 1100.1 m and 1.1001 km are the same float."""
    try:
        return str(Decimal(metres).scaleb(-3))
    except DecimalException:
        return metres
