"""What the report shows of a plot."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import holoviews as hv
from bokeh.models import CustomJS, Plot

from ensemble.report.formatting import TextTable

Drawing: TypeAlias = hv.core.Dimensioned | Plot | list[Plot]


class SwitchableMap(NamedTuple):
    plot: Plot
    choices: Mapping[str, Sequence[str]]
    """The options of each selector, by its label."""
    start: Sequence[int]
    connect: CustomJS
    """Given the `id` of the element that holds the selectors, it makes them change the map."""


class Figure(NamedTuple):
    title: str
    caption: str
    plot: Drawing | SwitchableMap | TextTable
