"""Figures as a page holds them: each plot as wide as there is room for, and none in the way of a scrolling finger."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import holoviews as hv
from bokeh.document import Document
from bokeh.embed import components
from bokeh.io.doc import patch_curdoc
from bokeh.models import CustomJS, GridPlot, NoOverlap, Plot
from bokeh.models.annotations.legends import ColorBar, Legend, LegendItem

from ensemble.report.formatting import TextTable
from ensemble.report.plots.figure import Drawing, Figure, SwitchableMap

_REFIT = """
if (aspect) plot.frame_height = Math.round(plot.inner_width / aspect)
for (const legend of legends) {
    const is_wordy = legend.items.some(item => item.label.value.length > 20)
    legend.ncols = plot.inner_width > 480 ? "auto" : is_wordy ? 1 : 2
}
"""


class EmbeddedPlot(NamedTuple):
    div: str
    width: int
    description: str


class EmbeddedFigure(NamedTuple):
    title: str
    caption: str
    id: str
    table: TextTable | None
    selectors: list[tuple[str, Sequence[str], int]]
    """Each with its label, its options and the one that is chosen."""
    plots: list[EmbeddedPlot]


@contextmanager
def own_document() -> Iterator[None]:
    """HoloViews ties each plot to Bokeh's current document. The global one would keep them all, a few MB a report."""
    document = Document()
    patched = patch_curdoc(document)
    patched.__enter__()
    try:
        yield
    finally:
        patched.__exit__(None, None, None)  # told of an error, Bokeh keeps the patch, and no later plot can be drawn


def embedded(parts: Mapping[str, Sequence[Figure]]) -> tuple[str, dict[str, list[EmbeddedFigure]]]:
    """The script that draws them all, and the figures of each part."""
    document, shown = Document(), dict[str, list[EmbeddedFigure]]()
    homes: list[tuple[Plot, int, EmbeddedFigure]] = []
    for part, figures in parts.items():
        shown[part] = []
        for number, (title, caption, content) in enumerate(figures):
            table = content if isinstance(content, TextTable) else None
            figure = EmbeddedFigure(title, caption, f"{part}-{number}", table, [], [])
            shown[part].append(figure)
            if isinstance(content, SwitchableMap):
                figure.selectors.extend(zip(content.choices, content.choices.values(), content.start, strict=True))
                content.connect.args["id"] = figure.id
                document.js_on_event("document_ready", content.connect)
                content = content.plot
            homes += [(plot, _make_elastic(plot), figure) for plot in ([] if table else _plots(content))]
    if not homes:
        return "", shown
    # Left to itself, Bokeh would walk through all the earlier plots again as it adds each to its document.
    with document.models.freeze():
        for plot, _, _ in homes:
            document.add_root(plot)
    script, divs = components([plot for plot, _, _ in homes])
    for (plot, width, figure), div in zip(homes, divs, strict=True):
        figure.plots.append(EmbeddedPlot(div, width, f"{figure.title}. {_description(plot)}"))
    return script, shown


def _plots(drawing: Drawing) -> list[Plot]:
    model = hv.render(drawing) if isinstance(drawing, hv.core.Dimensioned) else drawing
    if isinstance(model, GridPlot):
        return [child[0] for child in model.children if isinstance(child[0], Plot)]
    return list(model) if isinstance(model, list) else [model]


def _make_elastic(plot: Plot) -> int:
    """Returns the width that it had."""
    width, height = plot.frame_width or 0, plot.frame_height or 1
    plot.update(frame_width=None, width=None, height=None, sizing_mode="stretch_width", toolbar_inner=True)
    plot.toolbar.update(active_drag=None, active_scroll=None, active_multi=None)
    plot.xaxis.major_label_policy = NoOverlap()
    legends = [each for each in plot.above if isinstance(each, Legend)]
    arguments = {"plot": plot, "legends": legends, "aspect": width / height if "map" in plot.tags else 0}
    plot.js_on_change("inner_width", CustomJS(args=arguments, code=_REFIT))
    return width


def _description(plot: Plot) -> str:
    """For a reader who cannot see it."""
    x, y = (next((each.axis_label for each in axes if each.axis_label), "") for axes in (plot.xaxis, plot.yaxis))
    sides = [*plot.above, *plot.below, *plot.center]
    shown = [each.title for each in sides if isinstance(each, ColorBar)]
    items = [item for each in sides if isinstance(each, Legend) for item in each.items if isinstance(item, LegendItem)]
    shown += [getattr(item.label, "value", "") for item in items]
    kind = "A map" if "map" in plot.tags else f"A chart of {y} against {x}" if x and y else "A chart"
    return f"{kind}, showing {'; '.join(map(str, shown))}." if shown else f"{kind}."
