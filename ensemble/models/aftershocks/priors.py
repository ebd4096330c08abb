"""Learned priors: a regression on a sequence's covariates, and the covariance about it."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import distances
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.linalg import matvec
from ensemble.models.aftershocks.covariates import COVARIATES, NAMES, Covariates
from ensemble.models.aftershocks.kernels.records import WORLD_THRESHOLD, Constants

_B_VALUES = [NAMES.index("low_b_value"), NAMES.index("b_value")]
_OTHER_THRESHOLD = {"productivity": 0.12, "branching_odds": 0.25, "blind_magnitude": 0.25, "size": 0.15, "scatter": 0.2}
"""What each unit of magnitude between a catalog's threshold and that of the priors adds, as standard deviations."""
_PLAIN_SLOPES = {"radius_slope": 0.5, "error_slope": 0.3}
"""Where location errors are small, aftershocks spread as far as a rupture of constant stress drop is long."""
_PLAIN_B_SPREAD = 0.2
"""As in the other models' prior, which also covers how regions differ."""
_LOCAL_BELOW = 4.0
"""A lower threshold is that of a local network."""
_SAME_SECONDS, _SAME_KM = 60, 150


class PastSequences(NamedTuple):
    """What the priors were learned from, oldest first. A report sets a new sequence beside them."""

    time: np.ndarray
    longitude: Floats
    latitude: Floats
    depth: Floats
    magnitude: Floats
    days: Floats
    """How long each was followed."""
    estimate: Floats
    """(sequence, parameter): the posterior mean, in the prior's coordinates."""

    def take(self, rows: Ints | Bools) -> "PastSequences":
        return PastSequences._make(column[rows] for column in self)

    def ended_by(self, time: np.datetime64 | float) -> "PastSequences":
        """All of them, for a catalog without dates."""
        if not isinstance(time, np.datetime64):
            return self
        return self.take((time - self.time) / np.timedelta64(1, "D") >= self.days)

    def without(self, mainshocks: Catalog) -> "PastSequences":
        """Another catalog may locate them a little differently."""
        kept = np.ones(len(self.time), bool)
        for time, longitude, latitude in zip(mainshocks.time, mainshocks.longitude, mainshocks.latitude, strict=True):
            rows = np.flatnonzero(np.abs(self.time - time) < np.timedelta64(_SAME_SECONDS, "s"))
            kept[rows] &= distances(self.longitude[rows], self.latitude[rows], longitude, latitude) > _SAME_KM
        return self.take(kept)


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
    """Between sequences of the same covariates."""
    threshold: float
    magnitudes: tuple[float, float]
    """The range of mainshocks over which the regression follows their magnitude."""
    least_mainshock: float
    """Of all that they were learned from."""
    past: PastSequences
    local: "LearnedPriors | None" = None
    """The bundled priors have a second set, for local networks."""

    def suited_to(self, threshold: float) -> "LearnedPriors":
        return self.local if self.local and threshold < _LOCAL_BELOW else self

    def prior(self, covariates: Covariates) -> NormalPrior:
        own = self.for_threshold(covariates.threshold)
        mean = covariates.scaling_laws() + matvec(own.coefficients, covariates.regressors(self.magnitudes))
        apart = covariates.threshold - self.threshold
        added = np.array([(apart * _OTHER_THRESHOLD.get(name, 0.0)) ** 2 for name in NAMES])
        added[NAMES.index("mu")] += covariates.background.variance
        return NormalPrior(mean, own.covariance + np.diag(added))

    def for_threshold(self, threshold: float) -> Self:
        """What was learned of b-values and location errors belongs to a network, and fades away from its threshold."""
        if threshold == self.threshold:
            return self
        kept = max(0.0, 1 - abs(min(threshold, WORLD_THRESHOLD) - min(self.threshold, WORLD_THRESHOLD)) / 1.5)
        coefficients = self.coefficients.copy()
        coefficients[_B_VALUES] *= kept
        slopes = {name: kept * getattr(self.constants, name) + (1 - kept) * x for name, x in _PLAIN_SLOPES.items()}
        scale = np.ones(len(NAMES))
        scale[_B_VALUES] = kept + (1 - kept) * _PLAIN_B_SPREAD / np.sqrt(self.covariance.diagonal()[_B_VALUES])
        return replace(
            self,
            constants=self.constants._replace(**slopes),
            coefficients=coefficients,
            covariance=self.covariance * np.outer(scale, scale),
            threshold=threshold,
        )


def first_guesses(threshold: float) -> LearnedPriors:
    """Where learning starts if nothing has been learned before."""
    spreads = dict.fromkeys(NAMES, 0.3) | {"productivity": 0.45, "p": 0.15, "branching_odds": 1.2, "major_factor": 0.7}
    spreads |= {"low_b_value": 0.2, "b_value": 0.2, "blind_magnitude": 0.4, "mu": 0.7}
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
    past = PastSequences._make([np.empty(0, "datetime64[us]"), *[np.empty(0)] * 5, np.empty((0, len(NAMES)))])
    return LearnedPriors(
        constants,
        np.zeros((len(NAMES), len(COVARIATES))),
        np.diag([spreads[name] ** 2 for name in NAMES]),
        threshold,
        (6.0, 8.5),
        math.inf,
        past,
    )
