"""Pieces that the readers' warnings, notes and errors share."""

import warnings
from collections.abc import Mapping, Sequence

from ensemble.errors import EnsembleWarning

_MOST_NAMES = 30
_MOST_COUNTS = 8


def warn(message: str) -> None:
    warnings.warn(message, EnsembleWarning, stacklevel=3)


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:30]) for name in names[:_MOST_NAMES])
    return f"{shown}, ..." if len(names) > _MOST_NAMES else shown


def tallied(counts: Mapping[str, int]) -> str:
    """Such as "mb 1,200, Mw 310", commonest first."""
    ranked = sorted(counts, key=lambda label: (-counts[label], label))
    shown = ", ".join(f"{label[:30]} {counts[label]:,}" for label in ranked[:_MOST_COUNTS])
    return f"{shown}, ..." if len(ranked) > _MOST_COUNTS else shown


def and_more(count: int) -> str:
    """What to add to a message about the first of `count` rows."""
    return f" ({count - 1:,} more like it)" if count > 1 else ""
