"""What a part of a model asks to have stored, as plain data."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from numpy.typing import ArrayLike


class OutputVariable(NamedTuple):
    dims: str | Sequence[str]
    data: ArrayLike
    long_name: str
    units: str = "1"


class OutputGroup(NamedTuple):
    variables: Mapping[str, OutputVariable]
    notes: Sequence[str] = ()
    """Sentences for the summary."""
    advisory: Sequence[str] = ()
    """Sentences for the public."""
