"""Equations (10) to (16) of Holden et al., written plainly with dense matrices."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from ensemble.inference.priors import Gamma, InverseGamma, LogNormal, Normal, Uniform
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.priors import default_cell_priors, default_parameters, with_job_priors
from ensemble.models.hierarchical.system import CellPrior, State, System

TERMS = "mu", "short_term", "strain", "cycle"
MOVES = dict(north=(1, 0, 0), south=(-1, 0, 0), east=(0, 1, 0), west=(0, -1, 0), below=(0, 0, 1), above=(0, 0, -1))


@cache
def shifts(shape):
    """For each direction, the matrix that picks every cell's neighbour."""
    cells = list(itertools.product(*map(range, shape)))
    found = {
        name: np.array([[tuple(np.subtract(there, here)) == move for there in cells] for here in cells], dtype=float)
        for name, move in MOVES.items()
    }
    return {name: matrix for name, matrix in found.items() if matrix.any()}


def precision(shape, values, field):
    """I - C."""
    matrix, shift = np.eye(np.prod(shape)), shifts(shape)
    for one, other in (("north", "south"), ("east", "west"), ("above", "below")):
        if one in shift:
            matrix = matrix - values[f"{field}_{one}_{other}"] * (shift[one] + shift[other])
    return matrix


def field(system, state, name):
    parts = state.fields[name].sum(axis=0) + system.cell_priors[f"{name}_0"][0] if name in state.fields else 0.0
    return np.full(system.lattice.size, state.values[f"{name}_level"]) + parts


def transition(system, state):
    """H."""
    neighbours = sum(state.values[f"a_{name}"] * matrix for name, matrix in shifts(system.lattice.shape).items())
    matrix = np.diag(field(system, state, "a")) + neighbours
    for row in matrix if system.stable else ():
        if (size := np.abs(row).sum()) > 0.9:
            row *= (1 - 0.01 / (size - 0.8)) / size
    return matrix


def expected(system, state, term, before, censored):
    """The mean of a term's next state."""
    if term == "short_term":
        return before @ transition(system, state).T
    if term == "strain":
        beta = state.fields["beta"]
        return np.array([(before[0] + before[1]) * censored, beta + (before[1] - beta) * censored])
    cos, sin = np.cos(2 * np.pi / system.period), np.sin(2 * np.pi / system.period)
    return np.array([cos * before[0] + sin * before[1], -sin * before[0] + cos * before[1]])


def sds(state, term):
    names = dict(short_term=["short_term"], strain=["strain", "growth"], cycle=["cycle", "conjugate"])[term]
    return np.sqrt([state.values[f"variance_{name}"] for name in names])


def mean(system, state):
    total = field(system, state, "mu") + state.fields.get("short_term", np.zeros(system.bound.shape))
    return total + sum(state.fields[term][0] for term in ("strain", "cycle") if term in state.fields)


def log_likelihoods(system, state):
    sd = np.sqrt(state.values["variance_magnitude"] + state.values["variance_potential"])
    z = ((system.bound - mean(system, state)) / sd)[1:]
    return np.where(system.censored[1:], special.log_ndtr(z), -z * z / 2 - np.log(sd * np.sqrt(2 * np.pi)))


def step_forward(system, state, now, censored, rng):
    """The terms' next states."""
    later = {}
    for term, before in now.items():
        sd = sds(state, term)[:, None] if before.ndim == 2 else sds(state, term)
        later[term] = expected(system, state, term, before, censored) + sd * rng.normal(size=before.shape)
    return later


def draw_values(system, rng):
    while True:
        values = {name: each.prior_quantile(rng.random()) for name, each in system.parameters.items()}
        if all(np.linalg.eigvalsh(precision(system.lattice.shape, values, name))[0] > 0 for name in system.markov):
            return values


def simulate(empty, values, rng):
    """Fields and data, given the parameters and a system whose `bound` holds the limits.

    Returns the system with those data, the state, the potential, and the magnitudes before censoring.
    """
    (rows, size), state = empty.bound.shape, State(values, {})

    def initial(name):
        return rng.normal(*empty.cell_priors[name])

    for name in empty.markov:
        root = np.linalg.cholesky(precision(empty.lattice.shape, values, name) / values[f"variance_{name}"])
        centre = initial(f"{name}_0") - empty.cell_priors[f"{name}_0"][0]
        state.fields[name] = np.array([np.linalg.solve(root.T, rng.normal(size=size)), centre])
    now = {}
    if "short_term" in empty.terms:
        now["short_term"] = initial("short_term_0")
    if "strain" in empty.terms:
        state.fields["beta"] = initial("beta")
        now["strain"] = np.array([initial("strain_0"), rng.normal(state.fields["beta"], sds(state, "strain")[1])])
    if "cycle" in empty.terms:
        now["cycle"] = np.array([initial("cycle_0"), initial("conjugate_0")])
    history, censored = [now], np.ones((rows, size), np.uint8)
    potential, magnitude = np.zeros((2, rows, size))
    for t in range(1, rows):
        history.append(now := step_forward(empty, state, now, censored[t - 1], rng))
        terms = field(empty, state, "mu") + sum(np.atleast_2d(each)[0] for each in now.values())
        potential[t] = rng.normal(terms, np.sqrt(values["variance_potential"]))
        magnitude[t] = rng.normal(potential[t], np.sqrt(values["variance_magnitude"]))
        censored[t] = magnitude[t] < empty.bound[t]
    state.fields |= {term: np.stack([each[term] for each in history], axis=-2) for term in now}
    bound = np.where(censored, empty.bound, magnitude)
    return replace(empty, bound=bound, censored=censored), state, potential, magnitude


def shocks(system, state):
    """Every standard normal number behind a state's fields."""
    found, cell_priors = {}, system.cell_priors

    def standard(name, value):
        found[name] = (value - cell_priors[name][0]) / cell_priors[name][1]

    for name in system.markov:
        root = np.linalg.cholesky(precision(system.lattice.shape, state.values, name))
        found[name] = root.T @ state.fields[name][0] / np.sqrt(state.values[f"variance_{name}"])
        found[f"{name}_0"] = state.fields[name][1] / cell_priors[f"{name}_0"][1]
    for term in {"short_term", "strain", "cycle"} & set(system.terms):
        series = state.fields[term]
        errors = series[..., 1:, :] - expected(system, state, term, series[..., :-1, :], system.censored[:-1])
        for i, sd in enumerate(sds(state, term)):
            found[f"{term}[{i}]"] = errors.reshape(-1, *errors.shape[-2:])[i] / sd
        standard(f"{term}_0", series.reshape(-1, series.shape[-1])[0])
    if "strain" in system.terms:
        standard("beta", state.fields["beta"])
        found["growth_0"] = (state.fields["strain"][1, 0] - state.fields["beta"]) / sds(state, "strain")[1]
    if "cycle" in system.terms:
        standard("conjugate_0", state.fields["cycle"][1, 0])
    return dict(sorted(found.items()))


def small_system(shape, steps=6, terms=TERMS, fixed=None):
    """Priors under which every term matters and a third of the steps have events; the limit changes, and one
    cell is never seen."""
    lattice, rng = Lattice(shape), np.random.default_rng(0)
    parameters = default_parameters(lattice, terms, steps, 30.0, 0.0)
    priors = {each.name: InverseGamma(shape=4, scale=0.3) for each in parameters if each.name.startswith("variance")}
    priors |= {f"a_{name}": Normal(mean=0.05 * i - 0.1, sd=0.12) for i, name in enumerate(lattice.directions)}
    priors |= {
        "variance_magnitude": LogNormal(median=0.3, sigma=0.5),
        "variance_potential": Gamma(shape=4, scale=0.08),
        "variance_growth": InverseGamma(shape=4, scale=0.06),
        "variance_a": InverseGamma(shape=4, scale=0.06),
        "mu_level": Normal(mean=0, sd=0.4),
        "a_level": Uniform(lower=0.1, upper=0.7),
    }
    priors |= {f"{name}_{axis}": Normal(mean=0.1, sd=0.3) for name in ("mu", "a") for axis in lattice.axes}
    priors = {each.name: (priors | (fixed or {})).get(each.name, each.prior) for each in parameters}
    cell_priors = {
        name: CellPrior(rng.normal(0, 0.1, lattice.size), rng.uniform(0.1, 0.2 if name == "a_0" else 0.5, lattice.size))
        for name in default_cell_priors(terms, steps, lattice.size)
    }
    bound = np.where(np.arange(steps + 1) > steps // 2, 0.3, 0.9)[:, None] + np.zeros(lattice.size)
    bound[0] = bound[:, 1] = 1000.0
    all_priors = with_job_priors(parameters, cell_priors, priors, lattice)
    return System(lattice, bound, np.ones(bound.shape, np.uint8), terms, *all_priors, rng.uniform(3, 9, lattice.size))
