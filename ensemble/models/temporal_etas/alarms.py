"""After each event, the chance of another within some days; and how alarms raised from it would have fared."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ensemble.core.batch import Batch
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.models.temporal_etas.model import TemporalEtas
from ensemble.models.temporal_etas.updating import PARTICLES, effective, resample, updates
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.streams import Stream
from ensemble.store.variables import dataset, variable

if TYPE_CHECKING:
    import xarray as xr

CUTOFFS = np.arange(1, 100) / 100
_DRAWS, _CATALOGS, _CAP, _TASK = 100, 20, 100, 50
_COLLAPSED = 20  # effective particles
_MEANINGS = {
    "hits": "alarms followed by an event",
    "misses": "events without an alarm",
    "false_alarms": "alarms followed by no event",
    "correct_silences": "neither alarm nor event",
    "false_alarm_rate": "share of alarms that were false",
    "miss_rate": "share of events without an alarm",
    "error_rate": "share of wrong calls",
    "r_score": "Hanssen-Kuipers skill score",
}


def skill(hits: Any, misses: Any, false_alarms: Any, correct_silences: Any) -> dict[str, Any]:
    """The three error rates and the R-score; NaN where there is nothing to divide by."""
    with np.errstate(invalid="ignore"):
        miss_rate = np.divide(misses, hits + misses)
        return {
            "false_alarm_rate": np.divide(false_alarms, hits + false_alarms),
            "miss_rate": miss_rate,
            "error_rate": np.divide(misses + false_alarms, hits + misses + false_alarms + correct_silences),
            "r_score": 1 - miss_rate - np.divide(false_alarms, false_alarms + correct_silences),
        }


def alarms_group(model: TemporalEtas, stream: Stream, cluster: Cluster) -> "xr.Dataset":
    data, windows, rng = model.observations, np.array(model.alarm_days), (stream / 2).generator()
    days = np.append(data.time[data.first_target :], data.duration)
    issued = np.append(np.diff(days) > 0, True)  # of events at one instant, only the last
    chances, sizes, issues = [], [], []
    for update, wanted in zip(
        cluster.track(updates(model, stream, cluster), "Updating", len(days)), issued, strict=True
    ):
        if wanted:
            chances.append(1 - exps(-(update.weights[:, None] * update.areas).sum(axis=0)))
            sizes.append(effective(update.weights))
            issues.append((update.events, [update.draws[n] for n in resample(update.weights, _DRAWS, rng)]))
    issues[-1] = 0, issues[-1][1]
    tasks = [(cluster.share(model), issues[at : at + _TASK], stream / 3 / at) for at in range(0, len(issues), _TASK)]
    chance, simulated = np.array(chances), np.concatenate(list(cluster.map(_simulate, tasks)))

    days = days[issued]
    waits = np.append(np.diff(days[:-1]), [np.inf, np.inf])
    # A window that runs past the end is left out whatever happened in it, or early events would be favoured.
    outcome = np.where(days[:, None] + windows <= data.duration, waits[:, None] <= windows, np.nan)
    raised, yes, no = chance[..., None] >= CUTOFFS, outcome[..., None] == 1, outcome[..., None] == 0
    counts = [each.sum(axis=0) for each in (raised & yes, ~raised & yes, raised & no, ~raised & no)]
    table = dict(zip(_MEANINGS, counts, strict=False)) | skill(*counts)
    attrs = {"notes": _notes(windows, chance[-1], simulated[-1], table["r_score"])}
    if collapsed := sum(size < _COLLAPSED for size in sizes):
        attrs["warnings"] = [
            f"At {collapsed:,} of {len(sizes):,} alarm times fewer than {_COLLAPSED} of {PARTICLES:,} particles "
            "carried the weight, so those chances are rough. Priors from an earlier period would help."
        ]
    dims = "time", "window"
    return dataset(
        attrs,
        time=variable(
            "time", np.append(data.events.time[data.first_target :], data.end)[issued], "time of issue", data.time_units
        ),
        window=variable("window", windows, "length of the window", "day"),
        cutoff=variable("cutoff", CUTOFFS, "chance at or above which an alarm is raised"),
        probability=variable(dims, chance, "chance of an event, from the posterior mean intensity"),
        simulated_probability=variable(dims, simulated, "share of simulated catalogs with an event"),
        outcome=variable(dims, outcome, "whether an event followed; NaN if the window passes the end"),
        effective_particles=variable("time", np.array(sizes), "effective number of particles"),
        **{name: variable(("window", "cutoff"), table[name], meaning) for name, meaning in _MEANINGS.items()},
    )


def _simulate(model: TemporalEtas, issues: Sequence[tuple[int, Sequence[Values]]], stream: Stream) -> Floats:
    """An issue is the number of events so far, or 0 for the end of the window, and draws of the posterior then."""
    rng, windows, shares = stream.generator(), np.array(model.alarm_days), []
    for events, draws in issues:
        known = model.through(events) if events else model
        batch = Batch.join(list(known.simulate([(each, _CATALOGS) for each in draws], windows[-1], _CAP, rng)))
        first = batch.time[(batch.sizes.cumsum() - batch.sizes)[batch.sizes > 0]]
        shares.append((first[:, None] <= windows).sum(axis=0) / len(batch.sizes))
    return np.array(shares)


def _notes(windows: Floats, chance: Floats, simulated: Floats, scores: Floats) -> list[str]:
    ahead = [
        f"{p:.0%} in {days:g} d ({q:.0%} simulated)" for days, p, q in zip(windows, chance, simulated, strict=True)
    ]
    best = [
        f"{np.nanmax(row):.3f} for {days:g} d (cutoff {CUTOFFS[np.nanargmax(row)]:.2f})"
        for days, row in zip(windows, scores, strict=True)
        if not np.isnan(row).all()
    ]
    hindsight = [f"The alarms' best R-score, in hindsight: {', '.join(best)}."] if best else []
    return [f"Chance of an event after the end: {', '.join(ahead)}.", *hindsight]
