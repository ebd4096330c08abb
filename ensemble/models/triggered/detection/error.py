"""The error of the zones' shares. The recorded events cannot show it, so it widens the posterior of mu."""

import math

from ensemble.inference.parameters import Parameter, Values
from ensemble.inference.priors import Normal
from ensemble.kernels.arrays import logs
from ensemble.kernels.jit import Floats

NAME = "detection_error"
_RELATIVE = 0.125  # of the correction for missed events; about the error on simulated networks that change gradually
_LEAST = 0.005


def error_parameters(event_shares: Floats) -> list[Parameter]:
    """From the share that is recorded in each event's zone. There is none if next to nothing is missed."""
    sd = -_RELATIVE * float(logs(event_shares).mean()) if len(event_shares) else 0.0
    meaning = "log of the true share that is recorded, over the modelled one"
    return [Parameter(NAME, meaning, "1", Normal(mean=0, sd=sd), is_identified=False)] if sd > _LEAST else []


def factor(values: Values) -> float:
    """The true share that is recorded, over the modelled one."""
    return math.exp(values.get(NAME, 0.0))


def apparent_mu(values: Values) -> float:
    """Times the modelled share, it is the rate of the background events that are recorded."""
    return values["mu"] * factor(values)
