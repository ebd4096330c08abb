"""Each model's case: a function from a seed to a table, and how many fits the tests and the study make of it."""

from collections.abc import Callable
from typing import NamedTuple

from tests.calibration import injection, others, self_exciting


class Case(NamedTuple):
    table: Callable
    tested: int
    """Enough for a stretch of 1.5 to score about 5 or more on `dispersion`."""
    studied: int
    exact: bool = True
    """False if the model takes its background from the fitted events, so that ranks need not be uniform."""


CASES = {
    "poisson": Case(others.poisson, 130, 300),
    "etas, short": Case(self_exciting.etas_short, 14, 80),
    "etas, long": Case(self_exciting.etas_long, 12, 60, exact=False),
    "marked": Case(self_exciting.marked, 30, 30, exact=False),
    "marked, given map": Case(self_exciting.marked_mapped, 60, 100),
    "marked, counted map": Case(self_exciting.marked_counted, 0, 24, exact=False),
    "temporal-etas": Case(self_exciting.temporal_etas, 32, 60),
    "temporal-etas, at a well": Case(injection.at_a_well, 0, 150),
    "stress-release": Case(others.stress_release, 50, 400),
    "renewal": Case(others.renewal, 100, 300),
    "hierarchical": Case(others.hierarchical, 6, 12),
    "aftershocks": Case(others.aftershocks, 20, 400),
    "reasenberg-jones": Case(others.reasenberg_jones, 180, 500),
}
