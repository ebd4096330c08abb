import numpy as np
import pytest
from scipy import stats

from ensemble.inference.density import Density, Likelihood
from ensemble.inference.optimisers import newton
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Gamma
from ensemble.inference.warm_start import shift_draws


class Counts(Likelihood):
    """Three Poisson rates, whose posteriors are gamma."""

    parameters = tuple(Parameter(name, name, "1", Gamma(shape=1, rate=1), Range(0)) for name in "abc")

    def __init__(self, counts, days):
        self.counts, self.days = np.array(counts), days
        self.posterior = stats.gamma(self.counts + 1, scale=1 / (days + 1))

    def log_likelihood(self, values):
        rates = np.array([values[name] for name in "abc"])
        return (self.counts * np.log(rates) - self.days * rates).sum(), None


def carried(old, new):
    positions = np.log(old.posterior.rvs((20_000, 3), random_state=0))
    log_density = (old.posterior.logpdf(np.exp(positions)) + positions).sum(axis=1)
    density = Density(new)
    return shift_draws(density, newton(density, positions[0]), positions, log_density), density


def test_shifted_draws_follow_the_new_posterior():
    old, new = Counts([400, 900, 2000], 1000), Counts([415, 900, 2000], 1012)
    assert (abs(old.posterior.mean() - new.posterior.mean()) > 0.3 * new.posterior.std()).all()
    found, density = carried(old, new)
    assert (abs(np.exp(found.positions).mean(axis=0) - new.posterior.mean()) < 0.03 * new.posterior.std()).all()
    errors = [density(x).log_density for x in found.positions[:2000]] - found.log_density[:2000]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(found.error, rel=0.4)


def test_draws_are_not_carried_to_a_posterior_of_another_width():
    assert carried(Counts([400, 900, 2000], 1000), Counts([520, 1170, 2600], 1300))[0] is None
