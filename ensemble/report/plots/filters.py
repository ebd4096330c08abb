"""Particle filters side by side, from a dataset like /filter_comparison."""

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.style import BLUE, GREEN, GREY, PURPLE, VERMILION, frame

STYLES = {
    "SSIS": {"color": BLUE, "line_dash": "dotted"},
    "OSIS": {"color": GREEN, "line_dash": "dashed"},
    "OSIR": {"color": VERMILION},
    "benchmark": {"color": PURPLE},
    "true dates": {"color": "black"},
}


def effective_sizes(comparison: xr.Dataset, width: int = 340) -> hv.Overlay:
    """A curve ends where its filter collapsed."""
    sizes = comparison["effective_sample_size"]
    curves = _by_filter(sizes.where(sizes > 0), "effective sample size")
    limits = 0.8, 1.5 * comparison.attrs["particles"]
    return curves.opts(**frame(width, 200, logy=True, ylim=limits, show_grid=True), **LEGEND_ABOVE)


def cumulative_gains(comparison: xr.Dataset) -> hv.Overlay:
    """Stated dates that are out of order have no benchmark, and are left out of the sums."""
    benchmark = comparison["benchmark_log_predictive"]
    gains = (comparison["log_predictive"] - benchmark).where(np.isfinite(benchmark), 0.0)
    totals = gains.cumsum("event", skipna=False)
    ends = comparison["event"].to_numpy()[[0, -1]]
    zero = hv.Curve((ends, [0, 0]), "event", "cumulative log gain").opts(color=GREY, line_width=1)
    curves = zero * _by_filter(totals.where(np.isfinite(totals)), "cumulative log gain")
    return curves.opts(**frame(340, 200, show_grid=True, padding=(0, 0.05)), **LEGEND_ABOVE)


def _by_filter(values: xr.DataArray, label: str) -> hv.Overlay:
    event = values["event"].to_numpy()
    names = [str(method).upper() for method in values["filter"].to_numpy()]
    rows = zip(names, values.transpose("filter", "event").to_numpy(), strict=True)
    return hv.Overlay([hv.Curve((event, row), "event", label, label=name).opts(**STYLES[name]) for name, row in rows])
