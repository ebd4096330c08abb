"""The joint-distribution test: draw everything from the prior, update it, and see that its distribution is unchanged.

Each update is judged alone, by the mean change that it makes to many statistics, so that a later one cannot
mend an earlier one's error.
"""

from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from ensemble.models.hierarchical import gibbs
from ensemble.models.hierarchical.antithetic import AntitheticRng
from ensemble.models.hierarchical.hmc import SplitHmc
from ensemble.models.hierarchical.memory import WeightLikelihood
from ensemble.models.hierarchical.metric import estimate_metric
from ensemble.models.hierarchical.parameterisation import JointParameterisation
from ensemble.streams import Stream
from tests.models.hierarchical import twin

LIMIT = 4.5
"""Standard errors. A right sampler passes some 500 statistics with a chance of 99.7%."""
PLANE, BOX = (3, 4, 1), (2, 3, 2)
_STEP, _LENGTH = 0.3, 5.5


def statistics(system, state, noise, potential):
    values, found = state.values, {}
    shocks = twin.shocks(system, state)
    if noise is not None:
        shocks["noise"] = noise[1:] / np.sqrt(state.noise_variance)
    if potential is not None:
        own = (potential - twin.mean(system, state))[1:]
        shocks["own noise"] = own / np.sqrt(values["variance_potential"])
        shocks["magnitude's noise"] = (noise[1:] - own) / np.sqrt(values["variance_magnitude"])
    for name, z in shocks.items():
        found[name], found[f"{name}^2"] = z.sum(), np.log(np.vdot(z, z))
        found[f"{name} lagged"] = np.vdot(z[1:], z[:-1])
    for name, each in system.parameters.items():
        if not each.fixed:
            level = each.distribution.cdf(values[name])
            found[name], found[f"{name} spread"] = level, abs(level - 0.5)
    found["variances"] = sum(found.get(name, 0.0) for name in values if name.startswith("variance"))
    for name in system.markov:
        found[f"determinant of {name}"] = np.linalg.det(twin.precision(system.lattice.shape, values, name))
    found["log-likelihood"] = twin.log_likelihoods(system, state).sum()
    return found


def changes(empty, replicates, *, only=None, fault=None, seed=0):
    """For each update and statistic, the changes in every replicate. `fault` is in force during the update `only`."""
    rng = np.random.default_rng(seed)
    system, state, *_ = twin.simulate(empty, twin.draw_values(empty, rng), rng)
    metric, found = estimate_metric(JointParameterisation(system), state), defaultdict(list)
    for replicate in range(replicates):
        system, state, *_ = twin.simulate(empty, twin.draw_values(empty, rng), rng)
        sweep, update_rng = gibbs.Gibbs(system), AntitheticRng(Stream(seed) / replicate)
        steps = sweep.steps() | {"potential": sweep.potential}
        if only in (None, "trajectory"):
            steps = {
                "trajectory": lambda state, rng, s=system: SplitHmc(s, _LENGTH).move(state, metric, _STEP, rng)
            } | steps
        noise = None
        after = None
        for name, step in steps.items():
            if only not in (None, name):
                step(state, update_rng)
                noise = sweep.noise
                continue
            before = after or statistics(system, state, noise, None)
            with fault() if fault else patch.dict({}):
                result = step(state, update_rng)
            noise = None if name == "trajectory" else sweep.noise
            after = statistics(system, state, noise, result if name == "potential" else None)
            for key, value in after.items():
                found[name, key].append(value - before[key] if key in before else _centred(key, value, system))
            if name == only:
                break
        yield found


def _centred(key, value, system):
    """A statistic of noise that was not there before, less its known mean."""
    from scipy.special import digamma

    return value - (digamma(system.bound[1:].size / 2) + np.log(2) if key.endswith("^2") else 0.0)


def scores(found):
    """Of the statistics that moved."""
    moved = {key: np.array(each) for key, each in found.items() if np.ptp(each) > 1e-7}
    return {key: each.mean() / each.std(ddof=1) * np.sqrt(len(each)) for key, each in moved.items()}


def judge(empty, replicates, **more):
    *_, found = changes(empty, replicates, **more)
    return scores(found)


def replicates_to_fail(empty, only, fault, most):
    """Looks at 50, 100, 200, ... replicates; None if the fault goes unseen."""
    for count, found in enumerate(changes(empty, most, only=only, fault=fault), 1):
        if count in (50, 100, 200, 400, 800, 1600, most) and max(map(abs, scores(found).values())) > LIMIT:
            return count
    return None


def faults(empty):
    """One for every conditional: its name, the update that holds it, and a context in which it is wrong."""

    def wide_normals():
        wide = property(
            lambda self: (vars(self)["shared"][0], 1.3), lambda self, given: vars(self).update(shared=given)
        )
        return patch.object(AntitheticRng, "shared", wide, create=True)

    def altered(method, target, alter):
        right = getattr(gibbs.Gibbs, method)

        def wrong(self, name, first, second, *rest):
            return right(self, name, *(alter(first, second) if name == target else (first, second)), *rest)

        return lambda: patch.object(gibbs.Gibbs, method, wrong)

    def tilted(name):
        right = gibbs.log_prior
        return lambda: patch.object(gibbs, "log_prior", lambda each, x: right(each, x) + 8 * x * (each.name == name))

    def not_stabilised():
        right = WeightLikelihood.squared_shocks

        def wrong(self, weights):
            return right(self._replace(system=replace(self.system, stable=False)), weights)

        return patch.object(WeightLikelihood, "squared_shocks", wrong)

    def no_determinant():
        right = gibbs.log_determinant
        return patch.object(gibbs, "log_determinant", lambda *given: 0.0 if right(*given) > -np.inf else -np.inf)

    @contextmanager
    def no_jacobian():
        right = JointParameterisation.log_density

        def wrong(self, state):
            return right(self, state) - sum(np.log(v) for name, v in state.values.items() if "variance" in name)

        with patch.object(JointParameterisation, "log_density", wrong):
            yield

    for step in ("magnitudes", "mu", "short_term", "a", "strain", "cycle", "beta", "potential"):
        yield f"{step}: too wide", step, wide_normals
    holders = dict(magnitude="noise", potential="noise", mu="mu_prior", a="a_prior", short_term="neighbours")
    holders |= dict(strain="strain_variances", growth="strain_variances")
    holders |= dict(cycle="cycle_variances", conjugate="cycle_variances")
    for name, step in holders.items():
        yield f"variance_{name}: too few", step, altered("variance", f"variance_{name}", lambda n, s: (0.75 * n, s))
    for name, step in (("mu_level", "mu"), ("mu_level", "mu_centred"), ("a_level", "a_centred")):
        yield f"{name} in {step}: off centre", step, altered("coefficient", name, lambda p, d: (p, d + np.sqrt(p)))
    for name, step in ({"a_level": "a"} | {f"a_{each}": "neighbours" for each in empty.lattice.directions}).items():
        yield f"{name}: off centre", step, tilted(name)
    yield "a: not stabilised", "a", not_stabilised
    for name in ("mu", "a"):
        yield f"couplings of {name}: no determinant", f"{name}_prior", no_determinant
    yield "trajectory: no Jacobian", "trajectory", no_jacobian
