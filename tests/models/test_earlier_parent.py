"""A file that begins inside a sequence."""

import numpy as np
import pytest

from ensemble.core.batch import DIRECT
from ensemble.inference.estimate import find_mode
from tests import twins, twins_drift, twins_triggered
from tests.models.test_etas import build, times_and_places
from tests.models.test_simulation import simulate

TRUTH = twins.TRUTH | {"alpha": 2.2, "k": 0.008, "mu": 0.01}


def fitted(observations, **options):
    """With the true parameters, and the earlier parent's at its mode."""
    model = build(observations, TRUTH, background="uniform", **options)
    return model, find_mode(model).values if options["earlier_parent"] else TRUTH


@pytest.fixture(scope="module")
def sequence():
    """The second half of the first day after an M 7, without it; and the number of events on the next day."""
    whole = twins.simulate_etas(TRUTH, 300, np.random.default_rng(1), shocks=[7.0])
    origin = whole.time[whole.magnitude.argmax()]
    late = whole.take(whole.time > origin + 0.5)
    observations = twins.observe(late, origin + 1, start=late.time[0])
    return observations, ((whole.time > origin + 1) & (whole.time < origin + 2)).sum()


def test_the_likelihood_is_the_plain_formula(sequence):
    observations, _ = sequence
    values, events = TRUTH | twins_drift.DRIFT | {"earlier_productivity": 1.5}, observations.events
    rows = twins_triggered.full_etas_sources(observations, values)
    rows += twins_triggered.earlier_sources((0.0, events.longitude[0], events.latitude[0]), values)
    plain = twins_drift.moment_filter(*twins_triggered.etas_terms(observations, values, rows), values)
    model = build(observations, background="uniform", sequences=True, ruptures=True, earlier_parent=True)
    assert times_and_places(model, values) == pytest.approx(plain.log_likelihood, abs=5e-3)


def test_the_next_day_is_in_its_range_only_with_the_parent(sequence):
    observations, happened = sequence
    without, with_parent = (simulate(*fitted(observations, earlier_parent=on), 1.0, 2000).sizes for on in (False, True))
    assert happened > np.quantile(without, 0.975)
    assert np.quantile(with_parent, 0.025) < happened < np.quantile(with_parent, 0.975)


def test_the_map_holds_the_parent_s_simulated_aftershocks(sequence):
    model, values = fitted(sequence[0], earlier_parent=True)
    mapped = model.first_generation(DIRECT, [values], np.array([1.0]), sequence[0].region.divided(20)).sum()
    assert (simulate(model, values, 1.0, 3000).origin == DIRECT).sum() / 3000 == pytest.approx(mapped, rel=0.02)


def test_a_file_that_has_its_mainshock_gains_little():
    whole = twins.simulate_etas(TRUTH, 300, np.random.default_rng(1), shocks=[7.0])
    origin = whole.time[whole.magnitude.argmax()]
    observations = twins.observe(whole.take(whole.time >= origin), origin + 1, start=origin)
    without, with_parent = (
        model.first_generation(DIRECT, [values], np.array([1.0]), observations.region.divided(10)).sum()
        for model, values in (fitted(observations, earlier_parent=on) for on in (False, True))
    )
    assert without < with_parent < 1.15 * without
