"""Densities that are kernels, and chains that run compiled or as Python."""

import numpy as np
import pytest

from ensemble.inference import moves
from ensemble.inference.priors import InverseGamma, LogNormal, Normal
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.targets import TargetDensity
from tests.models.test_stress_release import build

CASES = {
    "limited": ({}, {}),
    "other priors": (
        {},
        {
            "a": Normal(mean=-1, sd=2, upper=1),
            "b": InverseGamma(shape=3, scale=0.1),
            "gamma": 2.0,
            "x0": LogNormal(median=20, sigma=1),
        },
    ),
    "fixed x0": ({}, {"x0": 30.0}),
    "exponential": ({"marks": "exponential"}, {}),
    "constant rate": ({"marks": "exponential"}, {"b": 0.0}),
    "times alone": ({"marks": "none"}, {}),
    "linked": ({"regions": "zone"}, {"b_1": 0.1, "c_2_1": 0.3, "a_2": Normal(mean=-2, sd=1, lower=-5)}),
    "no transfer": ({"regions": "zone", "transfer": False}, {"b_value": 1.0}),
}


@pytest.fixture(params=CASES)
def case(request):
    """The density, and a position inside it."""
    options, priors = CASES[request.param]
    model = build(priors=priors, **options)
    density, guess = model.density(priors=True), {each.name: each.first_guess() for each in model.parameters}
    assert density.target().is_compiled
    assert density.values(density.position(guess)) == pytest.approx(guess)
    return density, density.position(guess)


def test_a_density_is_the_priors_times_the_jacobian_times_the_likelihood(case):
    density, start = case
    positions = start + np.random.default_rng(0).normal(0, 0.5, (30, len(start)))
    log_densities = density.log_densities(positions)
    possible = np.isfinite(log_densities)
    assert possible.sum() > 15
    for x, log_density in zip(positions[possible], log_densities[possible], strict=True):
        values = density.values(x)
        moved = [(density.values(x + h), density.values(x - h)) for h in 1e-6 * np.eye(len(x))]
        steps = [[(above[each.name] - below[each.name]) / 2e-6 for each in density.free] for above, below in moved]
        prior = sum(e.distribution.log_density(values[e.name])[0] - np.log(e.prior_mass) for e in density.free)
        expected = prior + np.linalg.slogdet(steps)[1] + density.model.log_likelihood(values)[0]
        assert log_density == pytest.approx(expected, rel=1e-7, abs=1e-5)
    assert density.log_densities(np.full((1, len(start)), 800.0)) == [-np.inf]


@pytest.mark.parametrize(
    ("step_size", "independence_moves", "adapt"),
    [(0.0, True, False), (0.5, True, False), (0.7, False, True), (40.0, True, False)],
)
@pytest.mark.slow
def test_a_chain_takes_the_same_steps_compiled_and_as_python(case, step_size, independence_moves, adapt):
    density, start = case
    proposal = StudentTProposal.of(start, 0.02 * (np.eye(len(start)) + 0.3))
    steps = moves.Moves(*proposal, step_size, 2, independence_moves, hamiltonian=density(start).gradient is not None)

    def in_python(_, position, gradient):
        point = density(position)
        gradient[:] = 0 if point.gradient is None else point.gradient
        return point.log_density

    targets = density.target(), TargetDensity(in_python, None)
    fast, slow = (moves.advance(each, steps, start, 8, adapt, np.random.default_rng(1)) for each in targets)
    assert np.ptp(slow[0], axis=0).all()
    for ours, theirs in zip(fast, slow, strict=True):
        assert ours == pytest.approx(theirs, rel=1e-9)
