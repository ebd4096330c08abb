"""How many items a task takes.

A task should be long enough that one scheduler can feed all the workers, and the last ones short enough that all
workers finish together. Only the time depends on this choice, never a result.
"""

import math

_SECONDS_PER_WORKER = 0.03
"""The scheduler and the driver spend a few milliseconds on a task, so they are then idle most of the time."""
_LEAST_SECONDS = 1.0
_SHORTEST_SHARE = 1 / 4  # of the usual length, at the end


def task_seconds(workers: int) -> float:
    """The usual length of a task on a cluster of this size."""
    return max(_LEAST_SECONDS, _SECONDS_PER_WORKER * workers)


class Pacing:
    """Guided self-scheduling (Polychronopoulos and Kuck, 1987), with the items' cost measured on the way."""

    def __init__(self, items: range) -> None:
        self.left = items
        self._item_seconds = math.inf

    def first_item(self) -> range:
        """To be timed alone."""
        taken, self.left = self.left[:1], self.left[1:]
        return taken

    def observe(self, items: int, seconds: float) -> None:
        """The latest items took so long, all together."""
        self._item_seconds = max(seconds / items, 1e-6)

    def next_wave(self, workers: int) -> list[range]:
        """Successive spans of the items, at most one for each worker."""
        usual = task_seconds(workers) / self._item_seconds
        half_of_the_rest = len(self.left) / (2 * workers)
        size = min(usual, max(half_of_the_rest, _SHORTEST_SHARE * usual))
        size = min(max(1, int(size)), math.ceil(len(self.left) / workers))
        taken, self.left = self.left[: size * workers], self.left[size * workers :]
        return [taken[first : first + size] for first in range(0, len(taken), size)]
