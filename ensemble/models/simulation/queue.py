"""A heap with four children to a node, earliest time first. Its array holds each entry's time and then its label.

The three entries after the last have infinite times, so that a node's children can be compared without counting them.
"""

import math

import numpy as np

from ensemble.kernels.jit import Floats, borrowing, inline

_PADDING = 3
# Unsigned indices spare the test for negative ones.
_1, _2, _4, _6, _8 = (np.uint64(n) for n in (1, 2, 4, 6, 8))


@inline
def empty_queue(entries: int) -> Floats:
    return np.empty(2 * (entries + _PADDING))


@borrowing
def capacity(queue: Floats) -> int:
    return len(queue) // 2 - _PADDING


@borrowing
def earliest(queue: Floats) -> tuple[float, float]:
    """The time and the label of the entry that `pop` would remove."""
    return queue[0], queue[1]


@borrowing
def push(queue: Floats, length: int, time: float, label: float) -> int:
    """Add an entry, and return the new length."""
    at = np.uint64(2 * length)
    queue[at + _2] = queue[at + _4] = queue[at + _6] = math.inf
    _sift_up(queue, at, time, label)
    return length + 1


@borrowing
def pop(queue: Floats, length: int) -> int:
    """Remove the earliest entry, and return the new length."""
    last = np.uint64(2 * length - 2)
    time, label = queue[last], queue[last + _1]
    queue[last] = math.inf
    at, first_child = np.uint64(0), _2
    while first_child < last:
        a, b, c, d = queue[first_child], queue[first_child + _2], queue[first_child + _4], queue[first_child + _6]
        left, right = min(a, b), min(c, d)
        in_left, in_right = _2 * np.uint64(b < a), _4 + _2 * np.uint64(d < c)
        child = first_child + in_left + (in_right - in_left) * np.uint64(right < left)
        queue[at], queue[at + _1] = min(left, right), queue[child + _1]
        at, first_child = child, _4 * child + _2
    _sift_up(queue, at, time, label)
    return length - 1


@borrowing
def _sift_up(queue: Floats, at: np.uint64, time: float, label: float) -> None:
    while at:
        parent = (at - _2) // _8 * _2
        if queue[parent] <= time:
            break
        queue[at], queue[at + _1] = queue[parent], queue[parent + _1]
        at = parent
    queue[at], queue[at + _1] = time, label
