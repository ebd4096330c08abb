"""Floating-point sums in one fixed order, however their terms are shared among tasks.

Terms 0 and 1 are added, then 2 and 3, then those two sums, and so on. A task adds the subtrees that lie wholly
among its terms, which leaves it with a few partial sums.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

Value = TypeVar("Value")


@dataclass(frozen=True)
class PartialSum(Generic[Value]):
    first: int
    terms: int
    """A power of 2, and a divisor of `first`."""
    value: Value


def add_pairwise(parts: Iterable[PartialSum[Value]], add: Callable[[Value, Value], Value]) -> list[PartialSum[Value]]:
    """Of successive partial sums, the fewest that the order allows."""
    done: list[PartialSum[Value]] = []
    for part in parts:
        while done and done[-1].terms == part.terms and done[-1].first % (2 * part.terms) == 0:
            left = done.pop()
            part = PartialSum(left.first, 2 * part.terms, add(left.value, part.value))
        done.append(part)
    return done
