"""The figures of a report. Each function yields those that the store has the groups for."""

import importlib
import pkgutil
from collections.abc import Iterator

import numpy as np
import xarray as xr

from ensemble.report import advisory
from ensemble.report.formatting import format_horizon, format_magnitude
from ensemble.report.plots import charts, extras, maps, posterior, sequence
from ensemble.report.plots.chains import chain_panels
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.outcomes import ranges_and_outcomes
from ensemble.report.plots.selectors import switchable_map
from ensemble.report.summary_types import Summary


def forecast_figures(tree: xr.DataTree, summary: Summary) -> Iterator[Figure]:
    forecast = tree.children["forecast"].to_dataset()
    horizons = forecast["horizon"].to_numpy().tolist()
    magnitudes = forecast["magnitude"].to_numpy().tolist()
    if "cell_probability" in forecast:
        shown = horizons.index(advisory.main_horizon(summary)), maps.main_magnitude(tree)
        figure = maps.forecast_map(tree, horizons[shown[0]], shown[1])
        choices = {"Within": list(map(format_horizon, horizons)), "Magnitude": list(map(format_magnitude, magnitudes))}
        frames = forecast["cell_probability"].to_numpy()
        yield Figure(
            "Where",
            f"The chance of one or more earthquakes in each {maps.cell_text(tree)} cell. Where the map is "
            "white, it is under 0.0001%. Rings mark the largest past events; lines are the coast and any mapped faults."
            + (" The chances and numbers in the text are for the dashed circle." if "sequence" in tree else ""),
            switchable_map(figure, frames, choices, shown),
        )
    yield from sequence.figures(tree)
    if "count" in forecast:
        known = [row for row in summary["forecast"]["rows"] if "observed" in row]
        caption = "The share of simulated catalogs that reach each number of events."
        if any(row["observed"] and row["magnitude"] == summary["forecast"]["rows"][0]["magnitude"] for row in known):
            caption += " Dashed lines mark what happened."
        yield Figure("How many", caption, charts.count_distribution(tree))
        if known:
            caption = "Each 95% range with its median, and what happened as a dot; orange where it fell outside."
            yield Figure("The forecast and what happened", caption, ranges_and_outcomes(known))


def model_figures(tree: xr.DataTree) -> Iterator[Figure]:
    """From each module of `report.plots.extras`, whose `figures(tree)` yields nothing unless its groups are there."""
    for module in pkgutil.iter_modules(extras.__path__):
        yield from importlib.import_module(f"{extras.__name__}.{module.name}").figures(tree)


def outcome_figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "score" not in tree.attrs["stages"]:
        return
    if "happened" in tree["score"]:
        happened = tree["score"].to_dataset()["happened"].isel(horizon=-1, magnitude=0)
        horizon = happened["horizon"].item()
        size = format_magnitude(float(happened["magnitude"]))
        caption = (
            f"The forecast for {size} within {format_horizon(horizon)}. Dots mark the cells that had such an event."
        )
        yield Figure("What happened next", caption, maps.outcome_map(tree, horizon, happened))
    elif "rescaled_time" in tree["score"]:
        caption = (
            "Events after the issue time. The model's rate is updated after each, so this is not the forecast. "
            "The curves part where that rate is too high or too low."
        )
        yield Figure("What happened next", caption, charts.expected_against_observed(tree))


def fit_figures(tree: xr.DataTree) -> Iterator[Figure]:
    if np.isfinite(tree["observed_data"]["magnitude"]).all():
        caption = "The events that the model saw. A gap along the bottom means that small events were missed."
        if "background" in tree and not tree["observed_data"]["target"].to_numpy().all():
            caption += " Grey events are history: they trigger, but are not fitted."
        yield Figure("The catalog", caption, charts.magnitudes_in_time(tree))
    if "mle" in tree and "b_value" in tree["mle"]:
        caption = "The chances of large earthquakes rest on this line. It also counts any events that were missed."
        yield Figure("Magnitudes", caption, charts.magnitude_frequency(tree))
    if "posterior" in tree and (names := posterior.sampled(tree)):
        yield Figure(
            "Chains and priors",
            "Left: the chains, which should overlap. Right: the posterior in blue and the prior in orange. "
            "Where the two are alike, the data say little. A prior too low to be seen is magnified, as its label says.",
            chain_panels(tree, names),
        )
