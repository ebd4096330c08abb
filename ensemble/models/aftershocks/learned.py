"""Learned priors: a regression on a sequence's setting, fields over place and depth, and a covariance."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.linalg import matvec
from ensemble.kernels.sphere import positions
from ensemble.models.aftershocks.covariates import COVARIATES, NAMES, History, Setting
from ensemble.models.aftershocks.kernels.kriging import krige, nearest
from ensemble.models.aftershocks.kernels.records import Constants
from ensemble.models.aftershocks.kernels.survey import WORLD_THRESHOLD, depth_levels

_SLOPES = [NAMES.index("low_b_value"), NAMES.index("b_value")]
_HISTORY = slice(len(COVARIATES) - len(History._fields), None)
_UNKNOWN_HISTORY = History(1.0, 0.3, 0.25, 0.15)
"""How far a place's history is from that of its neighbours, as standard deviations."""
_REMOTE_HISTORY = History(-3.0, 0.0, 0.0, 0.0)
"""Far from any past sequence."""
_NEIGHBOUR_KM = 100.0
_OTHER_THRESHOLD = {"productivity": 0.12, "branching_odds": 0.25, "blind_magnitude": 0.25, "size": 0.15, "scatter": 0.2}
"""What each unit of magnitude between a catalog's threshold and that of the priors adds, as standard deviations."""
_PLAIN_SLOPES = {"radius_slope": 0.5, "error_slope": 0.3}
"""Where location errors are small, aftershocks spread as far as a rupture of constant stress drop is long."""
_SLOPE_SPREAD_AT_LOW_THRESHOLDS = 0.35
"""Against that at M 4.5. There a b-value spans half a unit and a change of scale; lower down it spans several units."""
_RECENT_SEQUENCES = 400


class PastSequences(NamedTuple):
    """Oldest first."""

    time: np.ndarray
    longitude: Floats
    latitude: Floats
    depth: Floats
    magnitude: Floats
    days: Floats
    """How long each was followed."""
    history: Floats
    """(sequence, field of History)"""
    estimate: Floats
    """(sequence, parameter), as are the next two: the posterior mean, in the prior's coordinates."""
    field_value: Floats
    field_noise: Floats
    """What the sequence alone says of each parameter's field at its place, and the variance of that."""

    def points(self) -> Floats:
        xyz = positions(np.array(self.longitude, float), np.array(self.latitude, float))
        return np.ascontiguousarray(np.vstack([xyz, depth_levels(np.array(self.depth, float))]).T)

    def take(self, rows: Ints | Bools) -> "PastSequences":
        return PastSequences._make(column[rows] for column in self)


class NormalPrior(NamedTuple):
    """Of the NAMES, in the coordinates of `models.aftershocks.kernels.posterior`."""

    mean: Floats
    covariance: Floats


@dataclass(frozen=True, eq=False)
class LearnedPriors:
    constants: Constants
    coefficients: Floats
    """(parameter, covariate)"""
    covariance: Floats
    """Between sequences of the same setting."""
    field_variance: Floats
    threshold: float
    magnitudes: tuple[float, float]
    """The range of the mainshocks that they were learned from."""
    past: PastSequences

    @cached_property
    def points(self) -> Floats:
        return self.past.points()

    def prior(self, setting: Setting, time: np.datetime64 | float) -> NormalPrior:
        """For a mainshock at this time. Of the past sequences, only those that had ended by then count."""
        rows, distances = self.neighbours(setting, self.ended_by(time))
        own = self.for_threshold(setting.threshold)
        field = krige(rows, distances, self.points, own.past.field_value, own.past.field_noise, own.field_variance)
        setting = setting.completed(self._usual_history(setting, rows, distances))
        return own.given_field(setting, *field, widened=self._distance_to(setting))

    def ended_by(self, time: np.datetime64 | float) -> Bools:
        if not isinstance(time, np.datetime64):
            return np.ones(len(self.past.time), bool)
        return (time - self.past.time) / np.timedelta64(1, "D") >= self.past.days

    def neighbours(self, setting: Setting, usable: Bools) -> tuple[Ints, Floats]:
        return nearest(setting.point[None].copy(), 0, self.points, usable)

    def given_field(self, setting: Setting, mean: Floats, variance: Floats, widened: float = 0.0) -> NormalPrior:
        """For a setting that is complete, where the fields have this mean and variance."""
        mean = setting.first_guess() + matvec(self.coefficients, setting.covariates(self.magnitudes)) + mean
        variance = variance + np.array([(widened * _OTHER_THRESHOLD.get(name, 0.0)) ** 2 for name in NAMES])
        covariance = self.covariance + np.diag(variance)
        effects = self.coefficients[:, _HISTORY].copy()
        effects[NAMES.index("mu"), History._fields.index("background")] += 1
        effects[_SLOPES, [History._fields.index(f"regional_{NAMES[n]}") for n in _SLOPES]] += 1
        for effect, spread, trust in zip(effects.T, _UNKNOWN_HISTORY, setting.trust, strict=True):
            covariance += (1 - trust) * spread**2 * np.outer(effect, effect)
        return NormalPrior(mean, covariance)

    def for_threshold(self, threshold: float) -> Self:
        """What was learned of b-values and location errors belongs to a network, and fades away from its threshold."""
        if threshold == self.threshold:
            return self
        # From M 4.5 up, all thresholds are those of the world's network.
        kept = max(0.0, 1 - abs(min(threshold, WORLD_THRESHOLD) - min(self.threshold, WORLD_THRESHOLD)) / 1.5)
        coefficients = self.coefficients.copy()
        coefficients[_SLOPES] *= kept
        coefficients[:, COVARIATES.index("regional_low_b_value")] *= kept
        slopes = {name: kept * getattr(self.constants, name) + (1 - kept) * x for name, x in _PLAIN_SLOPES.items()}
        constants = self.constants._replace(**slopes)
        scale = np.ones(len(NAMES))
        scale[_SLOPES] = kept + (1 - kept) * _SLOPE_SPREAD_AT_LOW_THRESHOLDS
        past = self.past._replace(
            field_value=self.past.field_value * scale, field_noise=self.past.field_noise * scale**2
        )
        return replace(
            self,
            constants=constants,
            coefficients=coefficients,
            covariance=self.covariance * np.outer(scale, scale),
            field_variance=self.field_variance * scale**2,
            threshold=threshold,
            past=past,
        )

    def _distance_to(self, setting: Setting) -> float:
        return abs(setting.threshold - self.threshold)

    def _usual_history(self, setting: Setting, rows: Ints, distances: Floats) -> History:
        """That of the neighbours. The b-values belong to the network more than to the place, and are its latest."""
        weights = exps(-distances / _NEIGHBOUR_KM)
        remote = math.exp(-4.0)
        totals = (self.past.history[rows] * weights[:, None]).sum(axis=0) + remote * np.array(_REMOTE_HISTORY)
        background, productivity, _, _ = (totals / (weights.sum() + remote)).tolist()
        slopes = np.zeros(2)
        if len(self.past.time):
            slopes = self.past.history[-_RECENT_SEQUENCES:, 2:].mean(axis=0)
        same_scale = max(0.0, 1 - abs(min(setting.threshold, WORLD_THRESHOLD) - min(self.threshold, WORLD_THRESHOLD)))
        return History(background, productivity, *(same_scale * slopes).tolist())


def first_guesses(threshold: float) -> LearnedPriors:
    """Where learning starts if nothing has been learned before."""
    spreads = dict.fromkeys(NAMES, 0.3) | {"productivity": 0.35, "p": 0.15, "branching_odds": 1.2, "major_factor": 0.7}
    spreads |= {"low_b_value": 0.2, "b_value": 0.2, "blind_magnitude": 0.4, "mu": 0.7}
    field_spreads = dict.fromkeys(NAMES, 0.0) | {"productivity": 0.3, "p": 0.06, "branching_odds": 0.4, "b_value": 0.1}
    field_spreads |= dict.fromkeys(("size", "stretch_east", "stretch_northeast", "offset_east", "offset_north"), 0.15)
    constants = Constants(
        c=0.01,
        secondary_c=0.015,
        secondary_p=1.15,
        alpha=0.6,
        radius=8.5,
        radius_slope=0.3,
        error_slope=0.6,
        blur=1.1,
        concentration=45.0,
        detection_width=0.15,
        recovery=0.85,
        top_b=1.0,
        steeper_near=0.0,
        steeper_above=0.2,
        steeper_great=0.2,
    )
    none, by_name = np.empty(0), np.empty((0, len(NAMES)))
    no_history = np.empty((0, len(History._fields)))
    past = PastSequences._make([np.empty(0, "datetime64[us]"), *[none] * 5, no_history, *[by_name] * 3])
    return LearnedPriors(
        constants,
        np.zeros((len(NAMES), len(COVARIATES))),
        np.diag([spreads[name] ** 2 for name in NAMES]),
        np.array([field_spreads[name] ** 2 for name in NAMES]),
        threshold,
        (6.0, 8.5),
        past,
    )
