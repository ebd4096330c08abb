"""The intensity through time, and alarms."""

from collections.abc import Iterator

import holoviews as hv
import numpy as np
import xarray as xr

from ensemble.report.formatting import TextTable
from ensemble.report.plots.bands import LEGEND_ABOVE, rate_with_bands
from ensemble.report.plots.figure import Figure
from ensemble.report.plots.style import BLUE, COLOURS, GREY, VERMILION, axis, frame, panels

_RATES = {"false_alarm_rate": "false alarms", "miss_rate": "misses", "error_rate": "all errors", "r_score": "R-score"}
_MOST_POINTS = 3000
_USUAL_CUTOFF = 0.5
_COUNTS = {"hits": "Hits", "misses": "Misses", "false_alarms": "False alarms", "correct_silences": "Correct silences"}
_MAGNITUDES = "Least M to alarm", "All alarm from M", "Largest M hit", "Largest M missed"
_HEADER = "Within", "Cutoff", *_COUNTS.values(), "R-score", *_MAGNITUDES


def figures(tree: xr.DataTree) -> Iterator[Figure]:
    if "intensity" in tree.children:
        group = tree.children["intensity"].to_dataset()
        shown = group["average" if "average" in group else "mle"].to_numpy()
        limits = max(0.4 * shown.min(), 1e-7 * shown.max()), 3 * shown.max()
        rate = hv.Dimension("daily_rate", label="events a day")
        yield Figure(
            "Intensity",
            "The rate of events, given all those before. The plug-in curve uses the parameters' posterior means.",
            rate_with_bands(group, rate, {"90% band": (0.05, 0.95)}, logy=True, ylim=limits),
        )
    if "predictive_intensity" in tree.children and tree["predictive_intensity"].sizes["time"]:
        yield Figure(
            "Intensity as it could have been predicted",
            "Here the parameters too come from the events before each time only. Maximum likelihood has no prior, and "
            "so is erratic while the events are few. It starts at the tenth.",
            _predicted(tree["predictive_intensity"].to_dataset()),
        )
    if "alarms" in tree.children:
        alarms = tree.children["alarms"].to_dataset()
        events = tree["observed_data"].to_dataset()
        windows = [alarms.sel(window=days) for days in alarms["window"].to_numpy()]
        yield Figure(
            "Chance of another event",
            "Issued just after each event, from the data up to it. Filled marks were followed by an event within the "
            "window. Crosses are the same chance from simulated catalogs.",
            panels([_probabilities(each) for each in windows], 1),
        )
        yield Figure(
            "Alarms",
            "An alarm is raised when the chance reaches the cutoff. The R-score is 1 for perfect alarms and 0 for "
            "random ones.",
            panels([_skill(each) for each in windows], 1),
        )
        yield Figure(
            "Hits and misses",
            "At a cutoff of 0.5, and at the one with the best R-score in hindsight. A hit is an alarm that was "
            "followed by an event within the window, and a miss is such an event without an alarm. The last columns "
            "are magnitudes: the least that raised an alarm, that from which all events did, and the largest that "
            "followed with and without an alarm.",
            TextTable(list(_HEADER), [row for each in windows for row in alarm_rows(each, events)]),
        )


def alarm_rows(alarms: xr.Dataset, events: xr.Dataset) -> Iterator[list[str]]:
    """For one window. Of events at one instant, the largest counts."""
    magnitudes = events["magnitude"].to_series().groupby(events["time"].to_numpy()).max()
    issuing = magnitudes.reindex(alarms["time"].to_numpy()).to_numpy()  # NaN at the end of the catalog
    following = np.append(issuing[1:], np.nan)
    outcome, scores = alarms["outcome"].to_numpy(), alarms["r_score"].to_numpy()
    usual = int(np.abs(alarms["cutoff"].to_numpy() - _USUAL_CUTOFF).argmin())
    best = usual if np.isnan(scores).all() else int(np.nanargmax(scores))
    for at in dict.fromkeys([usual, best]):
        row = alarms.isel(cutoff=at)
        raised = alarms["probability"].to_numpy() >= float(row["cutoff"])
        raisers = issuing[raised & ~np.isnan(outcome)]
        sure_raisers = raisers[raisers > issuing[~raised & ~np.isnan(outcome)].max(initial=-np.inf)]
        hit, missed = following[raised & (outcome == 1)], following[~raised & (outcome == 1)]
        yield [
            f"{float(alarms['window']):g} d" if at == usual else "",
            f"{float(row['cutoff']):.2f}",
            *(str(int(row[name])) for name in _COUNTS),
            "none" if np.isnan(scores[at]) else f"{scores[at]:.3f}",
            *(f"{each.min():.1f}" if len(each) else "none" for each in (raisers, sure_raisers)),
            *(f"{each.max():.1f}" if len(each) else "none" for each in (hit, missed)),
        ]


def _predicted(group: xr.Dataset) -> hv.Overlay:
    time, average = group["time"].to_numpy(), group["average"].to_numpy()
    limits = 0.2 * average.min(), 5 * average.max()
    dims = axis(group["time"]), hv.Dimension("daily_rate", label="events a day")
    mle = hv.Curve((time, group["mle"].to_numpy().clip(1e-30, 1e30)), *dims, label="maximum likelihood")
    bayesian = hv.Curve((time, average), *dims, label="Bayesian")
    curves = mle.opts(color=VERMILION, line_width=1.2) * bayesian.opts(color=BLUE, line_width=1.2)
    return curves.opts(**frame(show_grid=True, logy=True, ylim=limits), **LEGEND_ABOVE)


def _probabilities(alarms: xr.Dataset) -> hv.Overlay:
    alarms = alarms.isel(time=slice(-_MOST_POINTS, None))
    time = alarms["time"].to_numpy()
    probability = alarms["probability"].to_numpy()
    followed = alarms["outcome"].to_numpy() == 1
    dims = axis(alarms["time"]), f"chance within {float(alarms['window']):g} d"
    layers = [
        hv.Scatter((time, alarms["simulated_probability"].to_numpy()), *dims).opts(color=GREY, marker="x", size=6),
        hv.Scatter((time[~followed], probability[~followed]), *dims).opts(color=BLUE, fill_alpha=0, size=6),
        hv.Scatter((time[followed], probability[followed]), *dims).opts(color=VERMILION, size=6),
    ]
    return hv.Overlay(layers).opts(**frame(height=130, ylim=(0, 1.05), show_grid=True))


def _skill(alarms: xr.Dataset) -> hv.Overlay:
    dims = "cutoff", f"within {float(alarms['window']):g} d"
    curves = [
        hv.Curve((alarms["cutoff"].to_numpy(), alarms[name].to_numpy()), *dims, label=label).opts(color=colour)
        for (name, label), colour in zip(_RATES.items(), COLOURS, strict=False)
    ]
    lowest = float(np.nan_to_num(alarms["r_score"].to_numpy()).min(initial=0.0))
    return hv.Overlay(curves).opts(**frame(760, 130, ylim=(lowest - 0.05, 1.05), show_grid=True), **LEGEND_ABOVE)
