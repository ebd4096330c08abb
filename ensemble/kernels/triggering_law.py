"""The triggering law (Ogata, 1998): the rate of aftershocks that one earthquake adds, t days later and r away.

    g = k e^(alpha m)  (t + c)^-p e^(-taper_rate t)  f(r)
        productivity   decay                         spatial density

    f = (rho / pi) D^rho (r^2 + D)^(-1 - rho),   D = min_width2 + d e^(gamma m)

m is the magnitude above the threshold. If `gaussian`, f is e^(-r^2 / D) / (pi D) instead.

Each factor has its value, its integral and its sampler here. The kernels of the likelihood and of the simulator put
them together one factor to a loop, which vectorises. The integrals of a tapered decay are in `omori`.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.kernels.elementary import exprel
from ensemble.kernels.jit import Floats, inline
from ensemble.kernels.single import exp, log

LOG_ZERO = -1e4
"""A log k that triggers nothing, and that differences can still be taken of."""


class Coefficients(NamedTuple):
    """By default nothing is triggered. Give floats: an int would make numba compile every kernel again."""

    log_k: float = LOG_ZERO
    alpha: float = 0.0
    log_c: float = 0.0
    p: float = 1.0
    taper_rate: float = 0.0
    """1 / tau, or 0 for no taper."""
    log_d: float = 0.0
    gamma: float = 0.0
    rho: float = 1.0
    effects: Floats = np.empty(0)
    """Of each of the sources' covariates on their log productivity."""
    min_width2: float = 0.0
    gaussian: bool = False


LOG_K, ALPHA, LOG_C, P, TAPER_RATE, LOG_D, GAMMA, RHO, EFFECTS = range(9)
"""Where each coefficient stands in a gradient. The effects are the last; the two fields after them are constants."""


def as_vector(coefficients: Coefficients) -> Floats:
    """In the order of a gradient, and then the two constants."""
    return np.array([*coefficients[:EFFECTS], *coefficients.effects, coefficients.min_width2, coefficients.gaussian])


@inline
def from_vector(row: Floats) -> Coefficients:
    return Coefficients(
        log_k=row[LOG_K],
        alpha=row[ALPHA],
        log_c=row[LOG_C],
        p=row[P],
        taper_rate=row[TAPER_RATE],
        log_d=row[LOG_D],
        gamma=row[GAMMA],
        rho=row[RHO],
        effects=row[EFFECTS:-2],
        min_width2=row[-2],
        gaussian=row[-1] != 0,
    )


# Productivity


@inline
def log_productivity(log_k: float, alpha: float, excess: float) -> float:
    return log_k + alpha * excess


# The Omori-Utsu decay


@inline
def log_decay(lag: float, log_shifted_lag: float, p: float, taper_rate: float) -> float:
    """The second argument is log(lag + c)."""
    return -p * log_shifted_lag - taper_rate * lag


@inline
def omori_integral(start: float, stop: float, c: float, p: float) -> float:
    """Integral of (t + c)^-p over [start, stop]."""
    span = log((stop + c) / (start + c))
    # exprel keeps this smooth through p = 1, where the usual quotient is 0/0.
    return exp((1 - p) * log(start + c)) * span * exprel((1 - p) * span)


@inline
def omori_wait(start: float, area: float, c: float, p: float) -> float:
    """How long after `start` the integral of (t + c)^-p reaches `area`, in units of (start + c)^(1 - p)."""
    return (start + c) * (exp(omori_log_wait(area, p)) - 1)


@inline
def omori_quantile(share: float, start: float, stop: float, c: float, p: float) -> float:
    """The time by which this share of the integral over [start, stop] has passed."""
    span = log((stop + c) / (start + c))
    return min(stop, start + omori_wait(start, share * span * exprel((1 - p) * span), c, p))


@inline
def omori_log_wait(area: float, p: float) -> float:
    """The same wait, as log(1 + wait / (start + c))."""
    shifted = max(1 + (1 - p) * area, 1e-300)
    # The rounding of `shifted` cancels in this quotient, which keeps it smooth through p = 1.
    return area if shifted == 1 else area * log(shifted) / (shifted - 1)


# The spatial density


@inline
def spread(log_d: float, gamma: float, excess: float) -> float:
    """The part of D that grows with magnitude."""
    return exp(log_d + gamma * excess)


@inline
def power_density(radius2: float, width2: float, rho: float) -> float:
    """f at a squared distance, for D = width2."""
    softened2 = radius2 + width2
    return rho / softened2 * exp(log_mass_beyond(width2 / softened2, rho)) * (1 / math.pi)


@inline
def log_mass_beyond(closeness: float, rho: float) -> float:
    """Of the integral of f beyond the distance at which D / (r^2 + D) is `closeness`."""
    return rho * log(closeness)


@inline
def squared_reach(exponential: float, rho: float) -> float:
    """A draw of r^2 / D, from a unit exponential variable. For the Gaussian it is that variable itself."""
    return exp(exponential * (1 / rho)) - 1
