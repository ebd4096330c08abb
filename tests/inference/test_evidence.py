import numpy as np
import pytest
from scipy import special, stats

from ensemble.inference import mcmc
from ensemble.inference.density import Likelihood
from ensemble.inference.estimate import maximise
from ensemble.inference.evidence import bridge, harmonic_mean, integrate
from ensemble.inference.matching import matched
from ensemble.inference.parameters import Parameter, Range
from ensemble.inference.priors import Gamma, Normal
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream


class Counts(Likelihood):
    """Three events in a time of 2; and 0.5 measured with unit error, of a quantity known to be positive."""

    parameters = (
        Parameter("rate", "", "", Gamma(shape=2, rate=1), Range(0)),
        Parameter("x", "", "", Normal(mean=0, sd=1), Range(0)),
    )
    of_rate = special.gammaln(5) - 5 * np.log(3)
    of_x = stats.norm.logpdf(0.5, 0, 2**0.5) + np.log(2 * stats.norm.sf(0, 0.25, 0.5**0.5))

    def log_likelihood(self, values):
        rate, gap = values["rate"], 0.5 - values["x"]
        return 3 * np.log(rate) - 2 * rate - gap**2 / 2 - np.log(2 * np.pi) / 2, {"rate": 3 / rate - 2, "x": gap}


def test_bridge_finds_a_known_evidence_and_its_error_is_honest():
    density, peak = maximise(Counts(), {"rate": 1.0, "x": 1.0}, priors=True)
    scores, errors = [], []
    for seed in range(25):
        sampler, chains = mcmc.sample(density, peak, 2, 300, Stream(seed), Cluster())
        value, error = bridge(density, sampler.proposal, chains, Stream(seed) / 3, Cluster())
        errors.append(error)
        scores.append((value - Counts.of_rate - Counts.of_x) / error)
    assert np.median(errors) < 0.02
    assert abs(np.mean(scores)) < 0.6
    assert 0.65 < np.std(scores) < 1.4


@pytest.mark.parametrize("count", [3, 3_000_000])
def test_one_parameter_is_integrated_however_narrow_its_peak(count):
    exact = special.gammaln(count + 2) - (count + 2) * np.log(count + 1)
    assert integrate(Counts.parameters[0], lambda x: count * (np.log(x) - x)) == pytest.approx(exact, abs=1e-6)


def test_harmonic_mean_survives_tiny_likelihoods():
    assert harmonic_mean(np.log([1.0, 3.0]) - 5000) == pytest.approx(np.log(1.5) - 5000)


@pytest.mark.parametrize("shape", [0.4, 1.35, 33.57, 5000])
def test_gamma_sample_is_matched_by_its_own_law(shape):
    law = matched(stats.gamma.ppf(np.arange(0.5, 20_000) / 20_000, shape, scale=0.03), positive=True)
    assert (law.shape, law.rate) == pytest.approx((shape, 1 / 0.03), rel=0.01)


def test_signed_sample_is_matched_by_its_quantiles_and_not_its_outliers():
    law = matched(np.append(stats.norm.ppf(np.arange(0.5, 5000) / 5000, -2, 3), [-302, 298]), positive=False)
    assert (law.mean, law.sd) == pytest.approx((-2, 3), rel=0.01)
