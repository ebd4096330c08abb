"""Progress on standard error: bars in a terminal or notebook, one line a stage elsewhere."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Item = TypeVar("Item")


def track(items: Iterable[Item], label: str, total: int | None, size: Callable[[Item], int]) -> Iterator[Item]:
    """Each item counts as its `size`."""
    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        print(f"{label} ...", file=sys.stderr, flush=True)
        yield from items
        return
    columns = TextColumn("{task.description:<24}"), BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=total)
        for item in items:
            yield item
            progress.advance(task, size(item))
