"""The cubic polynomial that stands in for a costly likelihood."""

import math
from dataclasses import dataclass

import numpy as np
import pytest

from ensemble.executor import Executor
from ensemble.inference.density import Likelihood
from ensemble.inference.estimate import find_mode
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import LogNormal, Normal
from ensemble.inference.surrogate import CubicLikelihood, with_surrogate
from ensemble.streams import Stream


@dataclass(frozen=True)
class Counts(Likelihood):
    """Poisson counts at x = 0, 1 and 2, whose mean is rate e^(slope x)."""

    counts: tuple
    parameters = (
        Parameter("rate", "", "1", LogNormal(median=100, sigma=5), Range(0)),
        Parameter("slope", "", "1", Normal(mean=0, sd=3), Range(-20, 20)),
    )

    def log_likelihood(self, values):
        x, counts = np.arange(3), np.array(self.counts)
        mean = values["rate"] * np.exp(values["slope"] * x)
        gradient = {"rate": (counts - mean).sum() / values["rate"], "slope": (counts - mean) @ x}
        return float(counts @ np.log(mean) - mean.sum()), gradient


def test_with_many_data_it_has_the_value_the_gradient_and_the_skew_of_the_likelihood():
    model = Counts((300, 150, 80))
    estimate = find_mode(model)
    cubic = with_surrogate(estimate, Stream(0), Executor()).model
    assert isinstance(cubic, CubicLikelihood)
    below, above = (estimate.values | {"rate": estimate.values["rate"] * math.exp(step)} for step in (-0.12, 0.12))
    assert model.log_likelihood(below)[0] - model.log_likelihood(above)[0] > 0.2  # a quadratic would have none
    for values in (below, above, above | {"slope": above["slope"] - 0.1}):
        assert cubic.log_likelihood(values)[0] == pytest.approx(model.log_likelihood(values)[0], abs=0.02)
        assert cubic.log_likelihood(values)[1] == pytest.approx(model.log_likelihood(values)[1], rel=0.02)


def test_with_few_data_the_likelihood_itself_is_sampled():
    estimate = find_mode(Counts((1, 0, 0)))
    assert with_surrogate(estimate, Stream(0), Executor()) is estimate.density
