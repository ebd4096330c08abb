"""The kernels of one sequence, against the plain formulas of its twin."""

import numpy as np
import pytest
from scipy import stats

from ensemble.catalog.region import distances
from ensemble.kernels.sphere import within
from ensemble.models.aftershocks.kernels import simulator
from ensemble.models.aftershocks.kernels.compensator import expected_in_zone
from ensemble.models.aftershocks.kernels.likelihood import log_likelihood_once, recorded_rates
from ensemble.models.aftershocks.kernels.magnitudes import magnitude_bins
from ensemble.models.aftershocks.kernels.plane import Disc, project, unproject
from ensemble.models.aftershocks.kernels.tables import tabulate
from tests.models.aftershocks.twin import CONSTANTS, VALUES, Twin, events_of

FORESHOCKS = [-40.0, -2.0, -0.5], [20.0, 3.0, -4.0], [-30.0, 6.0, 1.0], [5.0, 6.2, 4.7]


@pytest.fixture(scope="module")
def events():
    """Some 30 aftershocks, one of them a major one."""
    rows = Twin(VALUES, events_of(*FORESHOCKS)).simulate(0.0, 1.5, np.random.default_rng(4), missing=True)
    rows[len(rows) // 2, 3] = 6.6
    assert 15 < len(rows) < 60
    return events_of(*np.hstack([FORESHOCKS, rows.T]), recorded_until=float(rows[-1, 0]))


def ours(values, events):
    return log_likelihood_once(values, tabulate(events, CONSTANTS, np.empty(0)))


def test_the_likelihood_is_the_double_sum_where_nothing_is_missed(events):
    values = VALUES._replace(blind_magnitude=-5.0, size=8.0)
    assert ours(values, events) == pytest.approx(Twin(values, events).log_likelihood(), abs=0.003)


@pytest.mark.parametrize("changes", [{}, {"p": 1.0001, "scatter": 0.1}, {"lag": 0.3, "blind_magnitude": 5.5}])
def test_the_likelihood_allows_for_missed_events_gaps_and_a_lag(events, changes):
    time = events.time[events.time > 0]
    widest = np.diff(time).argmax()
    events = events._replace(interior_gaps=np.array([[time[widest] + 1e-4, time[widest + 1] - 1e-4]]))
    values = VALUES._replace(**changes)
    assert ours(values, events) == pytest.approx(Twin(values, events).log_likelihood(), abs=0.08)


def test_a_lone_mainshock_has_the_log_probability_of_no_event():
    lone = events_of(duration=0.02, recorded_until=0.0)
    assert ours(VALUES, lone) == pytest.approx(-Twin(VALUES, lone).expected(0, 0.02), rel=0.02)


def test_recorded_rates_are_those_of_the_twin(events):
    regional, _, by_span = recorded_rates(VALUES, tabulate(events, CONSTANTS, np.empty(0)))
    twin = Twin(VALUES, events)
    assert regional == pytest.approx([twin.recorded_rate(t) for t in events.time[events.time > 0]], rel=1e-9)
    assert by_span.sum() == pytest.approx(twin.expected(0, events.duration), rel=0.005)


def simulated(values, events, catalogs, constants=CONSTANTS, drift=1.0, cap=10_000):
    bins = magnitude_bins(events.mainshock, events.threshold, events.step, constants)
    columns = [np.empty(1_000_000) for _ in range(4)]
    out = simulator.Simulated(
        np.empty(catalogs, np.int64), np.empty(catalogs, bool), *columns, np.empty(10**6, np.int8)
    )
    work, rng = simulator.workspace_for(events, constants, cap), np.random.default_rng(1)
    _, made = simulator.simulate(values, events, constants, bins, 20.0, drift, catalogs, work, out, 900_000, rng)
    return out._make([*out[:2], *(each[:made] for each in out[2:])])


@pytest.mark.parametrize("is_lone", [False, True])
def test_simulated_catalogs_are_distributed_as_the_twins(events, is_lone):
    events = events_of(duration=0.5, recorded_until=0.0) if is_lone else events
    values, rng = VALUES._replace(lag=0.2, mu=0.03), np.random.default_rng(2)
    twin, out = Twin(values, events), simulated(values, events, 20_000)
    theirs = [twin.simulate(events.duration - 0.2, events.duration + 20, rng) for _ in range(1200)]
    sizes = np.array([len(each) for each in theirs])
    assert out.sizes.mean() == pytest.approx(sizes.mean(), abs=3.5 * sizes.std() / np.sqrt(len(sizes)))
    assert stats.ks_2samp(out.sizes, sizes).pvalue > 0.002
    # One event of each catalog, because those of a catalog are not independent.
    picked = np.array([each[rng.integers(len(each))] for each in theirs if len(each)])
    rows = (np.cumsum(out.sizes) - 1 - (rng.random(len(out.sizes)) * out.sizes).astype(int))[out.sizes > 0]
    mine = np.column_stack([out.time + events.duration, out.x, out.y, out.magnitude])[rows]
    for measure in (*np.eye(4), [0, 1, 1, 0], [0, 1, -1, 0]):
        assert stats.ks_2samp(mine @ measure, picked @ measure).pvalue > 0.002
    assert (np.diff(out.time)[np.diff(np.repeat(np.arange(20_000), out.sizes)) == 0] >= 0).all()


def test_the_compensator_is_the_mean_count_in_the_zone(events):
    constants, zone, edges = CONSTANTS._replace(error_slope=0.0), Disc(15.0, -10.0, 25.0), np.array([2.5, 3, 8, 22])
    out = simulated(VALUES, events, 20_000, constants, drift=1.4)
    bins, time = magnitude_bins(7.0, 4.5, 0.1, constants), out.time + events.duration
    expected = expected_in_zone(
        VALUES, 1.4, events, constants, bins, zone, edges, out.sizes, time, out.x, out.y, out.magnitude
    )
    inside = np.hypot(out.x - zone.x, out.y - zone.y) < zone.radius
    counts = np.histogram(time[inside], edges)[0]
    assert (np.abs(counts - expected.sum(axis=0)) < 3.5 * np.sqrt(counts)).all()


def test_a_catalog_stops_at_its_cap_and_says_so(events):
    out = simulated(VALUES, events, 300, cap=15)
    assert out.sizes.max() == 15
    assert 0 < out.capped.sum() <= (out.sizes == 15).sum() < 300


@pytest.mark.parametrize("centre", [(179.9, -20.0), (10.0, 88.5), (-70.0, 0.0)])
def test_the_projection_keeps_distances_from_the_epicentre_and_can_be_undone(centre):
    x, y = np.random.default_rng(0).uniform(-700, 700, (2, 500))
    longitude, latitude = unproject(x, y, *centre)
    assert np.array(project(longitude, latitude, *centre)) == pytest.approx(np.array([x, y]), abs=1e-6)
    apart = distances(longitude, latitude, *centre)
    assert 2 * 6371 * np.sin(apart / (2 * 6371)) == pytest.approx(np.hypot(x, y))
    assert (within(longitude, latitude, *centre, 500.0) == (apart <= 500)).all()
