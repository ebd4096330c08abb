"""Summaries of a list of draws."""

import math
from collections.abc import Sequence

import numpy as np

from ensemble.inference.parameters import Values


def spaced(draws: Sequence[Values], most: int) -> Sequence[Values]:
    """At most so many, evenly spaced."""
    return draws[:: math.ceil(len(draws) / most)]


def median_of(draws: Sequence[Values], names: Sequence[str]) -> dict[str, float]:
    return {name: float(np.median([draw[name] for draw in draws])) for name in names}
