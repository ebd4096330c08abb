"""What etas and marked report beside their posterior."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ensemble.inference.draws import spaced
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.models import sampled_sources
from ensemble.models.aftershocks.zones import focus_group
from ensemble.models.triggered.maps import aftershocks_in_cells
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.output import OutputVariable
from ensemble.models.triggered.replay import replay_group
from ensemble.streams import Stream
from ensemble.variables import Variable, dataset, places, variable

_FRAMES = 240


def background_group(model: Triggered, draws: Sequence[Values]) -> xr.Dataset:
    observations, detection = model.observations, model.history.detection
    targets = slice(observations.first_target, None)
    probability = np.full(len(observations.events), np.nan)
    probability[targets] = model.mean_background_probability(draws)
    variables = {"probability": variable("event", probability, "probability that the event is background")}
    if (weights := model.background.epicentre_weights) is not None:
        weight = np.append(np.full(observations.first_target, np.nan), weights)
        variables["weight"] = variable("event", weight, "weight of the epicentre in the background density")
    share = detection.event_shares
    variables["recorded_share"] = variable("event", share, "share of events that the catalog held at that time")

    notes = []
    if (missed := float((1 / share[targets] - 1).sum())) >= 0.5:
        notes.append(f"The catalog is taken to have missed about {missed:,.0f} events; forecasts count such events.")
    if observations.targets > sampled_sources.LARGE:
        notes.append("The catalog is so large that distant sources are sampled, and log L is an estimate.")
    attrs: dict[str, object] = {"notes": notes}
    if math.isfinite((law := model.magnitudes).bend):
        bend = round(law.threshold + law.bend, 9)
        attrs |= {"bend_magnitude": bend, "upper_b_value": law.upper_b_value}
        notes.append(
            f"The magnitudes do not follow one slope, as happens when they are on several scales. b_value is that "
            f"below M {bend:g}. From there on, forecasts use b = {law.upper_b_value:.2f}."
        )
    if math.isfinite(offset := detection.masking.offset_at(observations.duration)):
        attrs["completeness_offset"] = offset
    return dataset(attrs, **variables)


def descriptive_groups(model: Triggered, draws: Sequence[Values], mle: Values, stream: Stream) -> Groups:
    """At the parameters' medians, but for the sensitivity."""
    medians = model.medians(draws)
    if not medians["mu"] > 0:
        medians = dict(spaced(draws, 1)[0])
    groups = {}
    for feature in model.features:
        for name, group in feature.outputs(model.at(medians)).items():
            attrs = {"notes": list(group.notes), "advisory": list(group.advisory)}
            groups[name] = dataset(attrs, **_variables(group.variables))
    if model.focus is not None:
        is_swarm = variable((), True, "whether the sequence is forecast as a swarm")
        groups["sequence"] = focus_group(model.focus, model.observations).assign(is_swarm=is_swarm)
    if not model.background_term.is_constant or model.long_term_rates is not None:
        groups["fields"] = _fields(model, medians)
        groups["sensitivity"] = _sensitivity(model, mle)
        groups["replay"] = replay_group(model, medians, stream)
    return groups


def _variables(outputs: Mapping[str, OutputVariable]) -> dict[str, Variable]:
    return {name: variable(*output) for name, output in outputs.items()}


def _fields(model: Triggered, values: Values) -> xr.Dataset:
    observations = model.observations
    if model.long_term_rates is not None:
        grid = model.long_term_rates.fine
    else:
        grid = model.history.geometry.region.divided(40)
    frames = min(_FRAMES, max(12, math.ceil(observations.duration / 30)))
    edges = np.linspace(0, observations.duration, frames + 1)
    background, background_outputs = model.background_term.in_cells(values, grid, edges)
    aftershocks = aftershocks_in_cells([model.aftershock_term(values)], edges[:-1], edges[1:], grid)
    intensity = (background + aftershocks / np.diff(edges)[:, None, None]).astype(np.float32)
    ends = observations.timestamp(edges[1:])
    return dataset(
        None,
        time=variable("time", ends, "end of the interval averaged over", observations.time_units),
        **places(("latitude", "longitude"), **grid.centres),
        intensity=variable(("time", "latitude", "longitude"), intensity, "mean rate in the cell", "1/day"),
        **_variables(background_outputs),
    )


def _sensitivity(model: Triggered, mle: Values) -> xr.Dataset:
    """The papers' table. It is relative to the log-likelihood, and so depends on its units; the drop does not."""
    free = [each for each in model.density(priors=False).free if each.name != "b_value"]
    model = model.subsampled(mle)
    maximum = model.log_likelihood_value(mle)
    drops = []
    for each in free:
        moved = [min(mle[each.name] * factor, each.limits.upper) for factor in (0.99, 1.01)]
        drops.append(np.mean([abs(maximum - model.log_likelihood_value({**mle, each.name: x})) for x in moved]))
    of_magnitudes = model.gutenberg_richter.log_likelihood(mle["b_value"])[0] if model.gutenberg_richter else 0.0
    relative = 100 * np.array(drops) / abs(maximum - of_magnitudes)
    return dataset(
        None,
        parameter=variable("parameter", [each.name for each in free], "parameter moved by 1% either way"),
        drop=variable("parameter", np.array(drops), "mean change of the log-likelihood"),
        relative=variable("parameter", relative, "that change, relative", "percent"),
    )
