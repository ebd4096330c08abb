"""The term's parameters, and the priors that a model's own take at a well.

tests/studies/study_injection.py learns the priors from six stimulations.
"""

from collections.abc import Sequence
from dataclasses import replace

from ensemble.catalog.observations import Observations
from ensemble.inference.parameters import Parameter, Quantity, Range
from ensemble.inference.priors import LogNormal, Normal, Prior

_TIME_SCALES = Range(1e-6, 1e5)
DELAY = Parameter(
    "injection_delay", "time in which the rate follows a rise in flow", "day", LogNormal(median=0.04, sigma=1.5),
    _TIME_SCALES,
)  # fmt: skip
TAIL = Parameter(
    "injection_tail", "time in which it follows a fall", "day", LogNormal(median=0.54, sigma=1.4), _TIME_SCALES
)
B_RATIO = Parameter(
    "shut_in_b_ratio", "factor on the b-value while the wells are shut in", "1", LogNormal(median=1, sigma=0.13),
    Range(0.2, 5),
)  # fmt: skip
RADIUS = Parameter(
    "injection_radius", "distance of the first events from a well", "km", LogNormal(median=0.15, sigma=1.5),
    Range(1e-4, 1e3),
)  # fmt: skip
DIFFUSIVITY = Parameter(
    "diffusivity", "spreading of events from a well", "m^2/s", LogNormal(median=0.05, sigma=2.5), Range(1e-9, 1e4)
)
INDUCED_SHARE = Quantity("induced_share", "share of the untriggered events that the flow accounts for", "1")

_AT_A_WELL: dict[str, Prior] = {
    "branching_ratio": LogNormal(median=0.21, sigma=0.72, upper=1.0),
    "alpha": Normal(mean=0.78, sd=0.47),
    "c": LogNormal(median=4.6e-4, sigma=1.9),
    "p": Normal(mean=1.43, sd=0.35),
    "b_value": Normal(mean=1.23, sd=0.29),
    "background_variance": 1.0,
    "background_memory": LogNormal(median=540, sigma=1.9),
}


def productivities(observations: Observations) -> list[Parameter]:
    """Of each well. The prior is on the seismogenic index, with b = 1, and is wider than the stimulations alone ask."""
    assert observations.injection is not None
    wells = observations.injection.wells
    prior = LogNormal(median=0.033 * 10**-observations.min_magnitude, sigma=3.0)
    if len(wells) == 1:
        return [Parameter("injection_productivity", "events for each m^3 injected", "1/m^3", prior, Range(0.0))]
    return [
        Parameter(f"injection_productivity_{number}", f"events for each m^3 of {well}", "1/m^3", prior, Range(0.0))
        for number, well in enumerate(wells, 1)
    ]


def at_a_well(parameters: Sequence[Parameter], observations: Observations) -> list[Parameter]:
    """Induced events trigger less than tectonic ones, and a site is far smaller than a region."""
    if observations.injection is None:
        return list(parameters)
    priors = _AT_A_WELL | {"mu": LogNormal(median=10**-observations.min_magnitude, sigma=3.0)}
    return [replace(each, prior=priors[each.name], start=None) if each.name in priors else each for each in parameters]
