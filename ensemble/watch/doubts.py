"""Signs that a file is not whole, and how long each must last before the file is believed all the same.

A file that is cut at a line's end equals a whole one with fewer events. Only its writer tells them apart: one that has
stalled leaves the file alone, and one that works writes it again.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ensemble.watch.clocks import MINUTE, in_words
from ensemble.watch.readings import FileReading
from ensemble.watch.records import Doubt, FileState
from ensemble.watch.snapshots import FileSnapshot

BRIEF, LONG = MINUTE, 10 * MINUTE
WITNESSES = 5
"""So many of the newest events seldom all vanish from a source that works."""
CUT_LINE = "cut line"
_RECENT_EVENTS = 20
"""A quiet spell is seldom longer than the span of so many events before it."""
_LAST_EVENTS, _SUDDEN = 3, 10
"""Nor, though less seldom, is it so many times as long as that of so few."""


class Sign(NamedTuple):
    kind: str
    text: str
    if_written_again: np.timedelta64
    if_left_alone: np.timedelta64 | None
    """How long it must last. None is for ever."""
    mark: str = ""
    """If this changes, it is another sign of the same kind."""


def signs_in_the_file(snapshot: FileSnapshot, reading: FileReading, state: FileState) -> Iterator[Sign]:
    size = str(len(snapshot.content))
    if snapshot.is_changing:
        yield Sign("changing", "is being written", BRIEF, None)
    elif snapshot.is_open:
        yield Sign("open", "is still open in the program that writes it", 2 * BRIEF, LONG)
    if reading.ending == "cut":
        if not snapshot.is_changing:
            yield Sign(CUT_LINE, "ends within a line", LONG, None)
    elif reading.ending == "without decimals":
        yield Sign("last line", "may end within a number", BRIEF, None, size)
    elif reading.ending == "shorter" or (reading.ending != "closed" and state.is_closed):
        yield Sign("last line", "has no line break at its end", BRIEF, LONG, size)


def signs_of_lost_rows(lost: np.ndarray, snapshot: FileSnapshot) -> Iterator[Sign]:
    """`lost` are the ascending times of the events that are gone from the end of the file."""
    if len(lost):
        text, mark = f"has lost {len(lost):,} of its last rows", f"{lost[0]} {lost[-1]}"
        if len(lost) < WITNESSES and not snapshot.is_changing:
            yield Sign("lost rows", text, BRIEF, LONG, mark)
        else:
            yield Sign("lost rows", text, LONG, None, mark)


def signs_at_first_sight(times: np.ndarray, is_oldest_first: bool, written: np.datetime64) -> Iterator[Sign]:
    """When no recent version can vouch for the file's end. `times` are those of its events, ascending."""
    if not is_oldest_first:
        yield Sign("new", "has only just been written", BRIEF, BRIEF)
        return
    quiet, text = written - times[-1], f"ends at {in_words(times[-1])}, long before it was written"
    if len(times) >= _RECENT_EVENTS and quiet > max(times[-1] - times[-_RECENT_EVENTS], LONG):
        yield Sign("early end", text, 2 * BRIEF, None)
    elif len(times) >= _LAST_EVENTS and quiet > max(_SUDDEN * (times[-1] - times[-_LAST_EVENTS]), LONG):
        yield Sign("early end", text, 2 * BRIEF, LONG)


def weighed(signs: list[Sign], doubts: Mapping[str, Doubt], state: FileState, now: np.datetime64) -> dict[str, Doubt]:
    """The doubts of the last poll, brought up to date. One that is settled stays so while its sign lasts."""
    updated = {}
    for sign in signs:
        doubt = doubts.get(sign.kind)
        if doubt is None or doubt.mark != sign.mark:
            doubt = Doubt(mark=sign.mark, since=state.written, modified=state.modified)
        patience = sign.if_left_alone if doubt.modified == state.modified else sign.if_written_again
        is_settled = doubt.is_settled or (patience is not None and bool(now >= doubt.since + patience))
        updated[sign.kind] = Doubt(mark=sign.mark, since=doubt.since, modified=state.modified, is_settled=is_settled)
    return updated


def lapse_time(signs: list[Sign], doubts: Mapping[str, Doubt]) -> np.datetime64 | None:
    """When the file will be believed if it is left alone."""
    times = [doubts[sign.kind].since + sign.if_left_alone for sign in signs if sign.if_left_alone is not None]
    return max(times) if len(times) == len(signs) else None
