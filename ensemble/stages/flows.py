"""The flow in a store, and the flows that a forecast's settings ask for."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.catalog.injection import Injection
from ensemble.catalog.observations import Observations, Timestamp, isoformat
from ensemble.errors import InputError
from ensemble.io.flow import read_flow
from ensemble.io.options import ReadOptions
from ensemble.models.injection.term import MOST_ROWS
from ensemble.stages.injection_settings import PlanTable
from ensemble.stages.settings import ForecastTable
from ensemble.variables import dataset, variable

_ROUNDING = 1e-8  # days; a plan may end at the very horizon


def flow_group(observations: Observations) -> xr.Dataset:
    injection = observations.injection
    assert injection is not None
    notes = []
    if (np.diff(injection.flow[:, injection.time < observations.end]).any(axis=0)).sum() > MOST_ROWS:
        notes.append(f"The flow so far has been averaged over runs of rows, to at most {MOST_ROWS:,} steps.")
    if (injection.flow < 0).any():
        notes.append("Flowback counts as shut in: no credit is taken for it.")
    return dataset(
        {"source": injection.source.replace("\\", "/").rpartition("/")[2], "notes": notes},
        time=variable("time", injection.time, "from when the rate holds", observations.time_units),
        well=variable("well", list(injection.wells), "name of the well"),
        flow=variable(("well", "time"), injection.flow, "rate of injection", "m^3/day"),
    )


def stored_flow(tree: xr.DataTree) -> Injection | None:
    if "injection" not in tree.children:
        return None
    group, table = tree["injection"], tree.attrs["job"]["catalog"]
    time = group["time"].to_numpy()
    return Injection(
        time.astype("datetime64[us]") if time.dtype.kind == "M" else time,
        group["flow"].to_numpy(),
        tuple(group["well"].to_numpy().tolist()),
        group.attrs["source"],
        bool(table.get("hold_flow")),
        table.get("time_zone"),
        table.get("date_order"),
    )


def check_covers(injection: Injection, until: Timestamp, what: str, remedy: str) -> None:
    if not injection.covers(until):
        raise InputError(
            f"{injection.source}: the flow ends at {isoformat(injection.time[-1])} with a well still open, before "
            f"{what} at {isoformat(until)}. Set catalog.hold_flow = true, and the last rate goes on; or add a row "
            f"for that time, {remedy}."
        )


def own_flow(observations: Observations, settings: ForecastTable) -> Injection:
    """Of the forecast itself. It may not reach the horizon."""
    assert observations.injection is not None
    return _continued(observations, observations.injection, settings.injection)


def planned_flow(observations: Observations, settings: ForecastTable, plan: PlanTable) -> Injection:
    injection, now = _continued(observations, own_flow(observations, settings), plan.injection), observations.issue_time
    injection = injection if plan.factor == 1 else injection.scaled(plan.factor, now)
    horizon = settings.horizons[-1]
    end = observations.timestamp(observations.days(now) + days_in(horizon))
    if not injection.covers(observations.timestamp(observations.days(end) - _ROUNDING)):
        check_covers(injection, end, f"the horizon of {horizon} does", "or shorten forecast.horizons")
    return injection


def _continued(observations: Observations, past: Injection, source: object) -> Injection:
    if source is None:
        return past
    options = {"time_unit": observations.events.time_unit, "time_zone": past.time_zone, "date_order": past.date_order}
    plan = read_flow(source, ReadOptions.model_validate(options))
    if len(past.wells) > 1 or len(plan.wells) > 1:
        if set(plan.wells) != set(past.wells):
            raise InputError(
                f"{plan.source}: has the wells {', '.join(plan.wells)}, but the fit has {', '.join(past.wells)}. Give "
                "the plan the same columns."
            )
        plan = replace(plan, flow=plan.flow[[plan.wells.index(well) for well in past.wells]])
    if plan.time[0] > observations.issue_time:
        check_covers(past, plan.time[0], f"{plan.source} begins", "or start that plan earlier")
    return past.followed_by(replace(plan, is_held=past.is_held), observations.issue_time)
