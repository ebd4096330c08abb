"""Stochastic declustering (Zhuang, Ogata and Vere-Jones, 2002), averaged over the posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.core.model import ModelBase, PointProcess
from ensemble.core.parentage import Parentage
from ensemble.executor import Executor
from ensemble.inference.draws import spaced
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.sources import BLOCK_WIDTH
from ensemble.streams import Stream
from ensemble.variables import dataset, places, variable

NO_EVENT = -1
_FEWEST_DRAWS, _MOST_DRAWS = 8, 100
_PAIRS = 400_000_000  # of an event and a parent, over all the draws


class _Parents(NamedTuple):
    """Of some targets. A parent is NO_EVENT if the catalog lacks it, or if none is possible."""

    likeliest: Ints
    probability: Floats
    drawn: Ints
    is_background: Bools
    """These two are shaped (version, target)."""


def declustered(
    model: ModelBase, draws: Sequence[Values], versions: int, stream: Stream, executor: Executor
) -> xr.Dataset | None:
    """None unless the model's events trigger each other."""
    first = executor.call(_parentage, executor.share(model), draws[0])
    if first is None:
        return None
    events, targets = first.events, len(first.background_probability)
    pairs = max(1, targets * (2 * len(events) - targets) // 2)
    draws = spaced(draws, min(max(_PAIRS // pairs, _FEWEST_DRAWS), _MOST_DRAWS))
    others = executor.map(_parentage, [(executor.share(model), values) for values in draws[1:]], "Background")
    parentages = [first, *filter(None, others)]
    tasks = [(executor.share(parentages), begin, versions, stream) for begin in range(0, targets, BLOCK_WIDTH)]

    unexplained = len(events) - targets
    without_parents = _Parents(
        np.full(unexplained, NO_EVENT),
        np.full(unexplained, np.nan),
        np.full((versions, unexplained), NO_EVENT),
        np.zeros((versions, unexplained), bool),
    )
    blocks = zip(without_parents, *executor.map(_parents_of_block, tasks, "Parents"), strict=True)
    parents = _Parents._make(np.concatenate(parts, axis=-1) for parts in blocks)
    background = np.append(
        np.full(unexplained, np.nan), np.mean([each.background_probability for each in parentages], 0)
    )

    cluster = _clusters(parents.likeliest, ~(background < 0.5))
    drawn_clusters = _clusters(parents.drawn, parents.is_background | np.isnan(background))
    is_mainshock = _is_largest(cluster, events.magnitude) & np.isin(cluster, cluster[unexplained:])
    # The history has its clusters, but may be incomplete, and so counts in no rate.
    background[: len(events) - first.fitted] = np.nan
    parents.is_background[:, : len(events) - first.fitted] = False
    in_versions = "version", "event"
    return dataset(
        {"draws": len(draws)},
        event=variable("event", np.arange(len(events)), "number of the event"),
        time=variable("event", events.time, "origin time", model.observations.time_units),
        **places("event", events.longitude, events.latitude),
        depth=variable("event", events.depth, "depth", "km"),
        magnitude=variable("event", events.magnitude, "magnitude, rounded to the step"),
        background_probability=variable("event", background, "probability that the event is background"),
        parent=variable("event", parents.likeliest, "likeliest parent, or -1"),
        parent_probability=variable("event", parents.probability, "probability that this parent triggered the event"),
        cluster=variable("event", cluster, "first event of the cluster, or -1 if the catalog lacks it"),
        is_mainshock=variable("event", is_mainshock, "whether it is its cluster's largest"),
        version_is_background=variable(in_versions, parents.is_background, "whether it is background in this version"),
        version_parent=variable(in_versions, parents.drawn, "its parent in this version, or -1"),
        version_cluster=variable(in_versions, drawn_clusters, "its cluster in this version"),
    )


def _parentage(model: ModelBase, values: Values) -> Parentage | None:
    return model.parentage(values) if isinstance(model, PointProcess) else None


def _parents_of_block(parentages: Sequence[Parentage], begin: int, versions: int, stream: Stream) -> _Parents:
    """The versions take the draws in turn. A version's random numbers do not depend on how many follow it."""
    count = min(BLOCK_WIDTH, len(parentages[0].background_probability) - begin)
    for_background, for_parent = (stream / begin).generator().random((versions, 2, count)).swapaxes(0, 1)
    drawn, is_background = np.empty((versions, count), np.int64), np.empty((versions, count), bool)
    total = np.zeros((1 + len(parentages[0].events), count))
    for number, parentage in enumerate(parentages):
        background, rates = parentage.background_probability[begin:][:count], parentage.parent_rates(begin)[:, :count]
        own = slice(number, None, len(parentages))
        is_background[own] = for_background[own] < background
        for target in np.flatnonzero(~is_background[own].all(axis=0)):
            cumulative = rates[:, target].cumsum()
            drawn[own, target] = cumulative[:-1].searchsorted(for_parent[own, target] * cumulative[-1], side="right")
        triggered = rates.sum(axis=0)
        rates *= np.divide(1 - background, triggered, out=np.zeros(count), where=triggered > 0)
        total[: len(rates)] += rates
    total = total[: len(rates)] / len(parentages)
    return _Parents(
        total.argmax(axis=0) - 1, total.max(axis=0), np.where(is_background, NO_EVENT, drawn - 1), is_background
    )


def _clusters(parent: Ints, is_first: Bools) -> Ints:
    """Each event's earliest ancestor, along the last axis. Each pass doubles the generations that it has gone back."""
    ancestor = np.where(is_first, np.arange(parent.shape[-1]), parent)
    while True:
        earlier = np.where(ancestor == NO_EVENT, NO_EVENT, np.take_along_axis(ancestor, ancestor, axis=-1))
        if np.array_equal(earlier, ancestor):
            return ancestor
        ancestor = earlier


def _is_largest(cluster: Ints, magnitude: Floats) -> Bools:
    """The earliest, among equals. Of a cluster whose first event the catalog lacks, none is known to be."""
    by_size = np.argsort(-np.nan_to_num(magnitude), kind="stable")
    largest = by_size[np.unique(cluster[by_size], return_index=True)[1]]
    return np.isin(np.arange(len(cluster)), largest) & (cluster != NO_EVENT)
