"""Chains that fail their review become the warm-up of a second run."""

import math

import numpy as np
import pytest
from scipy import stats

from ensemble.inference import mcmc
from ensemble.inference.density import Likelihood
from ensemble.inference.diagnostics import diagnose, has_converged
from ensemble.inference.estimate import find_mode
from ensemble.inference.parameters import Parameter
from ensemble.inference.priors import Normal
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Sampler
from ensemble.inference.warmup import Tuning
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream


class Flat(Likelihood):
    parameters = (Parameter("x", "", "", Normal(mean=0, sd=1)),)

    def log_likelihood(self, values):
        return 0.0, {"x": 0.0}


class Memory(dict):
    save, load = dict.__setitem__, lambda self, name: self.get(name) and dict(self[name])


def test_a_second_run_mends_a_poor_tuning_and_is_resumed_to_the_bit(monkeypatch):
    too_narrow = StudentTProposal.of(np.zeros(1), np.array([[0.05]]))
    monkeypatch.setattr(mcmc, "warm_up", lambda *_: Tuning(Sampler(too_narrow, 0.0, 1), np.zeros((1, 1))))
    monkeypatch.setattr(mcmc, "_save_tuning", lambda *_: None)
    estimate, checkpoints = find_mode(Flat()), Memory()

    def draws(count, **options):
        chains = mcmc.sample(*estimate, 4, count, Stream(1), Cluster(), **options)[1]
        return np.array([chain.positions[:, 0] for chain in chains])

    assert draws(750).std() < 0.9
    x = draws(1000, checkpoints=checkpoints)
    assert has_converged(**diagnose(x))
    assert stats.kstest(x.ravel(), "norm").statistic < 1.95 / math.sqrt(diagnose(x)["ess_bulk"])
    longer = draws(1100)
    assert np.array_equal(longer[:, :1000], x)
    assert draws(1100, checkpoints=checkpoints) == pytest.approx(longer, abs=0, rel=0)
