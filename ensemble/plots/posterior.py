"""Figures of the posterior."""

import math
from collections.abc import Sequence

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.plots.style import BLUE, COLOURS, VERMILION, axis, frame, panels

_MOST_DRAWS = 400
_MOST_POINTS = 2000
_PRIOR_POINTS = 60


def sampled(tree: xr.DataTree) -> list[str]:
    """The parameters that were free."""
    return [name for name in tree["posterior"].attrs["names"] if "prior" in tree["posterior"][name].attrs]


def chains_and_priors(tree: xr.DataTree, names: Sequence[str]) -> hv.Layout:
    plots = [draw(tree, name) for name in names for draw in (trace, prior_and_posterior)]
    return panels(plots, 2)


def pairs(tree: xr.DataTree, names: Sequence[str]) -> hv.Layout:
    """The lower triangle of a matrix of scatter plots."""
    draws = {name: tree["posterior"][name].compute() for name in names}
    step = math.ceil(draws[names[0]].size / _MOST_POINTS)
    size = min(300, 600 // (len(names) - 1))
    cells = []
    for row, y in enumerate(names[1:]):
        for column, x in enumerate(names[:-1]):
            columns = tuple(draws[name].to_numpy().ravel()[::step] for name in (x, y))
            options = frame(size, size, color=BLUE, size=2.5, alpha=0.35, xticks=3, yticks=4, padding=0.05)
            points = hv.Points(columns, [axis(draws[x]), axis(draws[y])]).opts(**options)
            cells.append(points if column <= row else hv.Empty())
    return hv.Layout(cells).cols(len(names) - 1).opts(toolbar=None)


def thinned_chains(draws: xr.DataArray | xr.DataTree) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of some draws, and their values in as many chains as there are colours."""
    step = math.ceil(draws.sizes["draw"] / _MOST_DRAWS)
    return np.arange(0, draws.sizes["draw"], step), draws.to_numpy()[: len(COLOURS), ::step]


def marginal(draws: xr.DataArray | xr.DataTree) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges of some bins, the posterior's density in each, and the prior's at evenly spaced values across them."""
    values = draws.to_numpy()
    low, high = np.quantile(values, [0.001, 0.995])
    if high == low:
        high += abs(low) or 1.0
    counts, edges = np.histogram(values, 30, (low, high))
    prior = np.full(_PRIOR_POINTS, np.nan)
    if "prior_quantiles" in draws.attrs:
        quantiles = np.array(draws.attrs["prior_quantiles"])
        density = 1 / len(quantiles) / np.diff(quantiles).clip(1e-300)
        middles = (quantiles[1:] + quantiles[:-1]) / 2
        prior = np.interp(np.linspace(low, high, _PRIOR_POINTS), middles, density, left=np.nan, right=np.nan)
    return edges, counts / values.size / np.diff(edges), prior


def trace(tree: xr.DataTree, name: str) -> hv.Overlay:
    steps, chains = thinned_chains(tree["posterior"][name])
    curves = [
        hv.Curve((steps, chain), "draw", name).opts(color=colour, line_width=0.7, alpha=0.7)
        for chain, colour in zip(chains, COLOURS, strict=False)
    ]
    return hv.Overlay(curves).opts(**frame(400, 90, yticks=3))


def prior_and_posterior(tree: xr.DataTree, name: str) -> hv.Overlay:
    """The posterior as bars and the prior as a line, both as densities."""
    draws = tree["posterior"][name]
    edges, heights, prior = marginal(draws)
    dims = axis(draws), hv.Dimension(f"density of {name}", label="density")
    layers = [hv.Histogram((edges, heights), kdims=dims[0], vdims=dims[1]).opts(color=BLUE, line_alpha=0)]
    if "prior_quantiles" in draws.attrs:
        layers.append(hv.Curve((np.linspace(edges[0], edges[-1], len(prior)), prior), *dims).opts(color=VERMILION))
    return hv.Overlay(layers).opts(**frame(300, 90, yaxis=None, xticks=4))
