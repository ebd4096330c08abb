"""The other models, with their default options, on catalogs from plain simulators."""

import functools

import numpy as np
import pandas as pd
from scipy import integrate, stats

import ensemble
from ensemble.inference.groups import draws_of
from ensemble.inference.settings import FitTable
from ensemble.job.resolve import resolve
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.regimes import REGIMES
from ensemble.models.hierarchical.chain import HierarchicalSampler
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.priors import default_cell_priors, default_parameters, with_job_priors
from ensemble.models.hierarchical.system import System
from ensemble.models.poisson import PoissonOptions
from ensemble.models.renewal import fitting as renewal_fitting
from ensemble.models.stress_release import StressReleaseOptions
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.stages.roles import RunContext
from ensemble.streams import Stream
from tests.calibration import self_exciting
from tests.calibration.checks import LOG_LIKELIHOOD, from_prior, table_of
from tests.models.aftershocks import calibrating
from tests.models.hierarchical import twin
from tests.studies import study_stress_release
from tests.studies.calibration import KEPT

SEQUENCES = (6.5, 7.0), (7.2, 0.04), (7.5, 1.0), (8.0, 0.25)
"""Mainshocks' magnitudes, and the days since."""


def poisson(seed, days=100.0):
    rng, events = np.random.default_rng(seed), ()
    while not (self_exciting.is_usable(events, 2) and len(events) < 200):
        truth = from_prior(self_exciting.parameters_of(PoissonOptions, "poisson", days), rng)
        events = self_exciting.first_generation(truth, days, rng)
    return table_of(PoissonOptions(name="poisson").build(self_exciting.observed(events, days), {}), truth, seed)


def stress_release(seed, years=60.0):
    options, rng, events = StressReleaseOptions(name="stress-release"), np.random.default_rng(seed), []
    any_events = study_stress_release.observe(np.array([10.0, 20.0]), np.zeros(2), np.ones(2), years)
    parameters = options.build(any_events, {}).parameters
    while len(events) < 2:
        truth = from_prior(parameters, rng)
        events = _released_in_turn(truth, years, rng)
    return table_of(options.build(study_stress_release.observe(*np.array(events).T, years), {}), truth, seed)


def _released_in_turn(v, years, rng, most=200):
    """Rows of time, magnitude above the threshold and region, by inverting the integrated rate.

    There are none if they pass `most`, or if an event falls due with too little stress, as in the paper's likelihood.
    """
    events, now, stress, growth = [], 0.0, v["x0"], v["b"] * v["c"]
    while len(events) <= most:
        wait = np.logaddexp(0, np.log(growth * rng.exponential()) - v["a"] - v["b"] * stress) / growth
        now, stress = now + wait, stress + v["c"] * wait
        if now >= years:
            return events
        if stress < 1:
            break
        excess = -np.log(rng.uniform(np.exp(-v["gamma"] * np.log10(stress) / 0.75), 1)) / v["gamma"]
        stress -= 10 ** (0.75 * excess)
        events.append((now, excess, 1))
    return []


def aftershocks(seed):
    columns = calibrating.truth_and_draws(1000 + seed, *SEQUENCES[seed % len(SEQUENCES)]).T
    return dict(zip([*Parameters._fields, LOG_LIKELIHOOD], columns, strict=True))


def built(job, events):
    resolved = resolve(ensemble.load_job(job), events)
    return resolved.job.model.build(resolved.observations, {})


def reasenberg_jones(seed, days=3.0):
    """After an M 7.5 in the regime ANSR-DEEPCON, with the completeness of Page et al. (2016)."""
    rng, start = np.random.default_rng(seed), pd.Timestamp("2015-01-01", tz="UTC")
    regime = REGIMES["ANSR-DEEPCON"]
    limits = (np.array([-4.505, -0.495]) - regime.a) / regime.spread(7.5)
    a = stats.truncnorm.rvs(*limits, regime.a, regime.spread(7.5), random_state=rng)
    lags = np.append(0, np.geomspace(1e-6, days, 2000))
    integral = integrate.cumulative_trapezoid(10 ** (a + 7.5 - 4.6) * (lags + 0.018) ** -regime.p, lags, initial=0)
    time = np.sort(np.interp(rng.uniform(0, integral[-1], rng.poisson(integral[-1])), integral, lags))
    magnitude = 4.6 + rng.exponential(1 / np.log(10), len(time))
    recorded = magnitude >= 0.5 * 7.5 - 0.25 - np.log10(time)
    # Only the number of events matters, and none may outdo the mainshock.
    events = {
        "time": start + pd.to_timedelta(np.append(0, time[recorded]), "D"),
        "magnitude": np.append(7.5, magnitude[recorded].clip(max=7.4)),
    }
    catalog = {"mainshock": start.isoformat(), "end": (start + pd.Timedelta(days=days)).isoformat()}
    job = {
        "catalog": catalog | {"min_magnitude": 4.6, "magnitude_step": 0, "gaps": []},
        "model": {"name": "reasenberg-jones", "regime": "ANSR-DEEPCON"},
    }
    model = built(job, pd.DataFrame(events).assign(longitude=85.0, latitude=28.0, depth=10.0))
    context = RunContext(Stream(seed), Cluster(), None)
    groups = roles_of(ensemble.load_job(job).model, {}).fitter.estimate(model, FitTable(chains=1, draws=1000), context)
    return {"a": np.append(a, groups["posterior"]["a"].values[0, :KEPT])}


def renewal(seed, truths=50):
    """A fit takes too long for one truth each. So `truths` seeds share a record, and its exact posterior gives them."""
    exact, draws = _renewal_record(seed // truths, truths)
    chosen = draws[np.random.default_rng(seed).choice(len(draws), KEPT, replace=False)]
    return dict(zip(("mu", "sigma"), np.vstack([exact[seed % truths], chosen]).T, strict=True))


@functools.cache
def _renewal_record(seed, truths, events=8, proposals=200_000):
    """Draws by importance sampling of the parameters and the true dates together, and those of particle MCMC."""
    rng = np.random.default_rng(seed)
    errors = rng.uniform(5, 20, events)
    stated = np.sort(1000 + np.cumsum(rng.lognormal(4.7, 0.5, events)) + rng.normal(0, errors))
    end = stated[-1] + rng.uniform(30, 150)

    dates = rng.normal(stated, errors, (proposals, events))
    dates = dates[(np.diff(dates) > 0).all(axis=1)]
    centre = stats.t(3, np.log(np.diff(stated).mean()), 0.3)
    mu, sigma = centre.rvs(len(dates), random_state=rng), rng.lognormal(np.log(0.5), 0.7, len(dates))
    intervals = stats.lognorm(sigma, scale=np.exp(mu))
    weight = intervals.pdf(np.diff(dates).T).prod(axis=0) * intervals.sf(end - dates[:, -1])
    weight *= stats.norm.pdf(mu, np.log(100), 3) / centre.pdf(mu)
    assert weight.sum() ** 2 / (weight @ weight) > 20 * truths
    exact = np.column_stack([mu, sigma])[rng.choice(len(mu), truths, p=weight / weight.sum())]

    job = {"catalog": {"time_unit": "years", "end": end}, "model": {"name": "renewal"}}
    model = built(job, pd.DataFrame({"date": stated, "error": 2 * errors}))
    settings = FitTable(chains=1, draws=750)
    draws = draws_of(renewal_fitting._posterior(model, None, settings, Stream(seed), Cluster(), None))
    return exact, np.array([[each["mu"], each["sigma"]] for each in draws])


def hierarchical(seed, shape=(4, 4, 1), steps=20, warmup=20, thin=2):
    """The parameters; and in each cell, the lasting fields and the last state of each term.

    A map is taken less its mean, so that its cells are nearly independent tests.
    """
    rng, lattice, terms = np.random.default_rng(seed), Lattice(shape), ("mu", "short_term", "strain")
    parameters = default_parameters(lattice, terms, steps, 30.0, 3.0)
    priors = with_job_priors(parameters, default_cell_priors(terms, steps, lattice.size), {}, lattice)
    limit = np.full((steps + 1, lattice.size), 3.0)
    system = empty = System(
        lattice, limit, np.ones(limit.shape, np.uint8), terms, *priors, np.full(lattice.size, np.inf)
    )
    while not 0.03 < np.mean(system.censored[1:] == 0) < 0.3:
        system, truth, *_ = twin.simulate(empty, twin.draw_values(empty, rng), rng)

    def row_of(state):
        maps = {name: twin.field(system, state, name) for name in ("mu", "a")}
        maps |= {"short_term": state.fields["short_term"][-1], "strain": state.fields["strain"][0, -1]}
        cells = {f"{name}[{n}]": x for name, each in maps.items() for n, x in enumerate(each - each.mean())}
        return state.values | cells | {LOG_LIKELIHOOD: twin.log_likelihoods(system, state).sum()}

    sampler, rows = HierarchicalSampler(system, Stream(seed), 0, warmup), [row_of(truth)]
    chain = sampler.start()
    while len(rows) <= KEPT:
        sampler.draw(chain)
        if chain.done > warmup and chain.done % thin == 0:
            rows.append(row_of(chain.state))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
