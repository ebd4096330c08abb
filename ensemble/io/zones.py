"""From times as a file writes them to UTC, by the zone that the values, the header or the user names."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.messages import and_more, warn
from ensemble.errors import SettingError
from ensemble.io.dates import TimeColumn, Times
from ensemble.io.names import Roles, is_plain_word
from ensemble.io.raw import RawTable, Rows, label_counts, trimmed
from ensemble.io.spelling import inside_brackets, is_east_asian, words
from ensemble.io.values import is_missing, to_mask
from ensemble.io.zone_names import ZoneMention, find_place, find_zone, parse_zone

Suffixes = Mapping[int, pa.StringArray]
"""By the position of a column: the zone that stood after each of its values, or an empty text."""

_SUFFIXED = (
    r"^(?P<time>.*\d[:時时시]\s*\d[\d:.,分秒분초 ]*(?:[apAP]\.?[mM]\b\.?)?)\s*"
    r"[(（\[]?(?P<zone>[^\x00-@\[-`()（）][^\d()（）\]+-]+)?[)）\]]?$"
)
_NOT_A_SUFFIX = re.compile(r"utc?|gmt|[ap]\.?m\.?|h(rs?|s)\.?|uhr|sec", re.I)
_ABOUT_TIME = re.compile(r"\b(times?|horas?|ora|heures?|saat\w*|waktu)\b|zeit|врем|ώρα|时|時|시간|시각", re.I)
_DATE_PATTERN = re.compile(r"(?:(\w)\1+t?|\d)+|\w|ymd|dmy|mdy|hms?|[年月日时時分秒]+")
"""The letters of "dd/mm/yyyy hh:mm:ss", "JJJJ-MM-TT" and their like."""
_MOST_LABELS = 500
_EARLIEST, _LATEST = np.datetime64("1800-01-01", "us"), np.datetime64("2260-01-01", "us")


def split_suffixes(table: RawTable, roles: Roles) -> tuple[RawTable, Suffixes]:
    """Take zones such as "IST" or "(北京时间)" off the ends of times."""
    suffixes = {}
    for position in (*roles.get("time", []), *roles.get("date", []), *roles.get("hour", [])):
        sample = table.sample(position)
        ends_in_a_word = pc.match_substring_regex(sample, r"[^\dZ]$").true_count
        if not ends_in_a_word or not _zone_labels(pc.extract_regex(sample, _SUFFIXED)):
            continue
        text = table.text(position)
        parts = pc.extract_regex(text, _SUFFIXED)
        zone = trimmed(pc.struct_field(parts, "zone"))
        is_zone = pc.is_in(zone, pa.array(_zone_labels(parts), pa.string()))
        table = table.with_column(position, pc.if_else(is_zone, pc.struct_field(parts, "time"), text))
        suffixes[position] = pc.if_else(is_zone, zone, "")
    return table, suffixes


def _zone_labels(parts: pa.StructArray) -> list[str]:
    """The words after times that name a zone, or that are too common to be a slip."""
    counts = label_counts(pc.struct_field(parts, "zone"))
    return [
        label
        for label, count in counts.items()
        if not _NOT_A_SUFFIX.fullmatch(label) and (find_zone(label) or count > len(parts) / 5)
    ]


def to_utc(
    table: RawTable, roles: Roles, time: TimeColumn, suffixes: Suffixes, setting: str | None
) -> tuple[Times, list[str]]:
    """The times in UTC, and notes. Each takes the first zone given of its own, the header's, its row's, the user's."""
    values, pending = time.values.copy(), ~time.zoned & ~np.isnat(time.values) & (not table.in_utc)
    user_zone, mention = parse_zone(setting) if setting else None, _in_header(table, time.positions)
    notes, needs_setting = [], False

    def convert(rows: Rows, zone: tzinfo, reason: str) -> None:
        pending[rows] = False
        if len(rows) and zone.utcoffset(None) != timedelta(0):
            values[rows] = _localized(table, rows, values[rows], zone)
            notes.append(f"{len(rows):,} times converted to UTC from {zone}, {reason}")

    def convert_labelled(labels: pa.StringArray, *, must_decide: bool) -> None:
        nonlocal needs_setting
        for label in list(label_counts(labels))[:_MOST_LABELS]:
            rows = np.flatnonzero(pending & to_mask(pc.equal(labels, label)))
            if not len(rows) or is_missing(label):
                continue
            named = find_zone(label) or ZoneMention(label, None)
            problem = f"{table.place(rows[0])}: {label[:40]!r} does not tell which time zone is meant"
            if zone := parse_zone(label) or named.zone:
                convert(rows, zone, f"as {label!r} says")
            elif user_zone:
                convert(rows, _as_abbreviated(user_zone, label, values[rows[0]]), f"for {label!r}")
                needs_setting = True
            elif must_decide:
                raise SettingError(f"{problem}. {_advice(named)}", "time_zone")
            else:
                warn(f"{problem}, so {len(rows):,} times are taken as UTC. {_advice(named)}")
                pending[rows] = False

    for position in filter(suffixes.__contains__, time.positions):
        convert_labelled(suffixes[position], must_decide=True)
    if mention and mention.zone and len(rows := np.flatnonzero(pending)):
        first = _as_datetime(values[rows[0]])
        if user_zone and user_zone.utcoffset(first) != mention.zone.utcoffset(first):
            warn(
                f"{table.source}: the header {table.named(time.positions)} names the zone {mention.zone}, so "
                f'time_zone = "{setting}" is not applied. If the header is wrong, correct it.'
            )
        convert(rows, mention.zone, "as the header says")
    if "time_zone" in roles and pending.any():
        convert_labelled(table.text(roles["time_zone"][-1]), must_decide=False)
    if not pending.any():
        if setting and not needs_setting:
            notes.append("time_zone is not used, since the file gives the zone of every time")
    elif user_zone:
        convert(np.flatnonzero(pending), user_zone, "as time_zone says")
    elif doubt := _doubt(table, time.positions, mention):
        warn(f"{table.source}: {doubt}; they are taken as UTC. {_advice(mention)}")
    else:
        notes.append("times name no zone and are taken as UTC; if they are local, set time_zone")
    return values, notes


def is_decided(table: RawTable, time: TimeColumn) -> bool:
    """Whether the values or their header say which zone they are in."""
    mention = _in_header(table, time.positions)
    return bool(time.zoned.any() or table.in_utc or (mention and mention.zone))


def _localized(table: RawTable, rows: Rows, local: Times, zone: tzinfo) -> Times:
    """Wall-clock times in a zone as UTC."""
    if (fixed := zone.utcoffset(None)) is not None:
        return local - np.timedelta64(fixed)
    import pandas as pd

    # No zone changed its clocks before 1800, and pandas may not reach back so far.
    clipped = pd.DatetimeIndex(np.clip(local, _EARLIEST, _LATEST))
    offsets = np.array(clipped - clipped.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None))
    if len(unclear := np.flatnonzero(np.isnat(offsets))):
        warn(
            f"{table.place(rows[unclear[0]])}: {local[unclear[0]].astype('datetime64[s]')} came twice or never in "
            f"{zone}, as the clocks changed{and_more(len(unclear))}. The offset before the change is used; write the "
            "offset after the time to choose the other."
        )
        offsets[unclear] = [zone.utcoffset(_as_datetime(time)) for time in local[unclear]]
    return local - offsets


def _as_datetime(time: np.datetime64) -> datetime:
    return datetime.fromisoformat(str(np.clip(time, _EARLIEST, _LATEST)))


def _as_abbreviated(zone: tzinfo, label: str, time: np.datetime64) -> tzinfo:
    """A time marked PST is on standard time even in summer, if the zone knows that abbreviation."""
    year = _as_datetime(time).year
    for season in (datetime(year, 1, 15), datetime(year, 7, 15)):
        if zone.tzname(season) == label.upper():
            return timezone(zone.utcoffset(season) or timedelta(0))
    return zone


def _in_header(table: RawTable, positions: Sequence[int]) -> ZoneMention | None:
    """The most definite zone in the names and units of the time's columns. The last column holds the time of day."""
    headings = [table.names[position] for position in reversed(positions)]
    if table.units:
        headings += [table.units[position] for position in reversed(positions)]
    mentions = [mention for mention in map(find_zone, headings) if mention]
    return min(mentions, key=lambda mention: mention.zone is None, default=None)


def _doubt(table: RawTable, positions: Sequence[int], mention: ZoneMention | None) -> str | None:
    """Why times that name no definite zone may not be UTC."""
    columns = table.named(positions)
    if mention:
        return f"the times in {columns} are marked {mention.label!r}, which does not tell the zone"
    for position in positions:
        remark = inside_brackets(table.names[position])
        if not all(is_plain_word(word) or _DATE_PATTERN.fullmatch(word) for word in words(remark)):
            return f"{remark[:40]!r} in the header may name the zone of the times in {columns}"
        unknown = [word for word in words(table.names[position]) if not is_plain_word(word)]
        if place := find_place(" ".join(unknown)):
            return f"{place!r} in the header may name the zone of the times in {columns}"
    remarks = {line: find_zone(line) for line in table.preamble.split("\n") if _ABOUT_TIME.search(line)}
    if any(found and found.is_utc for found in remarks.values()):
        return None
    for line, found in remarks.items():
        if found:
            return f"the remark {line.strip()[:80]!r} may name the zone of the times"
    if any(is_east_asian(table.names[position]) for position in positions):
        return f"the times in {columns} name no zone, and East Asian agencies usually give local time"
    return None


def _advice(mention: ZoneMention | None) -> str:
    if mention and mention.candidates:
        choices = " or ".join(f'"{name}"' for name in mention.candidates)
        return f"Set time_zone to the right zone, such as {choices}."
    return 'Set time_zone to the right zone, such as "Asia/Tokyo", "-05:00" or "UTC".'
