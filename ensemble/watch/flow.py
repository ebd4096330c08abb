"""The flow of a watched job, which something else keeps writing."""

from pathlib import Path

from ensemble.errors import InputError
from ensemble.watch.endings import ending_of
from ensemble.watch.snapshots import take_snapshot

_TEXT = ".csv", ".tsv", ".txt", ".dat"


def archived_flow(path: Path, folder: Path) -> Path:
    """A copy in the issue's folder, so that the issue can be made again. A line that is being written is left out."""
    snapshot = take_snapshot(path)
    content, suffix = snapshot.content, path.suffix.lower()
    is_unfinished = snapshot.is_open or snapshot.is_changing
    if suffix in _TEXT and (is_unfinished or ending_of(content) == "cut"):
        content = content[: content.rfind(b"\n") + 1]
    if not content:
        raise InputError(f"{path}: is empty. Check what writes it.")
    copy = folder / f"flow{suffix}"
    copy.write_bytes(content)
    return copy
