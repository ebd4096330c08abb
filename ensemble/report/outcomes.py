"""A store's forecast beside the events that its [score] saw."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_between, parse_timestamp
from ensemble.kernels.jit import Floats
from ensemble.report.summary_types import ForecastRow, Outcome, Verdict

TAIL = 0.025
"""On each side of a 95% range."""


class LaterEvents(NamedTuple):
    """Those of the kind that the forecast counts, between the issue and the end of the test."""

    days: Floats
    """After the issue."""
    magnitude: Floats
    known_days: float
    """The length of the test."""
    complete_days: float
    """Until the catalog's first gap. Beyond it, a count is a lower bound."""
    lowest_level: float
    """Below it, the forecast is of events that were not selected."""

    def records(self, least: float) -> bool:
        return not least < self.lowest_level

    def number(self, days: float, least: float) -> int:
        """A magnitude of NaN counts every event."""
        return int(np.sum((self.days < days) & ~(self.magnitude < least)))

    def has_passed(self, days: float) -> bool:
        return days <= self.known_days + 1e-9


def later_events(tree: xr.DataTree) -> LaterEvents | None:
    """None unless a finished score lists them."""
    if "score" not in tree.attrs["stages"] or "time" not in tree["score"]:
        return None
    job, score = tree.attrs["job"], tree["score"]
    issued, unit = parse_timestamp(job["catalog"]["end"]), job["catalog"].get("time_unit")

    def days_after(time: str | float) -> float:
        return float(days_between(issued, parse_timestamp(time), unit))

    days = days_between(issued, score["time"].to_numpy(), unit)
    counted = days >= 0
    if "in_zone" in score:
        counted &= score["in_zone"].to_numpy()
    gaps = [(days_after(gap["start"]), days_after(gap["end"])) for gap in job["catalog"].get("gaps", ())]
    return LaterEvents(
        days[counted],
        score["magnitude"].to_numpy()[counted],
        known_days=days_after(job["score"]["end"]),
        complete_days=min((start for start, end in gaps if end > 0), default=math.inf),
        lowest_level=job["score"].get("magnitude", lowest_recorded_level(job["catalog"])),
    )


def lowest_recorded_level(catalog: Mapping[str, Any]) -> float:
    """Of a stored [catalog]. Any level within one step below the threshold counts the same events."""
    return float(catalog.get("min_magnitude", -math.inf) - max(catalog["magnitude_step"] - 1e-9, 0.0))


def outcome_of(tree: xr.DataTree, row: ForecastRow, later: LaterEvents | None) -> Outcome:
    """What to add to a row of the forecast's summary. It is empty if the outcome is not known."""
    if "score" not in tree.attrs["stages"]:
        return {}
    if "cells" in tree["score"]:
        return _outcome_of_maps(tree["score"].to_dataset()["cells"], row)
    forecast = tree.children["forecast"].to_dataset()
    horizon = forecast["horizon"].to_numpy().tolist().index(row["horizon"])
    days = float(forecast["horizon_days"][horizon])
    least = math.nan if row["magnitude"] is None else row["magnitude"]
    if later is None or not later.has_passed(days) or not later.records(least):
        return {}
    observed = later.number(days, least)
    if "count_lower" not in row:
        return outcome_of_count(row["probability"], observed)
    verdict: Verdict = "within"
    if not row["count_lower"] <= observed <= row["count_upper"]:
        verdict = "below" if observed < row["count_lower"] else "above"
    outcome: Outcome = {"observed": observed, "happened": observed > 0, "verdict": verdict}
    if days > later.complete_days:
        outcome |= {"incomplete": True, "verdict": "above" if verdict == "above" else None}
    if outcome["verdict"] in ("below", "above"):
        level = int(np.searchsorted(forecast["magnitude"].to_numpy(), least))
        counts = forecast["count"].isel(horizon=horizon, magnitude=level).to_numpy()
        outcome["tail_probability"] = float(np.mean(counts <= observed if verdict == "below" else counts >= observed))
    return outcome


def outcome_of_count(probability: float, observed: int) -> Outcome:
    """Where only the probability of one or more events was forecast."""
    return {"observed": observed, **outcome_of_probability(probability, happened=observed > 0)}


def outcome_of_probability(probability: float, *, happened: bool) -> Outcome:
    """The 95% range of "one or more" leaves out whichever outcome has less than 2.5%."""
    of_outcome = probability if happened else 1 - probability
    if of_outcome >= TAIL:
        return {"happened": happened, "verdict": "within"}
    return {"happened": happened, "verdict": "above" if happened else "below", "tail_probability": of_outcome}


def _outcome_of_maps(cells: xr.DataArray, row: ForecastRow) -> Outcome:
    if row["horizon"] not in cells["horizon"].to_numpy().tolist():
        return {}
    happened = bool(cells.sel(horizon=row["horizon"], magnitude=row["magnitude"]) > 0)
    return outcome_of_probability(row["probability"], happened=happened)
