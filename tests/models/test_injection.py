"""The injection's term in both models, against plain NumPy and against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from ensemble.catalog.injection import Injection
from ensemble.catalog.observations import Gap
from ensemble.catalog.region import Region
from ensemble.core.batch import BACKGROUND, Batch
from ensemble.inference.priors import LogNormal
from ensemble.models.etas import EtasOptions
from ensemble.models.injection.term import MOST_ROWS, InjectionTerm
from ensemble.models.temporal_etas import TemporalEtasOptions
from tests import twins
from tests import twins_injection as twin
from tests.calibration.checks import faults
from tests.calibration.injection import at_a_well, finds_an_unrelated_flow

FLOW, END = twin.TWO_WELLS, 3.6
TRUTH = twin.TRUTH | {"injection_productivity_1": 0.02, "injection_productivity_2": 0.01}
SPATIAL = {"d": 0.002, "gamma": 0.8, "rho": 1.1, "injection_radius": 0.2, "diffusivity": 0.3}
BOX, WELLS = (9.99, 10.02, 44.99, 45.01), [(10.0, 45.0), (10.01, 45.004)]
FREED = {"k": LogNormal(median=0.01, sigma=1), "background_variance": LogNormal(median=1, sigma=1)}


@pytest.fixture(scope="module")
def observations():
    """With history, a gap, and two events at one instant."""
    rng = np.random.default_rng(3)
    events = twin.simulate(FLOW, TRUTH, END, rng)
    events[0, 20] = events[0, 19]
    places = [rng.normal(centre, 0.002, events.shape[1]) for centre in (10.003, 45.0)]
    whole = twin.observed(events, FLOW, END, places=places, region=Region.box(*BOX))
    return replace(whole, start=0.5).with_gaps([Gap(1.5, 1.6)])


def built(name, observations):
    if name == "temporal-etas":
        return TemporalEtasOptions(name=name).build(observations, FREED), dict(TRUTH)
    wells = [{"longitude": x, "latitude": y} for x, y in WELLS]
    options = EtasOptions(name=name, sequences=False, taper=False, ruptures=False, location_error=0.1, wells=wells)
    return options.build(observations, FREED), TRUTH | SPATIAL


def plainly(name, observations, values):
    flow = FLOW[0] - observations.start, FLOW[1]
    return twin.log_likelihood(observations, flow, values, WELLS if name == "etas" else None)


each_model = pytest.mark.parametrize("name", ["temporal-etas", "etas"])


@each_model
def test_the_likelihood_is_the_formula(name, observations):
    if name == "etas":  # it imputes the events of a gap, which has tests of its own
        observations = replace(observations, gaps=())
    model, values = built(name, observations)
    assert observations.first_target > 0
    assert model.log_likelihood(values)[0] == pytest.approx(plainly(name, observations, values)[0], abs=2e-3)


@each_model
def test_the_gradient_and_the_batches_agree_with_the_likelihood(name, observations):
    model, values = built(name, observations)
    density = model.density(priors=True)
    position = density.position(values)
    steps = 1e-5 * np.eye(len(position))
    differences = (density.log_densities(position + steps) - density.log_densities(position - steps)) / 2e-5
    assert density(position).gradient == pytest.approx(differences, rel=1e-3, abs=1e-4)
    assert density.log_densities(position[None])[0] == pytest.approx(density(position).log_density, abs=1e-8)


def test_batches_take_the_branching_ratio_in_place_of_k(observations):
    density = TemporalEtasOptions(name="temporal-etas").build(observations, {}).density(priors=True)
    centre = density.position(TRUTH | {"branching_ratio": 0.3})
    positions = centre + 0.3 * np.random.default_rng(0).normal(size=(35, len(centre)))
    assert density.log_densities(positions) == pytest.approx([density(each).log_density for each in positions])


@each_model
def test_the_intensity_of_later_events_adds_up_to_the_likelihood(name, observations):
    whole = replace(observations, gaps=())
    (early, values), (later, _) = built(name, whole.until(2.5)), built(name, whole)
    values |= {"shut_in_b_ratio": 1.0}
    rates = early.rates(values, whole)

    def of_times(model):
        return model.log_likelihood(values)[0] - model.magnitudes.log_likelihood(values["b_value"])[0]

    score = np.log(rates.regional if rates.local is None else rates.local).sum() - rates.integral[-1]
    assert score == pytest.approx(of_times(later) - of_times(early), abs=2e-3)


@each_model
def test_simulated_counts_times_and_magnitudes_follow_the_plan(name, observations):
    """Without aftershocks and with a factor that stays, a count's mean is the factor's times the integral."""
    known = replace(observations, gaps=()).until(2.5)
    model, values = built(name, known)
    values |= {"k": 1e-12, "background_memory": 1e7}
    batch = Batch.join(list(model.simulate([(values, 300)] * 2, 1.5, 10_000, np.random.default_rng(1))))
    _, shape, rate = plainly(name, known, values)
    grid, totals = twin.running_totals(FLOW, values, 4.0, start=2.5)
    expected, time = totals.sum(axis=0), 2.5 + batch.time
    mean = shape / rate * expected[-1]
    assert (batch.origin == BACKGROUND).all()
    assert batch.sizes.mean() == pytest.approx(mean, rel=0.025)
    assert batch.sizes.var() == pytest.approx(mean + mean**2 / shape, rel=0.2)
    assert stats.kstest(np.interp(time, grid, expected / expected[-1]), "uniform").pvalue > 0.01
    for chosen, b_value in (time < 3, 1.2), (time >= 3, 0.96):
        assert 1 / (np.log(10) * batch.magnitude[chosen].mean()) == pytest.approx(b_value, rel=0.025)


def test_simulated_epicentres_have_the_density_of_the_likelihood(observations):
    """Over events that have a density, the mean of its inverse within any area is that area."""
    model, values = built("etas", replace(observations, gaps=()).until(2.5))
    values |= {"k": 1e-12}
    batch = Batch.join(list(model.simulate([(values, 1500)], 0.3, 10_000, np.random.default_rng(2))))
    order, term = np.argsort(batch.time), model.background_term.injection
    time, blank = 2.0 + batch.time[order], np.zeros(len(order))
    events = replace(
        observations.events, time=time, longitude=batch.longitude[order], latitude=batch.latitude[order], depth=blank
    )
    regional = values["mu"] + term.regional(values, term.steps(time))[0]
    density = (values["mu"] / twins.box_area(*BOX) + term.local(values, events, time)) / regional
    for box in (9.997, 10.003, 44.998, 45.002), (10.003, 10.016, 45.0, 45.008):
        inside = Region.box(*box).contains(events.longitude, events.latitude)
        assert (inside / density).mean() == pytest.approx(twins.box_area(*box), rel=0.04)


def test_whole_cascades_are_like_those_of_the_plain_simulator():
    values, rng = twin.TRUTH | {"injection_productivity": 0.01, "k": 0.012}, np.random.default_rng(4)
    nothing = twin.observed(np.ones((2, 1)), twin.ONE_WELL, END).until(0.0)
    model = TemporalEtasOptions(name="temporal-etas").build(nothing, FREED)
    ours = Batch.join(list(model.simulate([(values, 4000)], END, 10_000, rng))).sizes
    plain = [twin.simulate(twin.ONE_WELL, values, END, rng).shape[1] for _ in range(250)]
    assert stats.ks_2samp(ours, plain).pvalue > 0.01


def test_a_capped_catalog_leaves_the_next_one_whole(observations):
    model, values = built("temporal-etas", observations.until(2.5))
    cap = int(np.median(next(model.simulate([(values, 50)], 1.0, 10_000, np.random.default_rng(4))).sizes))
    batch = Batch.join(list(model.simulate([(values, 200)], 1.0, cap, np.random.default_rng(5))))
    assert 0 < batch.capped.mean() < 1
    assert (batch.sizes[batch.capped] == cap).all()
    assert batch.time[np.cumsum(batch.sizes) - batch.sizes].max() < 0.3


def test_a_flow_of_very_many_rows_is_averaged_without_a_change_of_its_effect(observations):
    time = np.linspace(0, END, 3 * MOST_ROWS)
    flow = time, 1000 + 800 * np.sin(5 * time)[None]
    term = InjectionTerm(replace(observations, gaps=(), injection=Injection(*flow, ("a",), "flow")))
    values = twin.TRUTH | {"injection_productivity": 0.01}
    assert len(term.fitted_waits.steps.days) < MOST_ROWS + observations.targets + 10
    expected = twin.running_totals(flow, values, END, start=0.5)[1][0, -1]
    assert term.over(values, term.fitted_waits).expected.sum() == pytest.approx(expected, rel=1e-4)


def test_b_is_free_to_change_only_once_the_wells_are_shut_in(observations):
    assert InjectionTerm(observations.until(2.9)).parameters[-1].prior == 1
    assert not InjectionTerm(observations).parameters[-1].fixed


@pytest.mark.slow
def test_the_posterior_is_calibrated():
    """tests/studies/study_injection_checks.py has many more fits, as it has trials of the next test."""
    tables = [at_a_well(seed) for seed in range(10)]
    assert faults(tables) == []
    assert "too narrow" in faults(tables, 1 / 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ensemble.EnsembleWarning")
def test_an_unrelated_flow_is_not_found():
    assert not any(finds_an_unrelated_flow(seed, chains=1, draws=200) for seed in range(3))
