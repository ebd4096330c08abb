"""A rate through time, with its credible bands."""

from collections.abc import Mapping

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots.style import BLUE, GREEN, SKY, VERMILION, axis, frame

LEGEND_ABOVE: dict[str, object] = {
    "legend_position": "top",
    "legend_opts": {"border_line_alpha": 0, "background_fill_alpha": 0, "spacing": 12},
}
_CURVES = {
    "mle": ("maximum likelihood", {"color": GREEN, "line_dash": "dotted"}),
    "plug_in": ("plug-in", {"color": VERMILION, "line_dash": "dashed"}),
    "average": ("posterior mean", {"color": BLUE}),
}


def rate_with_bands(
    group: xr.Dataset,
    rate: hv.Dimension,
    bands: Mapping[str, tuple[float, float]],
    *more: hv.Element,
    **options: object,
) -> hv.Overlay:
    """`group` holds what `models.bands.band_variables` makes, along `time` alone."""
    time = group["time"].to_numpy()
    layers = []
    floor = np.finfo(np.float32).tiny  # a logarithmic axis cannot show a rate of 0

    def column(array: xr.DataArray) -> np.ndarray:
        return array.to_numpy().clip(floor, 1e30).astype(np.float32)

    for n, (label, levels) in enumerate(bands.items() if "band" in group else ()):
        low, high = (column(group["band"].sel(level=level)) for level in levels)
        area = hv.Area((time, low, high), axis(group["time"]), [rate, "upper"], label=label)
        layers.append(area.opts(color=SKY, alpha=0.3 + 0.2 * n, line_alpha=0))
    for name, (label, style) in _CURVES.items():
        if name in group:
            curve = hv.Curve((time, column(group[name])), axis(group["time"]), rate, label=label)
            layers.append(curve.opts(line_width=1.3, **style))
    return hv.Overlay([*layers, *more]).opts(**frame(show_grid=True), **LEGEND_ABOVE, **options)
