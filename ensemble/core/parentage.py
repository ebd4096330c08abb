"""What a self-exciting model says of where each event came from, at one set of parameters."""

from collections.abc import Callable
from typing import NamedTuple

from ensemble.catalog.catalog import Catalog
from ensemble.kernels.jit import Floats


class Parentage(NamedTuple):
    events: Catalog
    """All that the model takes for possible parents. The last of them, for which it has an intensity, are targets."""
    fitted: int
    """So many of the last events are in the likelihood."""
    background_probability: Floats
    """For each target, given all the events."""
    parent_rates: Callable[[int], Floats]
    """For the BLOCK_WIDTH targets from this one on: what each parent adds to the intensity, shaped (parent, target).

    Row 0 is of earthquakes that the catalog lacks, and row 1 + j of event j. Rows of later events may be left off, and
    columns past the last target mean nothing. Each column may have a factor of its own.
    """
