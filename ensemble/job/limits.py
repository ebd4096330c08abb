"""Refusing a forecast or a backtest that its data do not allow, or that would never end."""

import math

from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.job.defaults.forecast import events_in_a_catalog
from ensemble.models.table import ModelTable
from ensemble.stages.flows import planned_flow
from ensemble.stages.injection_settings import PlanTable
from ensemble.stages.settings import ForecastTable
from ensemble.stages.traffic_light import TrafficLight

MOST_CELLS = 2_000_000
MOST_SIMULATED_EVENTS = 1e12
_LOWEST_EXTRAPOLATED = 1.0


def _check_plans(table: ForecastTable, observations: Observations) -> None:
    if observations.injection is None:
        for key in ("injection", "plans", "traffic_light"):
            if getattr(table, key) is not None:
                raise InputError(f"forecast.{key} needs a fit to the flow. Set catalog.injection, or remove it.")
        return
    for plan in (PlanTable(), *(table.plans or {}).values()):
        planned_flow(observations, table, plan)
    if table.traffic_light is not None:
        TrafficLight.of(table.traffic_light, observations)


def check_forecast(table: ForecastTable, observations: Observations, model: ModelTable, name: str) -> None:
    """`name` is that of the job's table."""
    if observations.region is not None:
        west, east, south, north = observations.region.bounds
        cells = (east - west) * (north - south) / table.cell**2
        if cells > MOST_CELLS:
            raise InputError(
                f"{name}.cell = {table.cell:g} cuts the region into {cells:,.0f} cells, and the limit is "
                f"{MOST_CELLS:,}. Choose larger cells."
            )
    if model.is_point_process and not model.is_of_one_sequence:
        each = min(table.max_events, events_in_a_catalog(observations, days_in(table.horizons[-1])))
        if table.catalogs * each > MOST_SIMULATED_EVENTS:
            raise InputError(
                f"[{name}] would simulate some {table.catalogs * each:.0e} events, and the limit is "
                f"{MOST_SIMULATED_EVENTS:.0e}. Lower {name}.catalogs, or shorten the longest horizon."
            )
    if name == "forecast":
        _check_plans(table, observations)
    if not table.magnitudes:
        return
    threshold, step = observations.min_magnitude, observations.magnitude_step
    if math.isnan(threshold):
        raise InputError(f"{name}.magnitudes is set, but the catalog has no magnitudes. Remove it.")
    least = min(threshold, _LOWEST_EXTRAPOLATED) if model.is_of_one_sequence else threshold
    if table.magnitudes[0] < least - step + 1e-9 * bool(step):
        raise InputError(
            f"{name}.magnitudes has {table.magnitudes[0]:g}, below {'min_magnitude' if least == threshold else 'M'} = "
            f"{least:g}, where the model says nothing. Remove it, or fit with a lower min_magnitude."
        )
