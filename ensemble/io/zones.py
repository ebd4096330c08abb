"""From times as a file writes them to UTC, by the zone that the values, the header or the user names."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.catalog.messages import and_more, warn
from ensemble.errors import InputError
from ensemble.io.dates import Times
from ensemble.io.names import Roles, is_plain_word
from ensemble.io.raw import RawTable, Rows, label_counts, trimmed
from ensemble.io.spelling import inside_brackets, is_east_asian, words
from ensemble.io.time_forms import TimeColumn
from ensemble.io.values import Mask, is_missing, to_mask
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
_EARLIEST, _LATEST = np.datetime64("0001-01-03", "us"), np.datetime64("9999-12-28", "us")


class Localized(NamedTuple):
    utc: Times
    unclear: Mask
    """Times in the hour that is repeated or skipped when the clocks change."""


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
    clocks = _Clocks(table, time, setting)
    if table.in_utc:
        clocks.pending[:] = False
    for position in time.positions:
        if position in suffixes:
            clocks.apply_labels(suffixes[position], must_decide=True)
    mention = _in_header(table, time.positions)
    if mention and mention.zone:
        clocks.apply_header(mention.zone)
    for position in roles.get("time_zone", [])[-1:]:
        clocks.apply_labels(table.text(position), must_decide=False)
    clocks.apply_setting(mention)
    return clocks.values, clocks.notes


def is_decided(table: RawTable, time: TimeColumn) -> bool:
    """Whether the values or their header say which zone they are in."""
    mention = _in_header(table, time.positions)
    return bool(time.zoned.any() or table.in_utc or (mention and mention.zone))


class _Clocks:
    """Times on their way to UTC. Those that are `pending` have not been given a zone yet."""

    def __init__(self, table: RawTable, time: TimeColumn, setting: str | None) -> None:
        self.table = table
        self.positions = time.positions
        self.setting = setting
        self.user_zone = parse_zone(setting) if setting else None
        self.values = time.values.copy()
        self.pending = ~time.zoned & ~np.isnat(time.values)
        self.notes: list[str] = []
        self.setting_was_used = False

    def apply_labels(self, labels: pa.StringArray, *, must_decide: bool) -> None:
        """Zones that are given row by row."""
        if not self.pending.any():
            return
        for label in list(label_counts(labels))[:_MOST_LABELS]:
            rows = np.flatnonzero(self.pending & to_mask(pc.equal(labels, label)))
            if not len(rows) or is_missing(label):
                continue
            mention = find_zone(label) or ZoneMention(label, None)
            if zone := parse_zone(label) or mention.zone:
                self._convert(rows, zone, f"as {label!r} says")
            elif self.user_zone:
                self._convert(rows, _as_abbreviated(self.user_zone, label, self.values[rows[0]]), f"for {label!r}")
                self.setting_was_used = True
            else:
                problem = f"{self.table.place(rows[0])}: {label[:40]!r} does not tell which time zone is meant"
                if must_decide:
                    raise InputError(f"{problem}. {_advice(mention)}")
                warn(f"{problem}, so {len(rows):,} times are taken as UTC. {_advice(mention)}")
                self.pending[rows] = False

    def apply_header(self, zone: tzinfo) -> None:
        rows = np.flatnonzero(self.pending)
        if self.user_zone and len(rows):
            first = self.values[rows[:1]]
            if localize(first, zone).utc != localize(first, self.user_zone).utc:
                warn(
                    f"{self.table.source}: the header {self.table.named(self.positions)} names the zone {zone}, so "
                    f'time_zone = "{self.setting}" is not applied. If the header is wrong, correct it.'
                )
        self._convert(rows, zone, "as the header says")

    def apply_setting(self, mention: ZoneMention | None) -> None:
        """To the times that are left; or else say that they are taken as UTC."""
        rows = np.flatnonzero(self.pending)
        if not len(rows):
            if self.setting and not self.setting_was_used:
                self.notes.append("time_zone is not used, since the file gives the zone of every time")
        elif self.user_zone:
            self._convert(rows, self.user_zone, "as time_zone says")
        elif doubt := _doubt(self.table, self.positions, mention):
            warn(f"{self.table.source}: {doubt}; they are taken as UTC. {_advice(mention)}")
        else:
            self.notes.append("times name no zone and are taken as UTC; if they are local, set time_zone")

    def _convert(self, rows: Rows, zone: tzinfo, reason: str) -> None:
        self.pending[rows] = False
        if not len(rows) or zone.utcoffset(None) == timedelta(0):
            return
        localized = localize(self.values[rows], zone)
        if len(unclear := rows[localized.unclear]):
            local = self.values[unclear[0]].astype("datetime64[s]")
            warn(
                f"{self.table.place(unclear[0])}: {local} came twice or never in {zone}, as the clocks changed"
                f"{and_more(len(unclear))}. The offset before the change is used; write the offset after the "
                "time to choose the other."
            )
        self.values[rows] = localized.utc
        self.notes.append(f"{len(rows):,} times converted to UTC from {zone}, {reason}")


def localize(local: Times, zone: tzinfo) -> Localized:
    """Wall-clock times in a zone as UTC. None may be NaT."""
    unclear = np.zeros(len(local), bool)
    if (fixed := zone.utcoffset(None)) is not None:
        return Localized(local - np.timedelta64(fixed), unclear)
    clipped = np.clip(local, _EARLIEST, _LATEST)
    days, day_of_row = np.unique(clipped.astype("datetime64[D]"), return_inverse=True)
    midnights = days.astype("datetime64[us]")
    at_start = _offsets(midnights, zone, fold=0)
    at_end = _offsets(midnights + np.timedelta64(1, "D"), zone, fold=1)
    offsets = at_start[day_of_row]
    # Only on the days when the clocks change is the zone asked about each time.
    changing = (at_start != at_end)[day_of_row]
    offsets[changing] = _offsets(clipped[changing], zone, fold=0)
    unclear[changing] = offsets[changing] != _offsets(clipped[changing], zone, fold=1)
    return Localized(local - offsets, unclear)


def _offsets(local: Times, zone: tzinfo, *, fold: int) -> NDArray[np.timedelta64]:
    return np.array([zone.utcoffset(time.replace(fold=fold)) for time in local.tolist()], "timedelta64[us]")


def _as_abbreviated(zone: tzinfo, label: str, time: np.datetime64) -> tzinfo:
    """A time marked PST is on standard time even in summer, if the zone knows that abbreviation."""
    year = 1970 + int(np.clip(time, _EARLIEST, _LATEST).astype("datetime64[Y]").astype(int))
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
