"""After each event, the probability of another within some days; and how alarms from it would have fared."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.core.batch import Batch
from ensemble.executor import Executor
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.temporal_etas.model import TemporalEtas
from ensemble.models.temporal_etas.predictive import Known, predictive_group
from ensemble.models.temporal_etas.updating import PARTICLES, AlarmStream, effective_sample_size, resample, updates
from ensemble.streams import Stream
from ensemble.variables import dataset, variable

CUTOFFS = np.arange(1, 100) / 100
_DRAWS = 100
_CATALOGS_PER_DRAW = 20
_MAX_EVENTS = 100
_ISSUES_PER_TASK = 50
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


class _Issue(NamedTuple):
    events: int | None
    """How many have happened; None at the end of the window."""
    draws: Sequence[Values]
    """Of the posterior then."""


def skill(hits: Ints, misses: Ints, false_alarms: Ints, correct_silences: Ints) -> dict[str, Floats]:
    """The three error rates and the R-score; NaN where there is nothing to divide by."""
    with np.errstate(invalid="ignore"):
        miss_rate = np.divide(misses, hits + misses)
        return {
            "false_alarm_rate": np.divide(false_alarms, hits + false_alarms),
            "miss_rate": miss_rate,
            "error_rate": np.divide(misses + false_alarms, hits + misses + false_alarms + correct_silences),
            "r_score": 1 - miss_rate - np.divide(false_alarms, false_alarms + correct_silences),
        }


def sequential_groups(model: TemporalEtas, stream: Stream, executor: Executor) -> Groups:
    """/alarms and /predictive_intensity, from one pass through the events."""
    model = model.without_hindsight()
    data = model.observations
    windows = np.array(model.alarm_days)
    days = np.append(data.time[data.first_target :], data.duration)
    issued = np.append(np.diff(days) > 0, True)  # of events at one instant, only the last

    rng = (stream / AlarmStream.DRAWS).generator()
    rows, sample_sizes, issues = [], [], []
    every_update = executor.track(updates(model, stream, executor), "Updating", len(days))
    for update, wanted in zip(every_update, issued, strict=True):
        if wanted:
            mean_area = (update.weights[:, None] * update.areas).sum(axis=0)
            rows.append(1 - exps(-mean_area))
            sample_sizes.append(effective_sample_size(update.weights))
            issues.append(_Issue(update.events, [update.draws[n] for n in resample(update.weights, _DRAWS, rng)]))
    after_each = [Known(each.events, each.draws) for each in issues[:-1] if each.events is not None]
    issues[-1] = issues[-1]._replace(events=None)
    probability = np.array(rows)
    tasks = [
        (executor.share(model), issues[at : at + _ISSUES_PER_TASK], stream / AlarmStream.SIMULATIONS / at)
        for at in range(0, len(issues), _ISSUES_PER_TASK)
    ]
    simulated = np.concatenate(list(executor.map(_simulate, tasks)))

    outcome = _outcomes(days[issued], windows, data.duration)
    counts = _contingency_table(probability, outcome)
    scores = skill(**counts)
    table: dict[str, np.ndarray] = {**counts, **scores}
    attrs = {"notes": _notes(windows, probability[-1], simulated[-1], scores["r_score"])}
    if collapsed := sum(size < _COLLAPSED for size in sample_sizes):
        attrs["warnings"] = [
            f"At {collapsed:,} of {len(sample_sizes):,} alarm times fewer than {_COLLAPSED} of {PARTICLES:,} particles "
            "carried the weight, so those chances are rough. Priors from an earlier period would help."
        ]
    times = np.append(data.events.time[data.first_target :], data.end)[issued]
    dims = "time", "window"
    alarms = dataset(
        attrs,
        time=variable("time", times, "time of issue", data.time_units),
        window=variable("window", windows, "length of the window", "day"),
        cutoff=variable("cutoff", CUTOFFS, "chance at or above which an alarm is raised"),
        probability=variable(dims, probability, "chance of an event, from the posterior mean intensity"),
        simulated_probability=variable(dims, simulated, "share of simulated catalogs with an event"),
        outcome=variable(dims, outcome, "whether an event followed; NaN if the window passes the end"),
        effective_particles=variable("time", np.array(sample_sizes), "effective number of particles"),
        **{name: variable(("window", "cutoff"), table[name], meaning) for name, meaning in _MEANINGS.items()},
    )
    if not after_each:
        return {"alarms": alarms}
    return {"alarms": alarms, "predictive_intensity": predictive_group(model, after_each, executor)}


def _outcomes(days: Floats, windows: Floats, duration: float) -> Floats:
    """Whether an event followed, shaped (issue, window). The last issue is at the end, and all others at events."""
    waits = np.append(np.diff(days[:-1]), [np.inf, np.inf])
    # A window that runs past the end is left out whatever happened in it, or early events would be favoured.
    return np.where(days[:, None] + windows <= duration, waits[:, None] <= windows, np.nan)


def _contingency_table(probability: Floats, outcome: Floats) -> dict[str, Ints]:
    """Each count is shaped (window, cutoff)."""
    alarm = probability[..., None] >= CUTOFFS
    event, no_event = outcome[..., None] == 1, outcome[..., None] == 0
    return {
        "hits": (alarm & event).sum(axis=0),
        "misses": (~alarm & event).sum(axis=0),
        "false_alarms": (alarm & no_event).sum(axis=0),
        "correct_silences": (~alarm & no_event).sum(axis=0),
    }


def _simulate(model: TemporalEtas, issues: Sequence[_Issue], stream: Stream) -> Floats:
    """The share of catalogs with an event, shaped (issue, window)."""
    rng = stream.generator()
    windows = np.array(model.alarm_days)
    shares = []
    for issue in issues:
        known = model if issue.events is None else model.through(issue.events)
        draws = [(each, _CATALOGS_PER_DRAW) for each in issue.draws]
        batch = Batch.join(list(known.simulate(draws, windows[-1], _MAX_EVENTS, rng)))
        starts = batch.sizes.cumsum() - batch.sizes
        first_time = batch.time[starts[batch.sizes > 0]]
        shares.append((first_time[:, None] <= windows).sum(axis=0) / len(batch.sizes))
    return np.array(shares)


def _notes(windows: Floats, probability: Floats, simulated: Floats, scores: Floats) -> list[str]:
    ahead = [
        f"{p:.0%} in {days:g} d ({q:.0%} simulated)" for days, p, q in zip(windows, probability, simulated, strict=True)
    ]
    best = [
        f"{np.nanmax(row):.3f} for {days:g} d (cutoff {CUTOFFS[np.nanargmax(row)]:.2f})"
        for days, row in zip(windows, scores, strict=True)
        if not np.isnan(row).all()
    ]
    hindsight = [f"The alarms' best R-score, in hindsight: {', '.join(best)}."] if best else []
    return [f"Chance of an event after the end: {', '.join(ahead)}.", *hindsight]
