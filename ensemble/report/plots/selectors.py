"""Selectors that work in a saved page, with no server behind it."""

from collections.abc import Mapping, Sequence

import holoviews as hv
import numpy as np
from bokeh.models import ColumnDataSource, CustomJS, Image
from bokeh.models.annotations.legends import ColorBar

from ensemble.catalog.region import Floats
from ensemble.report.plots.figure import SwitchableMap

_CONNECT = """
const form = document.getElementById(id), selects = [...form.querySelectorAll("select")]
form.onchange = () => {
    const n = selects.reduce((sum, each) => sum * each.length + each.selectedIndex, 0)
    shown.data = {...shown.data, image: [frames.data.image[n]]}
    title.text = selects.map(each => each.value).join(", ")
    if (scales.length) {
        const [label, low, high] = scales[Math.floor(n * scales.length / frames.data.image.length)]
        bar.title = label
        mapper.setv({low, high})
    }
}
form.disabled = false
form.onchange()
"""


def switchable_map(
    figure: hv.Overlay,
    frames: Floats,
    choices: Mapping[str, Sequence[str]],
    start: Sequence[int],
    scales: Sequence[tuple[str, float, float]] = (),
) -> SwitchableMap:
    """A map whose image is one of `frames`, shaped (*choices, latitude, longitude). It shows `start` at first.

    The colours keep their meaning. If the leading choices are of different quantities, `scales` has a label and limits
    for each of those.
    """
    plot = hv.render(figure)
    plot.title.text = ", ".join(options[n] for options, n in zip(choices.values(), start, strict=True))
    image = next(each for each in plot.renderers if isinstance(each.glyph, Image))
    arguments = {
        "frames": ColumnDataSource({"image": list(frames.reshape(-1, *frames.shape[-2:]).astype(np.float32))}),
        "shown": image.data_source,
        "mapper": image.glyph.color_mapper,
        "bar": plot.select_one(ColorBar),
        "title": plot.title,
        "scales": list(scales),
    }
    return SwitchableMap(plot, choices, start, CustomJS(args=arguments, code=_CONNECT))
