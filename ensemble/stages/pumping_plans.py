"""The group /plans: one fit's forecasts under several pumping plans, with the traffic light of each.

Every plan has the forecast's own draws and random streams, so one with the forecast's flow has its very catalogs.
"""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from ensemble.catalog.injection import Injection
from ensemble.catalog.observations import Observations, isoformat
from ensemble.core.batch import Batch
from ensemble.core.fitted import FittedModel
from ensemble.core.model import PointProcess
from ensemble.forecast.blocks import GROUP, Plan, draws_of_block
from ensemble.forecast.counts import QUANTILES
from ensemble.kernels.jit import Floats, Ints, kernel
from ensemble.stages.flows import planned_flow
from ensemble.stages.injection_settings import PlanTable
from ensemble.stages.plans import make_plan
from ensemble.stages.roles import RunContext
from ensemble.stages.settings import ForecastTable
from ensemble.stages.traffic_light import TrafficLight
from ensemble.streams import Purpose
from ensemble.variables import Variable, dataset, variable

P = TypeVar("P", bound=PointProcess)
MOST_CATALOGS = 100_000
_BINS = 24
_FLOW_STEPS = 240
_FOUND, _SOME_SHARE = 0.975, 0.1


class _Outcomes(NamedTuple):
    """The first axis of each is the catalog."""

    counts: Ints
    largest: Floats
    """These two are by horizon. Without an event the largest is -inf."""
    binned: Ints
    reached: np.ndarray
    capped: np.ndarray


def under(fitted: FittedModel[P], injection: Injection) -> FittedModel[P]:
    """The same fit, with another flow after its end."""
    observations = fitted.model.observations
    if injection is observations.injection:
        return fitted
    return replace(fitted, model=fitted.model.advanced(replace(observations, injection=injection), fitted.build))


def _volume(observations: Observations, injection: Injection, days: float) -> float:
    """In so many days from the issue time. Flowback does not count."""
    now = observations.days(observations.issue_time)
    edges = np.append(observations.days(injection.time), np.inf).clip(now, now + days)
    return float((np.diff(edges) * injection.flow.clip(0)).sum())


def plans_group(fitted: FittedModel[P], settings: ForecastTable, context: RunContext) -> xr.Dataset:
    plans = settings.plans
    assert plans is not None
    observations, cluster = fitted.model.observations, context.cluster
    light = settings.traffic_light and TrafficLight.of(settings.traffic_light, observations)
    settings = settings.model_copy(update={"catalogs": min(settings.catalogs, MOST_CATALOGS)})
    flows = [planned_flow(observations, settings, each) for each in plans.values()]
    ensembles = [make_plan(under(fitted, each).model, fitted.draws, settings, context.stream) for each in flows]
    blocks, horizons = ensembles[0].blocks, ensembles[0].horizons
    tasks = [(cluster.share(each), number, light) for each in ensembles for number in range(blocks)]
    count, largest, binned, reached, capped = (
        np.concatenate(parts).reshape(len(flows), settings.catalogs, *parts[0].shape[1:])
        for parts in zip(*cluster.map(_simulate, tasks, "Plans"), strict=True)
    )

    def quantiles(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(np.quantile(values, QUANTILES, axis=1, method="inverted_cdf"), 0, -1)

    def times(steps: int) -> np.ndarray:
        return observations.timestamp(
            observations.days(observations.issue_time) + horizons[-1] * np.arange(steps) / steps
        )

    volumes = [[_volume(observations, flow, days) for days in horizons.tolist()] for flow in flows]
    dims, clock, sizes = ("plan", "horizon", "quantile"), observations.time_units, quantiles(largest)
    variables = {
        "plan": variable("plan", list(plans), "name of the pumping plan"),
        "horizon": variable("horizon", list(settings.horizons), "length of the forecast"),
        "quantile": variable("quantile", np.array(QUANTILES), "probability level"),
        "expected_count": variable(dims[:2], count.mean(axis=1), "mean number of events from the threshold up"),
        "count_quantile": variable(dims, quantiles(count), "quantile of that number"),
        "largest_magnitude": variable(dims, np.where(sizes > -np.inf, sizes, np.nan), "its quantile; NaN for no event"),
        "volume": variable(dims[:2], volumes, "that is still to be injected, by all wells", "m^3"),
        "time": variable("time", times(_BINS), "start of the interval", clock),
        "rate_quantile": variable(
            ("plan", "time", "quantile"), quantiles(binned) * _BINS / horizons[-1], "of the events in it", "1/day"
        ),
        "flow_time": variable("flow_time", times(_FLOW_STEPS), "time", clock),
        "flow": variable(
            ("plan", "flow_time"),
            [each.at(times(_FLOW_STEPS)).sum(axis=0) for each in flows],
            "of all wells",
            "m^3/day",
        ),
    }
    warnings = [
        f'Under the plan "{name}", {number:,} simulated catalogs were stopped at {settings.max_events:,} events, '
        "so its numbers are lower bounds. Raise forecast.max_events."
        for name, number in zip(plans, capped.sum(axis=1).tolist(), strict=True)
        if number
    ]
    if light:
        variables |= light.variables() | _chances(reached)
        warnings += light.warnings(observations.min_magnitude)
    words = _sentences(fitted, planned_flow(observations, settings, PlanTable()))
    return dataset(
        {"catalogs": settings.catalogs, "advisory": words, "notes": words, "warnings": warnings}, **variables
    )


def _simulate(ensemble: Plan, number: int, light: TrafficLight | None) -> _Outcomes:
    stream, lead, horizons = (
        ensemble.stream / Purpose.FORECAST / number,
        ensemble.model.observations.lead,
        ensemble.horizons,
    )
    for_shaking, parts = (ensemble.stream / Purpose.SHAKING / number).generator(), []
    _, groups = draws_of_block(ensemble, number)
    for whole in ensemble.model.simulate(groups, lead + float(horizons[-1]), ensemble.cap, stream.generator()):
        batch: Batch = whole._replace(time=whole.time - lead).where(whole.time >= lead) if lead else whole
        count, largest, binned = _tally(batch.sizes, batch.time, batch.magnitude, horizons)
        reached = light.reached(largest, batch, horizons, for_shaking) if light else np.empty((len(count), 0), bool)
        parts.append(_Outcomes(count, largest, binned, reached, batch.capped))
    return _Outcomes._make(map(np.concatenate, zip(*parts, strict=True)))


@kernel
def _tally(sizes: Ints, time: Floats, magnitude: Floats, horizons: Floats) -> tuple[Ints, Floats, Ints]:
    count, largest = np.empty((len(sizes), len(horizons)), np.int64), np.empty((len(sizes), len(horizons)))
    binned, begin = np.zeros((len(sizes), _BINS), np.int64), 0
    for catalog in range(len(sizes)):
        event, so_far = begin, -np.inf
        for h in range(len(horizons)):
            while event < begin + sizes[catalog] and time[event] < horizons[h]:
                binned[catalog, min(int(time[event] * (_BINS / horizons[-1])), _BINS - 1)] += 1
                so_far = max(so_far, magnitude[event])
                event += 1
            count[catalog, h], largest[catalog, h] = event - begin, so_far
        begin += sizes[catalog]
    return count, largest, binned


def _chances(reached: np.ndarray) -> dict[str, Variable]:
    """From (plan, catalog, horizon, light, criterion). Catalogs that share a draw are one unit of the error."""
    dims, by_any = ("plan", "horizon", "light"), np.logical_or.reduce(reached, axis=-1)
    groups = by_any.shape[1] // GROUP
    error = np.full(by_any[:, 0].shape, np.nan)
    if groups > 1:
        shares = by_any[:, : groups * GROUP].reshape(len(by_any), groups, GROUP, *by_any.shape[2:]).mean(axis=2)
        error = shares.std(axis=1, ddof=1) / np.sqrt(groups)
    chances = {
        "probability": variable(dims, by_any.mean(axis=1), "chance that this light, or a worse one, is reached"),
        "probability_error": variable(dims, error, "Monte Carlo standard error of probability"),
    }
    if reached.shape[-1] > 1:
        at_sites = reached[..., 1:].mean(axis=1)
        chances["site_probability"] = variable((*dims, "site"), at_sites, "the same, by the PGV at this site alone")
    return chances


def finds_injection(shares: Floats) -> bool:
    """Whether the draws of `induced_share` are nearly sure that the flow accounts for a tenth or more."""
    return bool((shares >= _SOME_SHARE).mean() >= _FOUND)


def _sentences(fitted: FittedModel[P], injection: Injection) -> list[str]:
    shares, sentences = np.array([each["induced_share"] for each in fitted.draws]), []
    if len(shares) > 1 and finds_injection(shares):
        least = np.floor(100 * np.quantile(shares, 1 - _FOUND))
        sentences.append(f"The flow accounts for at least {least:.0f}% of the events that are not aftershocks.")
    elif len(shares) > 1:
        sentences.append("They do not show for sure that the flow drives them, so the plans may differ little.")
    if injection.is_open_ended and injection.time[-1] <= fitted.model.observations.issue_time:
        state = "go on at the last rate" if (injection.flow[:, -1] > 0).any() and injection.is_held else "stay shut in"
        last = injection.time[-1]
        when = f"{last.astype('datetime64[m]')} UTC".replace("T", " ", 1) if last.dtype.kind == "M" else isoformat(last)
        sentences.append(f"The flow's last row is at {when}, and the wells are taken to {state}.")
    return sentences
