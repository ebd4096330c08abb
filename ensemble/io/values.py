"""Numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ensemble.io.raw import Column, RawTable, trimmed

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]

_PLAIN = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_MISSING = re.compile(
    r"[-*?._/\\]*|n/?a|n\.[ad]\.?|nan|nat|null|none|nd|unk(nown)?|<na>|#n/a|\\n"
    r"|no[nt]? [a-z]+|undefined|不明",
    re.I,
)
# A scale or a unit beside the number: "ML 4.5", "4.5 Mw", "10 km".
_LABELLED = re.compile(rf"(?:m[a-z]{{0,3}}\s*[=:]?\s*)?({_PLAIN})\s*(?:kms?\.?|°|\*|\(?m[a-z]{{1,3}}\)?|[fg])?", re.I)
_ANGLE = re.compile(
    r"([-+NSEW]?)\s*(\d+\.?\d*)\s*°?(?:(?<=[°\s])\s*(\d+\.?\d*)\s*['′]?(?:(?<=['′\s])\s*(\d+\.?\d*)[\"′']*)?)?"
    r"\s*([NSEW]|L[SU]|B[TB])?",
    re.I,
)
_EAST_ASIAN_ANGLES = str.maketrans("北南東东西度分秒", "NSEEW°'\"", "緯纬経經经")
_BLOCK_ROWS = 16384


def is_missing(cell: str) -> bool:
    """Whether a cell is a mark for no value, such as "n/a" or "-"."""
    return bool(_MISSING.fullmatch(cell))


def to_mask(array: Column) -> Mask:
    return np.asarray(array.to_numpy(zero_copy_only=False), bool)


def blocks(array: Column) -> Iterator[tuple[slice, Column]]:
    """Stretches of a column as text, so that one odd value slows only its neighbours."""
    # Narrow floats go through their shortest decimal text too, so a float32 4.1 stays on its bin edge.
    array = pc.cast(array, pa.string())
    for start in range(0, len(array), _BLOCK_ROWS):
        yield slice(start, start + _BLOCK_ROWS), array.slice(start, _BLOCK_ROWS)


def read_numbers(table: RawTable, position: int, *, angle: bool = False) -> tuple[Floats, Mask]:
    """A column as floats, NaN where there is none; and which cells hold something that is not a number."""
    column = table.columns[position]
    if pa.types.is_float64(column.type):
        return np.array(column.to_numpy(zero_copy_only=False)), np.zeros(len(column), bool)
    return parse_numbers(column, angle=angle)


def without_thousands_marks(text: pa.StringArray, others: Iterable[pa.StringArray]) -> pa.StringArray:
    """The mark is a space, or whichever of comma and point the `others` do not use for decimals."""
    counts = [[pc.match_substring(each, mark).true_count for mark in ",."] for each in others]
    mark = f"[{'.' if any(commas > points for commas, points in counts) else ','} \u00a0\u202f']"
    grouped = pc.match_substring_regex(text, rf"^[-+]?[1-9]\d{{0,2}}({mark}\d{{3}})+([.,]\d*)?$")
    return pc.if_else(grouped, pc.replace_substring_regex(text, mark, ""), text)


def cast_text(text: Column, kind: pa.DataType) -> np.ndarray | None:
    """Text as Arrow reads it, or None if there is a cell that it cannot."""
    try:
        pc.cast(text[:1], kind)  # A cast that fails on every row is slow to do so.
        return pc.cast(text, kind).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None


def parse_numbers(text: Column, *, angle: bool = False) -> tuple[Floats, Mask]:
    values, unreadable = np.empty(len(text)), np.zeros(len(text), bool)
    for rows, block in blocks(text):
        if (found := cast_text(block, pa.float64())) is None:
            block = trimmed(block)
            block = pc.if_else(pc.equal(block, ""), None, pc.replace_substring(block, ",", "."))
            found = cast_text(block, pa.float64())
        if found is not None:
            values[rows] = found
        else:
            plain = pc.match_substring_regex(block, f"^{_PLAIN}$").fill_null(True)
            values[rows] = pc.cast(pc.if_else(plain, block, None), pa.float64()).to_numpy(zero_copy_only=False)
            odd = np.flatnonzero(~to_mask(plain))
            for row, cell in zip(odd + rows.start, block.take(odd).to_pylist(), strict=True):
                value = _parse_odd_number(cell, angle)
                values[row] = np.nan if value is None else value
                unreadable[row] = value is None
    return values, unreadable


def _parse_odd_number(cell: str, angle: bool) -> float | None:
    cell = re.sub("[−–—]", "-", unicodedata.normalize("NFKC", cell[:100].replace("º", "°"))).strip()
    if is_missing(cell):
        return np.nan
    if match := _LABELLED.fullmatch(cell):
        return float(match[1])
    if angle and (match := _ANGLE.fullmatch(cell.translate(_EAST_ASIAN_ANGLES))):
        before, degrees, minutes, seconds, after = match.groups("")
        if max(float(minutes or 0), float(seconds or 0)) > 60:
            return None
        size = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
        return -size if {before.upper(), after.upper()} & {"-", "S", "W", "LS", "BB"} else size
    return None
