"""What a forecast and a backtest share: the plan of an ensemble, and its maps."""

from collections.abc import Sequence

import numpy as np

from ensemble.catalog.durations import days_in
from ensemble.core.model import PointProcess
from ensemble.forecast.blocks import Cells, Plan
from ensemble.forecast.maps import as_simulated, cell_probabilities, cell_rates, extrapolated
from ensemble.inference.draws import spaced
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats
from ensemble.stages.settings import ForecastTable
from ensemble.streams import Stream
from ensemble.variables import Variable, places, variable

_DRAWS_FOR_A_MAP = 200


def make_plan(model: PointProcess, draws: Sequence[Values], settings: ForecastTable, stream: Stream) -> Plan:
    region = model.observations.region
    return Plan(
        model,
        draws,
        horizons=np.array([days_in(each) for each in settings.horizons]),
        levels=np.array(settings.magnitudes or [np.nan], dtype=float),
        grid=region.grid(settings.cell) if region is not None and model.has_places else None,
        catalogs=settings.catalogs,
        keep=settings.keep_catalogs,
        cap=settings.max_events,
        stream=stream,
        focus=model.focus,
    )


def map_variables(plan: Plan, cells: Cells) -> dict[str, Variable]:
    assert plan.grid is not None
    rate = cell_rate(plan, cells, _DRAWS_FOR_A_MAP)
    probability = cell_probabilities(rate, cells, plan.catalogs)
    if (extrapolation := plan.model.extrapolation) is not None:
        rate, probability = extrapolated(rate, probability, extrapolation.factors(plan.levels))
    dims = "horizon", "magnitude", "latitude", "longitude"
    return {
        **places(dims[2:], **plan.grid.centres),
        "cell_rate": variable(dims, rate, "mean number of events in the cell"),
        "cell_probability": variable(dims, probability, "chance of one or more events in the cell"),
    }


def cell_rate(plan: Plan, cells: Cells, draws: int) -> Floats:
    """Shaped (horizon, level, latitude, longitude). So many `draws` are behind the part that is integrated."""
    assert plan.grid is not None
    first_generation = np.zeros((len(plan.horizons), *plan.grid.shape))
    for origin in plan.model.integrated_origins:
        expected = _after_the_lead(plan, origin, spaced(plan.draws, draws))
        first_generation += (
            as_simulated(expected, cells.by_origin[origin], plan.catalogs) if plan.model.drifts else expected
        )
    return cell_rates(first_generation, cells, plan.catalogs, _shares_above_levels(plan, cells, 5 * draws), plan.grid)


def _after_the_lead(plan: Plan, origin: int, draws: Sequence[Values]) -> Floats:
    assert plan.grid is not None
    if not (lead := plan.model.observations.lead):
        return plan.model.first_generation(origin, draws, plan.horizons, plan.grid)
    since_end = plan.model.first_generation(origin, draws, np.append(lead, lead + plan.horizons), plan.grid)
    return (since_end[1:] - since_end[0]).clip(0)


def _shares_above_levels(plan: Plan, cells: Cells, draws: int) -> Floats:
    """By the distribution of magnitudes if it is always the same, or else as simulated."""
    shares = plan.model.shares_above(plan.levels, spaced(plan.draws, draws))
    return (cells.events[-1].sum(axis=-1) + 0.5) / (cells.total + 0.5) if shares is None else shares
