"""Figures of the posterior."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import xarray as xr
from pydantic import TypeAdapter

from ensemble.inference.parameters import Parameter
from ensemble.inference.priors import Distribution
from ensemble.kernels.jit import Floats
from ensemble.report.plots.style import BLUE, COLOURS, VERMILION, axis, frame, panels

_MOST_DRAWS = 400
_MOST_POINTS = 2000
_BINS = 30
_PRIOR_POINTS = 120
_LEAST_SEEN = 0.15  # of the posterior's height
_PRIORS: TypeAdapter[Distribution] = TypeAdapter(Distribution)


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


class Marginal(NamedTuple):
    """One parameter's posterior and prior, as densities over the same values."""

    edges: Floats
    heights: Floats
    """Of the posterior, between the edges."""
    prior_values: Floats
    prior_heights: Floats
    """Times `magnification`. Both are empty for a quantity that has no prior."""
    magnification: float

    @property
    def prior_label(self) -> str:
        if self.magnification == 1:
            return "prior"
        return f"prior × {self.magnification:,.0f}" if self.magnification < 1e6 else f"prior × {self.magnification:.0e}"


def marginal(draws: xr.DataArray | xr.DataTree) -> Marginal:
    """A prior far below the posterior would lie on the axis, so it is magnified by a round factor."""
    values = draws.to_numpy()
    low, high = np.quantile(values, [0.001, 0.995])
    if high == low:
        high += abs(low) or 1.0
    counts, edges = np.histogram(values, _bins(values, low, high))
    heights = counts / values.size / np.diff(edges)
    if "prior" not in draws.attrs:
        return Marginal(edges, heights, np.empty(0), np.empty(0), 1.0)
    # The middles of small steps, because a density may be infinite at its bound.
    across = edges[0] + (edges[-1] - edges[0]) * (np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS
    prior = prior_density(draws.attrs, across)
    magnification = 1.0
    if 1e-300 < prior.max() < _LEAST_SEEN * heights.max():
        room = heights.max() / 2 / prior.max()
        power = 10.0 ** math.floor(math.log10(room))
        magnification = power * max(step for step in (1, 2, 5) if step == 1 or step * power <= room)
    return Marginal(edges, heights, across, prior * magnification, magnification)


def _bins(values: Floats, low: float, high: float) -> Floats:
    """Draws from a grid get whole steps of it in each bin. Otherwise some bins would be empty, or hold double."""
    steps = np.diff(np.unique(values))
    if 0 < len(steps) < values.size / 10 and np.allclose(steps / steps.min(), np.round(steps / steps.min())):
        step = steps.min()
        width = step * math.ceil((high - low) / _BINS / step)
        first = values[values >= low].min() - step / 2
        return first + width * np.arange(math.floor((high - first) / width) + 2)
    return np.linspace(low, high, _BINS + 1)


def prior_density(attrs: Mapping[Hashable, Any], values: Floats) -> Floats:
    """From a stored variable's attributes. Its quantiles tell how much of the prior the model's limits left."""
    prior = _PRIORS.validate_python(attrs["prior"])
    quantiles = attrs["prior_quantiles"]
    mass = (prior.cdf(quantiles[-1]) - prior.cdf(quantiles[0])) / (1 - 1 / len(quantiles))
    support = Parameter("", "", "", prior).support
    density = [math.exp(prior.log_density(x)[0]) if support.contains(x) else 0.0 for x in values.tolist()]
    return np.array(density) / mass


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
    shown = marginal(draws)
    dims = axis(draws), hv.Dimension(f"density of {name}", label="density")
    layers = [hv.Histogram((shown.edges, shown.heights), kdims=dims[0], vdims=dims[1]).opts(color=BLUE, line_alpha=0)]
    if len(shown.prior_values):
        top = 1.25 * max(shown.heights.max(), shown.prior_heights.max())
        label = hv.Text(
            shown.edges[-1], top, shown.prior_label, fontsize=9, halign="right", valign="top", kdims=[*dims]
        )
        layers += [hv.Curve((shown.prior_values, shown.prior_heights), *dims), label]
        layers[1:] = [each.opts(color=VERMILION) for each in layers[1:]]
    return hv.Overlay(layers).opts(**frame(300, 90, yaxis=None, xticks=4))
