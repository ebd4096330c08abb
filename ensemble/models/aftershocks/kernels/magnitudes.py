"""The magnitudes of a sequence: a Gutenberg-Richter law whose slope changes, in bins of 0.1 or of the catalog's step.

The slope is `low_b_value` from the threshold to the reference magnitude, where a catalog is least trustworthy, and
`b_value` from there to M 5.5. Above that it is the same for all sequences, and it steepens towards the mainshock's
magnitude. Rates are stated for events from the reference magnitude up.
"""

import math
from typing import NamedTuple

import numpy as np

from ensemble.core.gutenberg_richter import LN10
from ensemble.kernels.elementary import exp
from ensemble.kernels.jit import Floats, borrowing, inline, kernel
from ensemble.models.aftershocks.kernels.records import MAJOR, Constants, Parameters

_LARGEST = 9.6
_OWN_SLOPE_ENDS = 5.5
_GREAT = 7.5
_TINY = 1e-6


class MagnitudeBins(NamedTuple):
    magnitude: Floats
    """The least of each."""
    width: float
    low: Floats
    middle: Floats
    shared: Floats
    """The log of a bin's rate is low_b_value * low + b_value * middle + shared."""
    weight: Floats
    """The productivity of an event in the bin, against that of one as large as the mainshock."""
    first_above_reference: int
    first_major: int


class MagnitudeSums(NamedTuple):
    total: float
    """Events from the threshold up, for each one from the reference magnitude up."""
    k: float
    """Direct aftershocks from the reference magnitude up, for each unit of a source's weight."""


@kernel
def reference_magnitude_of(threshold: float) -> float:
    return max(threshold, min(5.0, threshold + 0.5))


@inline
def bin_of(magnitude: float, bins: MagnitudeBins) -> int:
    return min(int((magnitude - bins.magnitude[0]) / bins.width + _TINY), len(bins.magnitude) - 1)


@kernel
def magnitude_bins(mainshock: float, threshold: float, step: float, constants: Constants) -> MagnitudeBins:
    width = step * math.ceil(0.1 / step - _TINY) if step else 0.1
    count = int((max(_LARGEST, mainshock) - threshold) / width + _TINY) + 1
    magnitude, weight = np.empty(count), np.empty(count)
    low, middle, shared = np.empty(count), np.empty(count), np.empty(count)
    reference_magnitude = reference_magnitude_of(threshold)
    knee = max(reference_magnitude, _OWN_SLOPE_ENDS)
    first_above_reference = first_major = 0
    for n in range(count):
        m = magnitude[n] = threshold + n * width
        low[n] = -LN10 * (min(m, reference_magnitude) - reference_magnitude)
        middle[n] = -LN10 * (min(max(m, reference_magnitude), knee) - reference_magnitude)
        fall = constants.top_b * max(0.0, m - knee)
        fall += constants.steeper_near * max(0.0, m - mainshock + MAJOR)
        fall += constants.steeper_above * max(0.0, m - mainshock)
        fall += constants.steeper_great * max(0.0, m - _GREAT)
        shared[n] = -LN10 * fall
        weight[n] = exp(LN10 * constants.alpha * (m - mainshock))
        first_above_reference += m < reference_magnitude - _TINY
        first_major += m < mainshock - MAJOR - _TINY
    return MagnitudeBins(magnitude, width, low, middle, shared, weight, first_above_reference, first_major)


@borrowing
def fill_rates(rates: Floats, bins: MagnitudeBins, parameters: Parameters) -> MagnitudeSums:
    """Each bin's events, for each one from the reference magnitude up."""
    low, middle, shared, weight = bins.low, bins.middle, bins.shared, bins.weight
    for n in range(len(rates)):
        rates[n] = exp(parameters.low_b_value * low[n] + parameters.b_value * middle[n] + shared[n])
    below = above_reference_magnitude = minor = major = 0.0
    for n in range(bins.first_above_reference):
        below += rates[n]
    for n in range(bins.first_above_reference, len(rates)):
        above_reference_magnitude += rates[n]
    for n in range(bins.first_major):
        minor += rates[n] * weight[n]
    for n in range(bins.first_major, len(rates)):
        major += rates[n] * weight[n]
    scale = 1 / above_reference_magnitude
    for n in range(len(rates)):
        rates[n] *= scale
    branching_ratio = parameters.branching_odds / (1 + parameters.branching_odds)
    return MagnitudeSums(
        1 + below * scale, branching_ratio * above_reference_magnitude / (minor + parameters.major_factor * major)
    )


@kernel
def bin_probabilities(bins: MagnitudeBins, parameters: Parameters) -> Floats:
    rates = np.empty(len(bins.magnitude))
    total = fill_rates(rates, bins, parameters).total
    for n in range(len(rates)):
        rates[n] /= total
    return rates
