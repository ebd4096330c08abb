"""Direct aftershocks of the observed sources, for `cascade`.

Sources of nearly the same age, magnitude and weight form a group. Its envelope counts each of them as
if it were the youngest, the largest and the heaviest, so it triggers at least as much as they do at any time.
Time is cut into spans, in each of which an envelope keeps the rate that it begins with. Aftershocks are proposed for
the envelopes, given to a member at random, and thinned exactly to that member's rate. So the cost of a draw of the
parameters grows with the number of groups, and not with the length of the history.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.kernels.jit import Floats, Ints, borrowing, inline, kernel, piece
from ensemble.kernels.sources import Sources
from ensemble.kernels.sphere import RADIAN
from ensemble.kernels.triggering_law import Coefficients, log_decay, log_productivity
from ensemble.kernels.trigonometry import sin_cos
from ensemble.models.simulation.marks import pick

_EXCESS_WIDTH = 0.2  # of a group
_AGE_BITS = 50  # dropped from an age, which leaves four groups to each doubling
_WEIGHT_BITS = 51  # likewise, two
_SPAN_GROWTH = 1.5  # of the youngest source's age plus c, in one span


class Envelopes(NamedTuple):
    """One for each group, oldest first. The fields are as in `Sources`."""

    time: Floats
    excess: Floats
    weight: Floats
    last_lag: Floats


class SourceGroups(NamedTuple):
    members: Ints
    """The sources, one group after another."""
    starts: Ints
    """Where each group starts among the members, and then their number."""
    log_shortfall: Floats
    """For each member, the log of its group's greatest weight over its own."""
    envelopes: Envelopes
    sine: Floats
    cosine: Floats
    """Of each source's latitude."""

    @staticmethod
    def of(history: Sources) -> "SourceGroups":
        """The history's time 0 is the issue time."""
        age_class = np.abs(history.time).view(np.int64) >> _AGE_BITS
        excess_class = np.floor(history.excess / _EXCESS_WIDTH + 0.25)
        weight_class = history.weight.view(np.int64) >> _WEIGHT_BITS
        keys = np.array([weight_class, excess_class, -age_class])
        members = np.lexsort(keys)
        changes = np.flatnonzero(np.diff(keys[:, members], prepend=np.nan).any(axis=0))
        return _weighed(history, members, np.append(changes, history.size))

    def reweighted(self, history: Sources) -> "SourceGroups":
        """For the same sources with other weights."""
        return _weighed(history, self.members, self.starts)


class EnvelopeRates(NamedTuple):
    """For one draw of the parameters."""

    starts: Floats
    """The time at which each span begins, and then infinity."""
    totals: Floats
    """Shaped (span, group): the running total of the envelopes' rates. A last column repeats the whole."""


@kernel
def _weighed(history: Sources, members: Ints, starts: Ints) -> SourceGroups:
    count = len(starts) - 1
    log_shortfall, sine, cosine = np.empty(len(members)), np.empty(len(members)), np.empty(len(members))
    envelopes = Envelopes(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    for group in range(count):
        weight = 0.0
        time = excess = last_time = -math.inf
        for n in range(starts[group], starts[group + 1]):
            j = members[n]
            weight = max(weight, history.weight[j])
            time, excess = max(time, history.time[j]), max(excess, history.excess[j])
            last_time = max(last_time, history.time[j] + history.last_lag[j])
        for n in range(starts[group], starts[group + 1]):
            own = history.weight[members[n]]
            log_shortfall[n] = log(weight) - log(own) if own > 0 else math.inf
        envelopes.time[group], envelopes.excess[group] = time, excess
        envelopes.weight[group] = weight * (starts[group + 1] - starts[group])
        envelopes.last_lag[group] = last_time - time
    for j in range(len(members)):
        sine[j], cosine[j] = sin_cos(history.latitude[j] * RADIAN)
    return SourceGroups(members, starts, log_shortfall, envelopes, sine, cosine)


@inline
def _log_allowance(coefficients: Coefficients) -> float:
    """What an envelope needs more if productivity falls with magnitude."""
    return max(0.0, -coefficients.alpha) * _EXCESS_WIDTH


@piece
def envelope_rates(coefficients: Coefficients, envelopes: Envelopes, horizon: float) -> EnvelopeRates:
    time, excess, weight, last_lag = envelopes
    c, youngest = math.exp(coefficients.log_c), horizon
    for each in time:
        youngest = min(youngest, -each)
    spans = 1 + int(math.log1p(horizon / (youngest + c)) / math.log(_SPAN_GROWTH))
    starts, totals = np.full(spans + 1, math.inf), np.zeros((spans, len(time) + 1))
    log_k = coefficients.log_k + _log_allowance(coefficients)
    for span in range(spans):
        start, row = (youngest + c) * math.expm1(span * math.log(_SPAN_GROWTH)), totals[span]
        # One exp or log to a loop, so that the loops run at full speed.
        for j in range(len(time)):
            row[j] = log_decay(start - time[j], log(start - time[j] + c), coefficients.p, coefficients.taper_rate)
        for j in range(len(time)):
            own = weight[j] * exp(log_productivity(log_k, coefficients.alpha, excess[j]) + row[j])
            row[j] = own if start - time[j] < last_lag[j] else 0.0
        total = 0.0
        for j in range(len(row)):
            total += row[j]
            row[j] = total
        starts[span] = start
    return EnvelopeRates(starts, totals)


@borrowing
def pick_source(
    coefficients: Coefficients,
    history: Sources,
    groups: SourceGroups,
    rates: EnvelopeRates,
    span: int,
    time: float,
    rng: np.random.Generator,
) -> int:
    """The parent of an aftershock that the envelopes propose at this time, or -1 if it is thinned out."""
    group, envelopes = pick(rates.totals[span, :-1], rng.random()), groups.envelopes
    first, last = groups.starts[group], groups.starts[group + 1]
    member = np.uint64(first + int(rng.random() * (last - first)))
    j = np.uint64(groups.members[member])
    c, lag = math.exp(coefficients.log_c), time - history.time[j]
    envelope_lag = rates.starts[span] - envelopes.time[group]
    # A proposal stays if an exponential variable exceeds the log of the envelope's rate over its source's.
    by_magnitude = coefficients.alpha * (envelopes.excess[group] - history.excess[j]) + _log_allowance(coefficients)
    by_age = coefficients.p * log((lag + c) / (envelope_lag + c)) + coefficients.taper_rate * (lag - envelope_lag)
    stays = rng.standard_exponential() >= by_magnitude + by_age + groups.log_shortfall[member]
    return np.int64(j) if stays and lag <= history.last_lag[j] else -1  # type: ignore[return-value]
