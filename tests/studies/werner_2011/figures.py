"""The figures of Werner, Ide and Sornette (2011), from the datasets of `experiments.py`."""

from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.embed import components

from ensemble.files import Kind, whole
from ensemble.report.plots.bands import LEGEND_ABOVE
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.filters import STYLES, effective_sizes
from ensemble.report.plots.style import BLUE, GREY, PURPLE, VERMILION, bokeh_script, frame, panels

_TITLE = "The experiments of Werner, Ide and Sornette (2011)"
PAGE = Kind("a page of these figures", (r'<!DOCTYPE html>.{0,200}<meta name="generator" content="quake-ensemble">',))
_SETTING = (
    "Intervals are lognormal with mu = 1 and sigma = 0.125, and dating errors are uniform with a width of 1. The "
    "benchmark takes the stated dates as exact. Figures are numbered as in the paper."
)


def write_page(experiments: Mapping[str, xr.Dataset], path: Path) -> None:
    """One HTML file that holds everything it needs."""
    shown = list(figures(experiments))
    script, divs = components([hv.render(figure.plot) for figure in shown])
    library = bokeh_script()
    sections = [
        f"<h3>{escape(figure.title)}</h3><p>{escape(figure.caption)}</p>{div}"
        for figure, div in zip(shown, divs, strict=True)
    ]
    page = (
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><meta name="generator" content="quake-ensemble">'
        f'<link rel="icon" href="data:,"><title>{_TITLE}</title>'
        f'<script>{library}</script><body style="font: 16px/1.5 system-ui; max-width: 900px; margin: 2em auto">'
        f"<h1>{_TITLE}</h1><p>{_SETTING}</p>{''.join(sections)}{script}</body></html>"
    )
    with whole(path, PAGE) as partial:
        partial.write_text(page, encoding="utf-8")


def figures(experiments: Mapping[str, xr.Dataset]) -> Iterator[Figure]:
    yield Figure(
        "Figs. 1 and 2: one step of the filter",
        "The benchmark's forecast is the law of intervals itself. OSIR's is wider, since the last date is uncertain.",
        _step(experiments["step"]),
    )
    caption = "A curve ends where its filter has no weight left."
    yield Figure("Fig. 3: effective sample size", caption, effective_sizes(experiments["comparison"], 760))
    posteriors = experiments["posteriors"]
    yield Figure(
        "Figs. 4 to 7: the posterior of a true date",
        "Each filter's weighted particles, as a histogram. The black line is the true date.",
        panels([_posterior(posteriors.sel(event=event)) for event in posteriors["event"].to_numpy()], 3),
    )
    realisations = experiments["realisations"]
    yield Figure(
        "Figs. 8 and 9: cumulative log-likelihood",
        f"Left: of one record. Right: the mean over {realisations.sizes['record']} records.",
        panels([_cumulative(realisations.isel(record=0)), _cumulative(realisations.mean("record"))]),
    )
    scores = experiments["scores"]
    gain = (scores["OSIR"] - scores["benchmark"]).to_numpy()
    yield Figure(
        "Figs. 10 and 12: OSIR's log probability gain over the benchmark",
        f"Over {len(gain):,} events the mean is {gain.mean():.2f} and the median {np.median(gain):.2f}. The benchmark "
        f"scores higher at {(gain < 0).mean():.0%} of them, but now and then fails badly.",
        panels(_gains(gain)),
    )
    yield Figure("Fig. 11: the events' log scores", "Their cumulative distributions.", _score_distributions(scores))
    surfaces = experiments["surfaces"]
    yield Figure(
        "Figs. 13 and 14: OSIR's log-likelihood",
        "Less its highest value on the grid. The cross is the truth. Dots are the estimates: from the true dates in "
        "black, OSIR's in orange, and the benchmark's in purple.",
        panels([_surface(surfaces.isel(events=n)) for n in range(surfaces.sizes["events"])]),
    )
    replicas = experiments["replicas"]
    yield Figure(
        "Fig. 15: the replica study",
        f"The estimates from {replicas.sizes['replica']:,} records of 100 events. The line is the truth.",
        panels([_boxes(replicas, "mu"), _boxes(replicas, "sigma")]),
    )


def _step(step: xr.Dataset) -> hv.Overlay:
    styles = {
        "benchmark": ("benchmark's forecast", {"color": PURPLE}),
        "forecast": ("OSIR's forecast", {"color": BLUE}),
        "dating": ("dating", {"color": GREY, "line_dash": "dashed"}),
        "posterior": ("posterior", {"color": VERMILION}),
    }
    layers = [
        hv.Curve((step["time"].to_numpy(), step[name].to_numpy()), "time", "density", label=label).opts(**style)
        for name, (label, style) in styles.items()
    ]
    for name, marker in (("true", "square"), ("stated", "star")):
        date = hv.Scatter([(step.attrs[name], 0.0)], "time", "density", label=f"{name} date")
        layers.append(date.opts(color="black", marker=marker, size=10))
    return hv.Overlay(layers).opts(**frame(padding=(0, 0.05)), **LEGEND_ABOVE)


def _posterior(event: xr.Dataset) -> hv.Overlay:
    offset, dims = event["offset"].to_numpy(), ("true less stated date", "density")
    layers = []
    for method, density in zip(event["approach"].to_numpy(), event["density"].to_numpy(), strict=True):
        if np.isfinite(density).all():
            curve = hv.Curve((offset, density), *dims, label=method.upper())
            layers.append(curve.opts(interpolation="steps-mid", **STYLES[method.upper()]))
    layers.append(hv.VLine(float(event["true"])).opts(color="black", line_width=1))
    return hv.Overlay(layers).opts(**frame(235, 150, title=f"Event {int(event['event'])}"), **LEGEND_ABOVE)


def _cumulative(scores: xr.Dataset) -> hv.Overlay:
    curves = [
        hv.Curve((scores["event"].to_numpy(), each.to_numpy().cumsum()), "event", "log-likelihood", label=str(name))
        for name, each in scores.data_vars.items()
    ]
    styled = [curve.opts(**STYLES[curve.label]) for curve in curves]
    return hv.Overlay(styled).opts(**frame(370, 220, show_grid=True), **LEGEND_ABOVE)


def _gains(gain: np.ndarray) -> list[hv.core.Dimensioned]:
    first = gain[:100]
    each = hv.Scatter((np.arange(1, len(first) + 1), first), "event", "log gain").opts(color=BLUE, size=5)
    density, edges = np.histogram(gain, 60, density=True)
    shown = (edges[1:] + edges[:-1]) / 2, np.where(density > 0, density, np.nan)
    histogram = hv.Scatter(shown, "log gain", "density").opts(color=BLUE, size=5, logy=True)
    return [plot.opts(**frame(370, 220, show_grid=True, padding=0.05)) for plot in (each, histogram)]


def _score_distributions(scores: xr.Dataset) -> hv.Overlay:
    levels = np.linspace(0, 1, 501)
    curves = [
        hv.Curve((np.quantile(scores[name], levels), levels), "log score", "share of events", label=name)
        for name in ("true dates", "OSIR", "benchmark")
    ]
    styled = [curve.opts(**STYLES[curve.label]) for curve in curves]
    return hv.Overlay(styled).opts(**frame(xlim=(-8, 0.5), show_grid=True), **LEGEND_ABOVE)


def _surface(surface: xr.Dataset) -> hv.Overlay:
    mu, sigma, height = (surface[name].to_numpy() for name in ("mu", "sigma", "log_likelihood"))
    dims = ["mu", "sigma"]
    image = hv.Image((mu, sigma, (height - height.max()).clip(-10)), dims, "log-likelihood")
    row, column = np.unravel_index(height.argmax(), height.shape)
    estimates = {"OSIR": (mu[column], sigma[row])}
    for method in surface["approach"].to_numpy().tolist():
        exact = surface.sel(approach=method)
        estimates[method] = exact["exact_mu"].item(), exact["exact_sigma"].item()
    layers = [image.opts(cmap="Blues", colorbar=True)]
    for name, estimate in estimates.items():
        layers.append(hv.Points([estimate], dims).opts(color=STYLES[name]["color"], line_color="white", size=9))
    truth = hv.Points([(surface.attrs["mu"], surface.attrs["sigma"])], dims)
    layers.append(truth.opts(color="white", marker="x", size=12, line_width=2))
    return hv.Overlay(layers).opts(**frame(300, 240, title=f"{int(surface['events'])} events"))


def _boxes(replicas: xr.Dataset, name: str) -> hv.Overlay:
    methods = np.tile(replicas["approach"].to_numpy(), replicas.sizes["replica"])
    boxes = hv.BoxWhisker((methods, replicas[name].to_numpy().ravel()), "approach", name)
    truth = hv.HLine(replicas.attrs[name]).opts(color=VERMILION, line_width=1)
    return (boxes.opts(box_fill_color=BLUE, box_fill_alpha=0.4) * truth).opts(**frame(370, 240))
