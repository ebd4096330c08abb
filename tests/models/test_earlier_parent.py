"""A file that begins inside a sequence."""

from dataclasses import replace

import numpy as np
import pytest

from ensemble.models.triggered.features.earlier_parent import parent_posterior
from tests import twins
from tests.models.test_etas import build

TRUTH = twins.TRUTH | {"alpha": 2.2, "k": 0.008, "mu": 0.01}


def fitted(observations, **options):
    return replace(build(observations, background="uniform", **options), fitted_medians=TRUTH)


def simulate(model, values=TRUTH, groups=1000):
    return list(model.simulate([(values, 2)] * groups, 1.0, 100_000, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def sequence():
    """The second half of the first day after an M 7, without it; and the number of events on the next day."""
    whole = twins.simulate_etas(TRUTH, 300, np.random.default_rng(1), shocks=[7.0])
    origin = whole.time[whole.magnitude.argmax()]
    late = whole.take(whole.time > origin + 0.5)
    observations = twins.observe(late, origin + 1, start=late.time[0])
    return observations, ((whole.time > origin + 1) & (whole.time < origin + 2)).sum()


def test_the_parents_probabilities_are_those_of_the_plain_formula(sequence):
    observations, _ = sequence
    parents, probability, expected = parent_posterior(fitted(observations, earlier_parent=True).at(TRUTH))
    events, time = observations.events, observations.time

    def rates(origin, excess, longitude, latitude, width_excess):
        r2 = twins.chord2(longitude, latitude, events.longitude, events.latitude)
        spread = twins.density(r2, twins.width2(width_excess, TRUTH), TRUTH["rho"])
        decay = twins.decay((time - origin).clip(0), TRUTH) * (time > origin)
        return (TRUTH["k"] * np.exp(TRUTH["alpha"] * excess) * decay * spread)[1:]

    observed = zip(time, observations.excess, events.longitude, events.latitude, observations.excess, strict=True)
    without = TRUTH["mu"] / twins.box_area(*twins.BOX) + sum(rates(*each) for each in observed)
    log_posterior = []
    for n in (likely := np.argsort(-probability)[:20]):
        age, excess, place = -parents.time[n], parents.excess[n], (events.longitude[0], events.latitude[0])
        prior = twins.decay_integral(age / 1.5, age / 0.75, TRUTH) * np.exp(TRUTH["alpha"] * excess) * 10**-excess
        anywhere = TRUTH["k"] * np.exp(TRUTH["alpha"] * excess)
        anywhere *= twins.decay_integral(age, age + observations.duration, TRUTH)
        assert 0.5 * anywhere < expected[n] < anywhere
        own = rates(-age, excess, *place, min(excess, 3.5))
        log_posterior.append(np.log(prior) + np.log1p(own / without).sum() - expected[n])
    assert np.ptp(np.log(probability[likely]) - log_posterior) < 1e-3


def test_the_next_day_is_in_its_range_only_with_the_parent(sequence):
    observations, happened = sequence
    without, with_parent = (
        np.concatenate([batch.sizes for batch in simulate(fitted(observations, earlier_parent=on))])
        for on in (False, True)
    )
    assert happened > np.quantile(without, 0.975)
    assert np.quantile(with_parent, 0.025) < happened < np.quantile(with_parent, 0.975)


def test_the_map_holds_the_parent_s_simulated_aftershocks(sequence):
    model, values = fitted(sequence[0], earlier_parent=True), TRUTH | {"alpha": 1.5, "p": 1.3}
    mapped = model.first_generation([values], np.array([1.0]), sequence[0].region.divided(20)).sum()
    direct = sum((batch.origin < 2).sum() for batch in simulate(model, values, 3000)) / 6000
    assert direct == pytest.approx(mapped, rel=0.05)


def test_a_file_that_has_its_mainshock_gains_little():
    whole = twins.simulate_etas(TRUTH, 300, np.random.default_rng(1), shocks=[7.0])
    origin = whole.time[whole.magnitude.argmax()]
    observations = twins.observe(whole.take(whole.time >= origin), origin + 1, start=origin)
    grid = observations.region.divided(10)
    without, with_parent = (
        fitted(observations, earlier_parent=on).first_generation([TRUTH], np.array([1.0]), grid).sum()
        for on in (False, True)
    )
    assert without < with_parent < 1.15 * without
