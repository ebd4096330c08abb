"""A catalog that may begin inside a sequence: its first event has a parent that is not in the file.

The parent's age and magnitude have the distribution that the model gives to any event's parent, and it lies at the
first event's epicentre. The later events update that, at the parameters' medians. Forecasts draw from the result.
"""

import math
from collections.abc import Mapping

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.kernels.omori import decay_integrals
from ensemble.kernels.sources import Sources
from ensemble.kernels.triggering import source_terms
from ensemble.models.background import first_day
from ensemble.models.triggered.feature import Feature
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup, OutputVariable
from ensemble.models.triggered.pair_sum import triggered_rates
from ensemble.models.triggered.table import FeatureKeys
from ensemble.models.triggered.unseen import UnseenSources, log_rates
from ensemble.models.triggered.windows import counts_in, recorded_windows, sum_by_source

_AGE_EDGES = np.array([0.0, *(2.0**power for power in range(-10, 9))])  # days before the catalog begins
_MAGNITUDE_STEP = 0.25
_WIDEST = 3.5  # magnitude units above the threshold; a wider zone would lie mostly outside a small region
_MOST_EVENTS = 1024
_NEGLIGIBLE = 1e-5  # probability
_FEWEST_AFTERSHOCKS = 0.01  # a day, at the issue time
_NOTABLE = 0.5  # share of the fitted events


class EarlierParentKeys(FeatureKeys):
    earlier_parent: bool = False

    def feature(self, observations: Observations) -> Feature | None:
        return EarlierParent() if self.earlier_parent else None


class EarlierParent(Feature):
    def unseen_sources(self, at_medians: Intensity) -> UnseenSources | None:
        if not at_medians.history.points.size:
            return None
        parents, probability, _ = parent_posterior(at_medians)
        log_rate = log_rates(at_medians.aftershocks.coefficients, parents, at_medians.history.observations.duration)
        kept = (probability > _NEGLIGIBLE) & (log_rate > math.log(_FEWEST_AFTERSHOCKS))
        return UnseenSources(parents.take(kept), probability[kept], log_rate[kept]) if kept.any() else None

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        observations = at_medians.history.observations
        parents, probability, expected = parent_posterior(at_medians)
        notes = []
        if (probability * expected).sum() > _NOTABLE * min(len(observations.events), _MOST_EVENTS):
            notes.append(
                "The catalog seems to begin inside a sequence, and forecasts allow for a parent that it lacks. "
                "They would be sharper with the earlier events."
            )
        variables = {
            "time": OutputVariable("parent", observations.moment(parents.time), "origin time", observations.time_units),
            "magnitude": OutputVariable("parent", observations.min_magnitude + parents.excess, "magnitude"),
            "probability": OutputVariable("parent", probability, "probability that it is the first event's parent"),
        }
        return {"earlier_parent": OutputGroup(variables, notes)}


def parent_posterior(intensity: Intensity) -> tuple[Sources, Floats, Floats]:
    """A grid of parents, the probability of each, and its expected aftershocks among the events that are used."""
    history, values, coefficients = intensity.history, intensity.values, intensity.aftershocks.coefficients
    observations = history.observations
    parents, prior = _parent_prior(intensity)
    later = np.arange(1, min(history.points.size, _MOST_EVENTS))
    until = observations.duration if history.points.size <= _MOST_EVENTS else float(history.points.time[later[-1]])

    terms = source_terms(coefficients, parents, history.geometry.quadrature(parents))
    windows = recorded_windows(parents, history.detection, first_day(observations), until)
    expected = sum_by_source(windows, counts_in(windows, coefficients, parents, terms)[0], parents)
    log_ratio = -expected
    if len(later):
        targets, events = history.targets(0).take(later), observations.events.take(later)
        background = values["mu"] * intensity.background.map.given(values).at(events.longitude, events.latitude)
        without = background + triggered_rates(coefficients, intensity.aftershocks.sources, targets)
        for n in range(parents.size):
            own = triggered_rates(coefficients, parents.take(np.array([n])), targets)
            log_ratio[n] += logs(1 + own / without.clip(1e-300)).sum()

    top = max(0.0, float(log_ratio.max()))
    weight = prior * exps(log_ratio - top)
    return parents, weight / (weight.sum() + (1 - prior.sum()) * math.exp(-top)), expected


def _parent_prior(intensity: Intensity) -> tuple[Sources, Floats]:
    """Each cell of age and magnitude has its share of the branching ratio. Oldest first."""
    history, term = intensity.history, intensity.aftershocks
    coefficients, begin = term.coefficients, first_day(history.observations)
    lags = _AGE_EDGES + (history.points.time[0] - begin)
    c = math.exp(coefficients.log_c)
    in_time = decay_integrals(lags[:-1], lags[1:], c, coefficients.p, coefficients.taper_rate)[0, ::-1].clip(0)
    age = ((_AGE_EDGES[:-1] + _AGE_EDGES[1:]) / 2)[::-1]

    excess = np.arange(0.0, term.magnitude_span, _MAGNITUDE_STEP)
    frequency = exps(-term.b_value * LN10 * excess)
    by_magnitude = frequency / frequency.sum() * exps(coefficients.log_k + coefficients.alpha * excess)
    prior = np.outer(in_time, by_magnitude).ravel()

    parents = history.points.take(np.zeros(len(prior), np.int64))._replace(
        time=(begin - age).repeat(len(excess)),
        excess=np.tile(excess, len(age)),
        width_excess=np.tile(excess.clip(0, _WIDEST), len(age)),
        kind=np.zeros(len(prior)),
    )
    return parents, prior / max(1.0, prior.sum() / 0.99)
