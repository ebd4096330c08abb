"""The groups that a triggering model adds to a store."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ensemble.catalog.observations import YEAR
from ensemble.core.fitted import FittedModel
from ensemble.inference.draws import spaced
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.kernels.triggering import KIND
from ensemble.models import shortlists
from ensemble.models.background import Background
from ensemble.models.triggered.gridded import Gridded
from ensemble.models.triggered.model import Triggered
from ensemble.models.triggered.ongoing import ongoing
from ensemble.models.triggered.prediction import aftershocks_in_cells, strain_through
from ensemble.runtime.streams import Stream
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.roles import RunContext
from ensemble.store.variables import dataset, places, variable

if TYPE_CHECKING:
    import xarray as xr

_FRAMES = 240
_NOTABLE = 10  # aftershocks
_REPLAYED = 10 * YEAR


class TriggeredFitter(LikelihoodFitter[Triggered]):
    def adapted_groups(self, model: Triggered, draws: Sequence[Values]) -> Groups:
        return {"background": background(model, draws)}

    def model_groups(self, fitted: FittedModel[Triggered], context: RunContext) -> Groups:
        shared = context.cluster.share(fitted.model), context.cluster.share(fitted.draws)
        return context.cluster.call(studies, *shared, fitted.mle, context.stream)


def background(model: Triggered, draws: Sequence[Values]) -> "xr.Dataset":
    observations, history = model.observations, model.history
    chance, weight = np.full((2, len(observations.events)), np.nan)
    targets = slice(observations.first_target, None)
    chance[targets] = sum(model.background_chance(values) for values in draws) / len(draws)
    variables = {"probability": variable("event", chance, "probability that the event is background")}
    if isinstance(model.background, Background):
        weight[targets] = model.background.weight if len(model.background.weight) else 0.0
        variables["weight"] = variable("event", weight, "weight of the epicentre in the background density")
    if history.sequences:
        variables["in_sequence"] = variable("event", history.points[KIND] > 0, "whether the event is in a sequence")
    share, notes = history.detection.share(observations.time), []
    variables["recorded_share"] = variable("event", share, "share of events that the catalog held at that time")
    if (missed := float((1 / share[targets] - 1).sum())) >= 0.5:
        notes.append(f"The catalog is taken to have missed about {missed:,.0f} events; forecasts count such events.")
    if observations.targets > shortlists.LARGE:
        notes.append("The catalog is so large that distant sources are sampled, and log L is an estimate.")
    offset = history.detection.offset
    attrs = {"notes": notes} | ({"completeness_offset": offset} if math.isfinite(offset) else {})
    return dataset(attrs, **variables)


def studies(model: Triggered, draws: Sequence[Values], mle: Values, stream: Stream) -> dict[str, "xr.Dataset"]:
    """At the parameters' medians, but for the sensitivity."""
    median = model.medians(draws)
    if not median["mu"] > 0:
        median = dict(spaced(draws, 1)[0])
    groups = {"sequences": _sequences(model, median)} if model.history.sequences else {}
    if model.strain is not None or isinstance(model.background, Gridded):
        groups["fields"], groups["sensitivity"] = _fields(model, median), _sensitivity(model, mle)
        groups["replay"] = _replay(model, median, stream)
    return groups


def _sequences(model: Triggered, values: Values) -> "xr.Dataset":
    found = ongoing(model, values)
    events = model.observations.events.take(found.mainshock)
    notes = [
        f"The sequence of the M {size:.1f} earthquake has lately had {observed:,.0f} aftershocks where the model "
        f"expects {expected:,.0f}, so forecasts give its events {factor:.2f} times the usual productivity."
        for size, observed, expected, factor in zip(events.magnitude, *found[2:], found.factors, strict=True)
        if max(observed, expected) >= _NOTABLE
    ]
    return dataset(
        {"notes": notes[:3]},
        time=variable("sequence", events.time, "origin time of the largest event", model.observations.time_units),
        **places("sequence", events.longitude, events.latitude),
        magnitude=variable("sequence", events.magnitude, "magnitude of the largest event"),
        observed=variable("sequence", found.observed, "recent direct aftershocks of the sequence's events"),
        expected=variable("sequence", found.expected, "the number that the model expects"),
        factor=variable("sequence", found.factors, "mean factor on their productivity in forecasts"),
    )


def _fields(model: Triggered, values: Values) -> "xr.Dataset":
    observations, strain, background = model.observations, model.strain, model.background.given(values)
    grid = background.grid if isinstance(background, Gridded) else model.history.space.region.divided(40)
    edges = np.linspace(0, observations.duration, min(_FRAMES, max(12, math.ceil(observations.duration / 30))) + 1)
    spontaneous = values["mu"] * background.in_cells(grid) * np.ones((len(edges) - 1, 1, 1))
    dims, variables = ("time", "latitude", "longitude"), {}
    if strain is not None:
        latitude, longitude = np.meshgrid(*grid.centres.values(), indexing="ij")
        cell = strain.grid.locate(longitude.ravel(), latitude.ravel()).reshape(grid.shape)
        at = np.unique(np.append(edges, observations.time[observations.first_target :]))
        days = np.add.reduceat(strain_through(model, values, at)[1], np.searchsorted(at, edges[:-1]))
        factor = (days / np.diff(edges)[:, None])[:, cell]
        spontaneous *= factor
        variables["strain"] = variable(dims, factor.astype(np.float32), "s, the factor on the background rate")
        mean = spontaneous.sum(axis=(1, 2)) / values["mu"]
        variables["regional_strain"] = variable("time", mean, "s, averaged over the background")
    aftershocks = aftershocks_in_cells(model, [values], edges[:-1], edges[1:], grid) / np.diff(edges)[:, None, None]
    intensity = (spontaneous + aftershocks).astype(np.float32)
    return dataset(
        None,
        time=variable(
            "time", observations.moment(edges[1:]), "end of the interval averaged over", observations.time_units
        ),
        **places(dims[1:], **grid.centres),
        intensity=variable(dims, intensity, "mean rate in the cell", "1/day"),
        **variables,
    )


def _sensitivity(model: Triggered, mle: Values) -> "xr.Dataset":
    """The papers' table. It is relative to the log-likelihood, and so depends on its units; the drop does not."""
    free = [each for each in model.parameters if not each.fixed and each.name != "b_value"]
    anchored = model.subsampled(mle)
    peak = anchored.log_likelihood(mle)[0]
    drops = []
    for each in free:
        moved = [min(mle[each.name] * factor, each.limits.upper) for factor in (0.99, 1.01)]
        drops.append(np.mean([abs(peak - anchored.log_likelihood({**mle, each.name: x})[0]) for x in moved]))
    size = abs(peak - (model.gutenberg_richter.log_likelihood(mle["b_value"])[0] if model.gutenberg_richter else 0.0))
    return dataset(
        None,
        parameter=variable("parameter", [each.name for each in free], "parameter moved by 1% either way"),
        drop=variable("parameter", np.array(drops), "mean change of the log-likelihood"),
        relative=variable("parameter", 100 * np.array(drops) / size, "that change, relative", "percent"),
    )


def _replay(model: Triggered, values: Values, stream: Stream) -> "xr.Dataset":
    """One simulation of the last years of the fitted window, from the events before them."""
    observations = model.observations
    since = max(observations.duration - _REPLAYED, (observations.duration + observations.time[0].clip(0)) / 2)
    earlier = model.advanced(observations.until(observations.moment(since)))
    (batch,) = earlier.simulate([(values, 1)], observations.duration - since, 100_000, stream.generator())
    units = observations.time_units
    return dataset(
        {"warnings": ["The replayed catalog was stopped at 100,000 events."] * bool(batch.capped[0])},
        start=variable((), observations.moment(since), "start of the replayed window", units),
        time=variable("event", observations.moment(since + batch.time), "origin time", units),
        **places("event", (batch.longitude + 180) % 360 - 180, batch.latitude),
        magnitude=variable("event", batch.magnitude, "magnitude"),
        aftershock=variable("event", batch.origin > 0, "whether the event was triggered"),
    )
