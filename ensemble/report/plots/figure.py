"""What the report shows of a plot."""

from typing import NamedTuple

import holoviews as hv
from bokeh.models.layouts import LayoutDOM


class Figure(NamedTuple):
    title: str
    caption: str
    plot: hv.core.Dimensioned | LayoutDOM
