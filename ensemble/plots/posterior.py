"""Figures of the posterior."""

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.plots.style import BLUE, COLOURS, VERMILION, axis, frame

_MOST_DRAWS = 400


def sampled(tree: xr.DataTree) -> list[str]:
    """The parameters that were free."""
    return [name for name in tree["posterior"].attrs["names"] if "prior" in tree["posterior"][name].attrs]


def trace(tree: xr.DataTree, name: str) -> hv.Overlay:
    draws = tree["posterior"][name]
    draws = draws.isel(chain=slice(len(COLOURS)), draw=slice(None, None, -(-draws.sizes["draw"] // _MOST_DRAWS)))
    curves = [
        hv.Curve((draws["draw"].to_numpy(), chain), "draw", axis(draws)).opts(color=colour, line_width=0.7, alpha=0.7)
        for chain, colour in zip(draws.to_numpy(), COLOURS, strict=False)
    ]
    return hv.Overlay(curves).opts(**frame(400, 90, yticks=3))


def prior_and_posterior(tree: xr.DataTree, name: str) -> hv.Overlay:
    """The posterior as bars and the prior as a line, both as densities."""
    draws = tree["posterior"][name]
    low, high = np.quantile(draws.to_numpy(), [0.001, 0.995])
    high += (high == low) * (abs(low) or 1.0)
    counts, edges = np.histogram(draws.to_numpy(), 30, (low, high))
    dims = axis(draws), hv.Dimension(f"density of {name}", label="density")
    bars = hv.Histogram((edges, counts / draws.size / np.diff(edges)), kdims=dims[0], vdims=dims[1]).opts(
        color=BLUE, line_alpha=0
    )
    quantiles = np.array(draws.attrs["prior_quantiles"])
    density = 1 / len(quantiles) / np.diff(quantiles).clip(1e-300)
    x = np.linspace(low, high, 60)
    prior = np.interp(x, (quantiles[1:] + quantiles[:-1]) / 2, density, left=np.nan, right=np.nan)
    line = hv.Curve((x, prior), *dims).opts(color=VERMILION)
    return (bars * line).opts(**frame(300, 90, yaxis=None, xticks=4))
