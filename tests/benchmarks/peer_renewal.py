"""Times an installed `particles` on the record that it reads from standard input. Run by bench_renewal.py."""

import json
import sys
import time

import numpy as np
import particles
from particles import distributions, state_space_models
from scipy.special import ndtr, ndtri

MU, SIGMA, HALF = 1.0, 0.125, 0.5
dates = np.array(json.load(sys.stdin))


def window(before, date):
    return [(np.log(date + side - before) - MU) / SIGMA for side in (-HALF, HALF)]


class After(distributions.ProbDist):
    """A date whose log distance from `before` has the given law."""

    def __init__(self, before, law):
        self.before, self.law = before, law

    def rvs(self, size=None):
        return self.before + np.exp(self.law.rvs(size=size))

    def logpdf(self, x):
        u = np.log(x - self.before)
        return self.law.logpdf(u) - u


class InverseCdf(distributions.ProbDist):
    """The optimal proposal for the log interval, without SciPy's truncnorm, which is slow."""

    def __init__(self, before, date):
        low, high = map(ndtr, window(before, date))
        self.low, self.mass = low, high - low

    def rvs(self, size=None):
        return MU + SIGMA * ndtri(self.low + self.mass * np.random.rand(size))  # noqa: NPY002

    def logpdf(self, u):
        return distributions.Normal(MU, SIGMA).logpdf(u) - np.log(self.mass)


class Guided(state_space_models.StateSpaceModel):
    """For the package's own guided filter, which works out the weights from the three densities."""

    def PX0(self):
        return self.PX(0, 0.0)

    def PX(self, t, xp):
        return After(xp, distributions.Normal(MU, SIGMA))

    def PY(self, t, xp, x):
        return distributions.Uniform(x - HALF, x + HALF)

    def proposal0(self, data):
        return self.proposal(0, 0.0, data)

    def proposal(self, t, xp, data):
        return After(xp, InverseCdf(xp, data[t]))


class Tuned(particles.FeynmanKac):
    """The weight is the mass that the proposal has already computed."""

    def M0(self, N):
        return self.M(0, np.zeros(N))

    def M(self, t, xp):
        low, high = map(ndtr, window(xp, dates[t]))
        self.mass = high - low
        return xp + np.exp(MU + SIGMA * ndtri(low + self.mass * np.random.rand(len(xp))))  # noqa: NPY002

    def logG(self, t, xp, x):
        return np.log(self.mass / (2 * HALF))


def timed(model):
    best = np.inf
    for _ in range(5):
        run, began = particles.SMC(fk=model, N=10_000, resampling="systematic", ESSrmin=1 / 3), time.process_time()
        run.run()
        best = min(best, time.process_time() - began)
    return best, run.logLt


guided = state_space_models.GuidedPF(ssm=Guided(), data=dates)
print(json.dumps({"stock guided filter": timed(guided), "hand-tuned filter": timed(Tuned(len(dates)))}))
