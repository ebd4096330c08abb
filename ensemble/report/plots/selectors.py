"""Selectors that work in a saved page, with no server behind it."""

from collections.abc import Mapping, Sequence

import holoviews as hv
import numpy as np
from bokeh.layouts import column, row
from bokeh.models import Column, ColumnDataSource, CustomJS, Image
from bokeh.models.annotations.legends import ColorBar
from bokeh.models.widgets.inputs import Select

from ensemble.catalog.region import Floats
from ensemble.report.plots.maps import colour_limits

_SWAP = """
let n = 0
for (const select of selects) n = n * select.options.length + select.options.indexOf(select.value)
shown.data = {...shown.data, image: [frames.data.image[n]]}
mapper.setv({low: frames.data.low[n], high: frames.data.high[n]})
if (labels.length) bar.title = labels[selects[0].options.indexOf(selects[0].value)]
"""


def switchable_map(
    figure: hv.Overlay,
    frames: Floats,
    choices: Mapping[str, Sequence[str]],
    start: Sequence[int],
    *,
    steady: bool = False,
    labels: Sequence[str] = (),
    limits: tuple[float, float] | None = None,
) -> Column:
    """A map whose image is one of `frames`, shaped (*choices, latitude, longitude). It shows `start` at first.

    If `steady`, only the first choice changes the colour scale. `labels` name the colour bar for each such choice.
    With `limits`, the scale never changes.
    """
    plot = hv.render(figure)
    image = next(each for each in plot.renderers if isinstance(each.glyph, Image))
    images = list(frames.reshape(-1, *frames.shape[-2:]).astype(np.float32))
    if limits is not None:
        scales = [limits] * len(images)
    elif steady:
        scales = [_steady_limits(each) for each in frames for _ in range(len(images) // len(frames))]
    else:
        scales = [colour_limits(each) for each in images]
    low, high = np.array(scales, float).T.tolist()
    first = int(np.ravel_multi_index(start, [len(options) for options in choices.values()]))
    image.glyph.color_mapper.update(low=low[first], high=high[first])
    selects = []
    for (title, texts), chosen in zip(choices.items(), start, strict=True):
        options: list[str | None] = list(texts)
        selects.append(Select(title=title, options=options, value=texts[chosen]))
    source = ColumnDataSource({"image": images, "low": low, "high": high})
    arguments = {
        "selects": selects,
        "frames": source,
        "shown": image.data_source,
        "mapper": image.glyph.color_mapper,
        "bar": plot.select_one(ColorBar),
        "labels": list(labels),
    }
    swap = CustomJS(args=arguments, code=_SWAP)
    for select in selects:
        select.js_on_change("value", swap)
    return column(row(*selects), plot)


def _steady_limits(values: Floats) -> tuple[float, float]:
    """No further below the median than above it: where nothing happens, a censored term can sink without limit."""
    return max(values.min(), 2 * np.median(values) - values.max()), values.max()
