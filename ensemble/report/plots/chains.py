"""The report's chains and priors, in one figure. A figure for each would take longer than the rest of the report."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from bokeh.models import Range1d
from bokeh.plotting import figure

from ensemble.kernels.jit import Floats
from ensemble.report.formatting import format_number
from ensemble.report.plots.posterior import marginal, thinned_chains
from ensemble.report.plots.style import BLUE, COLOURS, GREY, VERMILION

# In pixels, from the left and from the top of a row.
_WIDTH, _ROW = 860, 116
_TRACE, _DENSITY = (4, 500), (540, 856)
_TOP, _BOTTOM = 24, 94


def chain_panels(tree: xr.DataTree, names: Sequence[str]) -> figure:
    """A row for each parameter: its chains, and its posterior beside its prior."""
    lines: list[tuple[Floats, Floats, str, float]] = []
    bars: list[np.ndarray] = []
    labels: list[tuple[float, float, str, str]] = []
    for row, name in enumerate(names):
        draws, top, bottom = tree["posterior"][name], row * _ROW + _TOP, row * _ROW + _BOTTOM
        steps, chains = thinned_chains(draws)
        low, high = float(chains.min()), float(chains.max())
        for chain, colour in zip(chains, COLOURS, strict=False):
            lines.append((_scaled(steps, 0, steps[-1], *_TRACE), _scaled(chain, low, high, bottom, top), colour, 0.6))
        shown = marginal(draws)
        edges, heights, prior = shown.edges, shown.heights, shown.prior_heights
        across = _scaled(edges, edges[0], edges[-1], *_DENSITY)
        tallest = max(heights.max(), prior.max(initial=0.0))
        tops = _scaled(heights, 0, tallest, bottom, top)
        bars.append(np.array([across[:-1], across[1:], tops, np.full(len(tops), bottom)]))
        along = _scaled(shown.prior_values, edges[0], edges[-1], *_DENSITY)
        lines.append((along, _scaled(prior, 0, tallest, bottom, top), VERMILION, 2.0))
        if shown.magnification > 1:
            labels.append((_DENSITY[1], top + 6, shown.prior_label, "right"))
        lines.append((np.array(_DENSITY, float), np.array([bottom, bottom], float), GREY, 1.0))
        units = draws.attrs.get("units", "1")
        extent = f"{name}: {format_number(low)} to {format_number(high)}{'' if units == '1' else f' ({units})'}"
        labels.append((_TRACE[0], top - 11, extent, "left"))
        labels += [(across[n], bottom + 10, format_number(edges[n]), side) for n, side in ((0, "left"), (-1, "right"))]

    height = _ROW * len(names)
    plot = figure(frame_width=_WIDTH, frame_height=height, toolbar_location=None, tools="", min_border=0)
    plot.update(x_range=Range1d(start=0, end=_WIDTH), y_range=Range1d(start=height, end=0), outline_line_color=None)
    for each in (*plot.axis, *plot.grid):
        each.visible = False
    left, right, upper, lower = np.hstack(bars)
    plot.quad(left=left, right=right, top=upper, bottom=lower, color=BLUE, line_alpha=0)
    xs, ys, colours, widths = map(list, zip(*lines, strict=True))
    plot.multi_line(xs, ys, color=colours, line_width=widths, alpha=0.8)
    x, y, text, align = map(list, zip(*labels, strict=True))
    plot.text(x, y, text=text, text_align=align, text_baseline="middle", text_font_size="12px", text_color="#1c1c1c")
    return plot


def _scaled(values: Floats, low: float, high: float, to_low: float, to_high: float) -> Floats:
    return (to_low + (values - low) * (to_high - to_low) / (high - low or 1.0)).astype(np.float32)
