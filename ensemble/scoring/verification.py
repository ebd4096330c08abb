"""A store's forecast beside the events that its [score] saw, and its residuals beside their band."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.durations import parse_timestamp
from ensemble.kernels.jit import Floats

Verdict = Literal["below", "within", "above"]
TAIL = 0.025
"""On each side of a 95% range."""
_KOLMOGOROV_5_PERCENT = 1.358
_NORMAL_5_PERCENT = 1.96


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
    issued = parse_timestamp(job["catalog"]["end"])
    per_unit = 365.25 if job["catalog"].get("time_unit") == "years" else 1.0

    def days_after(time: Any) -> Any:
        return (
            (time - issued) / np.timedelta64(1, "D")
            if isinstance(issued, np.datetime64)
            else (time - issued) * per_unit
        )

    days = days_after(score["time"].to_numpy())
    counted = days >= 0
    if "in_zone" in score:
        counted &= score["in_zone"].to_numpy()
    elif "sequence" in tree:
        return None
    gaps = [
        [days_after(parse_timestamp(gap[key])) for key in ("start", "end")] for gap in job["catalog"].get("gaps", ())
    ]
    return LaterEvents(
        days[counted],
        score["magnitude"].to_numpy()[counted],
        known_days=float(days_after(parse_timestamp(job["score"]["end"]))),
        complete_days=float(min((start for start, end in gaps if end > 0), default=math.inf)),
        lowest_level=job["catalog"].get("min_magnitude", -math.inf) - max(job["catalog"]["magnitude_step"] - 1e-9, 0.0),
    )


def outcome_of(tree: xr.DataTree, row: dict[str, Any], later: LaterEvents | None) -> dict[str, Any]:
    """What to add to a row of the forecast's summary. It is empty if the outcome is not known."""
    if "score" not in tree.attrs["stages"]:
        return {}
    if "cells" in tree["score"]:
        return _outcome_of_maps(tree["score"].to_dataset()["cells"], row)
    forecast = tree.children["forecast"].to_dataset()
    horizon = forecast["horizon"].to_numpy().tolist().index(row["horizon"])
    days = float(forecast["horizon_days"][horizon])
    if later is None or not later.has_passed(days) or not later.records(row["magnitude"]):
        return {}
    observed = later.number(days, row["magnitude"])
    if "count_lower" not in row:
        return {"observed": observed} | outcome_of_probability(row["probability"], happened=observed > 0)
    verdict: Verdict = "within"
    if not row["count_lower"] <= observed <= row["count_upper"]:
        verdict = "below" if observed < row["count_lower"] else "above"
    outcome: dict[str, Any] = {"observed": observed, "happened": observed > 0, "verdict": verdict}
    if days > later.complete_days:
        outcome |= {"incomplete": True, "verdict": "above" if verdict == "above" else None}
    if outcome["verdict"] in ("below", "above"):
        level = int(np.searchsorted(forecast["magnitude"].to_numpy(), row["magnitude"]))
        counts = forecast["count"].isel(horizon=horizon, magnitude=level).to_numpy()
        outcome["tail_probability"] = float(np.mean(counts <= observed if verdict == "below" else counts >= observed))
    return outcome


def outcome_of_probability(probability: float, *, happened: bool) -> dict[str, Any]:
    """The 95% range of "one or more" leaves out whichever outcome has less than 2.5%."""
    of_outcome = probability if happened else 1 - probability
    if of_outcome >= TAIL:
        return {"happened": happened, "verdict": "within"}
    return {"happened": happened, "verdict": "above" if happened else "below", "tail_probability": of_outcome}


def _outcome_of_maps(cells: xr.DataArray, row: dict[str, Any]) -> dict[str, Any]:
    if row["horizon"] not in cells["horizon"].to_numpy().tolist():
        return {}
    happened = bool(cells.sel(horizon=row["horizon"], magnitude=row["magnitude"]) > 0)
    return outcome_of_probability(row["probability"], happened=happened)


class ResidualBand(NamedTuple):
    """The 95% band of the test that the rescaled times are uniform, given their number (Ogata, 1988)."""

    time: np.ndarray
    excess: Floats
    """The events so far, less the number expected."""
    centre: Floats
    """The last excess, shared out in proportion to the expected number."""
    half_width: float
    events: int
    expected: float

    @property
    def total_is_outside(self) -> bool:
        """The band cannot see a rate that is wrong by one factor throughout."""
        return abs(self.events - self.expected) > _NORMAL_5_PERCENT * math.sqrt(self.expected) + 0.5


def residual_band(residuals: xr.Dataset) -> ResidualBand:
    rescaled = residuals["rescaled_time"].to_numpy()
    # An event at which the clock starts is not one of those counted.
    so_far = np.arange(len(rescaled)) + int(rescaled[0] > 0)
    excess = so_far - rescaled
    events, expected = int(so_far[-1]), float(rescaled[-1])
    centre = excess[-1] * rescaled / (expected or 1.0)
    half_width = _KOLMOGOROV_5_PERCENT * math.sqrt(events)
    return ResidualBand(residuals["time"].to_numpy(), excess, centre, half_width, events, expected)


def residual_summary(residuals: xr.Dataset) -> dict[str, Any]:
    band = residual_band(residuals)
    departure = band.excess - band.centre
    furthest = int(np.abs(departure).argmax())
    time = band.time[furthest]
    return dict(residuals.attrs) | {
        "events": band.events,
        "expected_events": band.expected,
        "total_outside": band.total_is_outside,
        "band": band.half_width,
        "largest_departure": float(departure[furthest]),
        "largest_departure_time": f"{time.astype('datetime64[s]')}Z" if time.dtype.kind == "M" else time.item(),
        "outside": bool(abs(departure[furthest]) > band.half_width),
    }
