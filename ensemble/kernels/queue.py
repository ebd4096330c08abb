"""A binary heap in the rows of an array, earliest time first. A row is a time and a label."""

from ensemble.kernels.jit import Floats, borrowing


@borrowing
def push(queue: Floats, length: int, time: float, label: float) -> int:
    """Add an entry, and return the new length."""
    at = length
    while at > 0 and queue[(at - 1) >> 1, 0] > time:
        parent = (at - 1) >> 1
        queue[at, 0], queue[at, 1] = queue[parent, 0], queue[parent, 1]
        at = parent
    queue[at, 0], queue[at, 1] = time, label
    return length + 1


@borrowing
def pop(queue: Floats, length: int) -> int:
    """Remove row 0, and return the new length."""
    length -= 1
    at = 0
    while 2 * at + 1 < length:
        child = 2 * at + 1
        child += queue[child + 1, 0] < queue[child, 0] and child + 1 < length
        queue[at, 0], queue[at, 1] = queue[child, 0], queue[child, 1]
        at = child
    push(queue, at, queue[length, 0], queue[length, 1])
    return length
