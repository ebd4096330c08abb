"""Each event's probability of being background, its parents and its cluster."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import ensemble
from ensemble import InputError
from ensemble.executor import Executor
from ensemble.stages import declustering
from ensemble.stages.declustering import declustered
from ensemble.streams import Stream
from tests import genealogies, twins, twins_triggered
from tests.genealogies import CASES, pooled, reliability
from tests.models import test_temporal_etas
from tests.models.aftershocks.twin import Twin
from tests.models.aftershocks.world import NEPAL, asia, run
from tests.models.test_etas import build
from tests.stores import across_the_dateline

BRISK = genealogies.DRIFTING | dict(
    drift_variance=1.0, drift_memory=20.0, background_variance=0.5, background_memory=50.0
)
OTHER = twins.TRUTH | {"mu": 0.3, "p": 1.3, "d": 8.0}


@pytest.mark.parametrize("name", ["temporal-etas", "marked", "aftershocks"])
def test_the_probabilities_of_background_and_of_parent_are_calibrated(name):
    """A small version of the study. The next test has etas."""
    for rows in pooled((case.declustered(), case.parent) for case in map(CASES[name], range(3))).values():
        assert len(rows) > 500
        assert reliability(rows)["z"].abs().max() < 3.5


def test_drifting_factors_are_integrated_out_given_later_events_too():
    """That tells the background better than the factors from earlier events do, and far better than none."""
    cases = [genealogies.etas_case(seed, BRISK) for seed in range(3)]
    drifting, parents = pooled((case.declustered(), case.parent) for case in cases).values()
    assert max(reliability(rows)["z"].abs().max() for rows in (drifting, parents)) < 3.5
    scores = [genealogies.log_score(drifting)]
    for values in (BRISK, genealogies.STEADY):
        stated = np.hstack([case.model.background_probability(values) for case in cases])
        scores.append(genealogies.log_score(np.column_stack([stated, drifting[:, 1]])))
    assert np.all(-np.diff(scores) > [0.003, 0.01])


@pytest.fixture(scope="module")
def with_ruptures():
    """Two draws of etas with history, and each event's plain probabilities: of the background, then of each event."""
    catalog = twins.simulate_etas(twins.TRUTH | {"alpha": 1.6}, 700, np.random.default_rng(3), shocks=[6.5])
    observations = twins.observe(catalog, 700.0, start=100.0)
    time, targets = observations.time, observations.events

    def plain(v):
        rates = np.zeros((1 + len(time), len(targets)))
        rates[0] = v["mu"] / twins.box_area(*twins.BOX)
        for born, lon, lat, amplitude, width, on, off in twins_triggered.full_etas_sources(observations, v):
            lag, r2 = time - born, twins.chord2(lon, lat, targets.longitude, targets.latitude)
            acts = (lag > on) & (lag <= off)
            rates[1 + time.searchsorted(born)] += (
                acts * amplitude * twins.decay(lag.clip(0), v) * twins.density(r2, width, v["rho"])
            )
        return rates / rates.sum(axis=0)

    model = build(observations, background="uniform", ruptures=True)
    assert model.history.sources.size > len(time) > observations.targets + 10 > 2 * 64
    return declustered(model, [twins.TRUTH, OTHER], 2000, Stream(1), Executor()), (
        plain(twins.TRUTH) + plain(OTHER)
    ) / 2


def test_probabilities_are_the_plain_shares_of_the_intensity_averaged_over_draws(with_ruptures):
    found, plain = with_ruptures
    np.testing.assert_allclose(
        found["background_probability"], np.where(found["time"] < 100, np.nan, plain[0]), rtol=1e-6
    )
    np.testing.assert_allclose(found["parent_probability"], plain[1:].max(axis=0), rtol=1e-6)
    np.testing.assert_array_equal(found["parent"][1:], plain[1:, 1:].argmax(axis=0))


@pytest.mark.parametrize("values", [test_temporal_etas.OMORI, test_temporal_etas.EXPONENTIAL])
def test_times_alone_give_the_plain_shares_also_in_the_history_and_at_ties(values):
    data = test_temporal_etas.sample()
    plain = [values["mu"] / test_temporal_etas.rate(data, values, time) for time in data.time]
    found = test_temporal_etas.with_k(data, values).parentage(values)
    np.testing.assert_allclose(found.background_probability, plain, rtol=1e-7)


def test_versions_draw_each_parent_with_its_probability(with_ruptures):
    found, plain = with_ruptures
    drawn = found["version_parent"].values
    np.testing.assert_array_equal((drawn < 0) & (found["time"].values >= 100), found["version_is_background"])
    counts = np.column_stack([np.bincount(1 + each, minlength=len(plain)) for each in drawn.T])
    assert not counts[plain == 0].any()
    assert min(stats.binom.sf(counts - 1, 2000, plain).min(), stats.binom.cdf(counts, 2000, plain).min()) > 1e-6


def test_clusters_are_the_connected_families_and_each_has_one_mainshock(with_ruptures):
    found, events = with_ruptures[0], with_ruptures[0].drop_dims("version").to_dataframe()
    likeliest = np.where(with_ruptures[1][0] < 0.5, events["parent"], -1)
    for parent, cluster in [
        (likeliest, events["cluster"]),
        found[["version_parent", "version_cluster"]].isel(version=7).values(),
    ]:
        (child,) = np.nonzero(np.asarray(parent) >= 0)
        links = sparse.coo_array((np.ones(len(child)), (child, np.asarray(parent)[child])), shape=[len(events)] * 2)
        family = sparse.csgraph.connected_components(links, directed=False)[1]
        np.testing.assert_array_equal(cluster, np.unique(family, return_index=True)[1][family])
    largest = events.groupby("cluster")["magnitude"].idxmax()
    assert sorted(largest) == events.index[events["is_mainshock"]].tolist()


def test_aftershocks_of_an_earthquake_before_the_catalog_have_no_parent_in_it():
    values = twins.TRUTH | {"k": 0.01, "mu": 1e-4, "earlier_productivity": 2.0}
    catalog = twins.catalog_of([0.0, 0.1, 0.2, 0.2 + 1e-6], [11, 11.02, 10.98, 10.98], 45, [3, 3, 7, 3])
    model = build(twins.observe(catalog, 1.0), background="uniform", earlier_parent=True)
    found = declustered(model, [values], 0, Stream(1), Executor())
    assert found["background_probability"].values.round(2).tolist() == [1, 0, 0, 0]
    assert found["parent"].values.tolist() == [-1, -1, -1, 2]
    assert found["cluster"].values.tolist() == [0, -1, -1, -1]
    assert found["is_mainshock"].values.tolist() == [True, False, False, False]


def test_a_real_sequence_has_the_twins_probabilities(tmp_path):
    result = run(tmp_path / "nepal.zarr", asia(), NEPAL, fit={"draws": 100})
    fitted = result._stored_fit.fitted
    model, values = fitted.model, fitted.draws[0]
    found, events = declustered(model, [values], 0, Stream(1), Executor()), model.events
    mainshock = int(found["magnitude"].argmax("event"))
    others = found.drop_isel(event=mainshock)
    days = (others["time"] - found["time"][mainshock]) / np.timedelta64(1, "D")
    np.testing.assert_allclose([days, others["magnitude"]], [events.time, events.magnitude])

    twin = Twin(genealogies.VALUES._make(values[name] for name in genealogies.VALUES._fields), events, model.constants)
    for n in np.flatnonzero(events.time > 0)[::9]:
        background, *parents = (
            terms := twin.terms(events.time[n], events.x[n], events.y[n], events.magnitude[n])
        ) / terms.sum()
        assert others["background_probability"][n] == pytest.approx(background, rel=0.03)
        assert others["parent_probability"][n] == pytest.approx(max(parents), rel=0.03)
        assert others["parent"][n] == [mainshock, *others["event"].values][np.argmax(parents)]


def test_the_command_writes_a_catalog_and_workers_give_the_same(small_result, client, command, tmp_path, monkeypatch):
    monkeypatch.setattr(declustering, "_PAIRS", 1)
    found, path = small_result.decluster(20, workers=1, progress=False), tmp_path / "declustered.csv"
    assert found.identical(small_result.decluster(20, client=client, progress=False))
    stored = small_result["background"]["probability"]
    assert float(found["background_probability"].sum()) == pytest.approx(float(stored.sum()), rel=0.03)
    for versions in (0, 3):
        assert command("decluster", small_result.path, "-o", path, "--versions", versions, "--workers", 1)[0] == 0
    table = pd.read_csv(path)
    np.testing.assert_array_equal(table.filter(like="is_background_").T, found["version_is_background"][:3])
    np.testing.assert_allclose(table["parent_probability"], found["parent_probability"])
    again = ensemble.read_catalog(path)
    np.testing.assert_array_equal(again.time, found["time"])
    np.testing.assert_array_equal(again.magnitude, found["magnitude"])


def test_what_cannot_be_declustered_is_refused(small_result):
    with pytest.raises(InputError, match="poisson does not say which event triggers which"):
        across_the_dateline().decluster(workers=1)
    for versions in (-1, 2.5, 10**9):
        with pytest.raises(InputError, match="Give a whole number"):
            small_result.decluster(versions, workers=1)


@pytest.mark.parametrize("start", [0.0, 50.0])
def test_a_smoothed_background_serves_with_and_without_history(start):
    """With no aftershocks to speak of, every event begins a cluster."""
    observations = twins.observe(
        twins.catalog_of([1, 20, 60, 70, 90], [10.5, 11.5, 11, 10.2, 11.8], 45, 3), 100.0, start
    )
    found = declustered(build(observations, background="smoothed"), [twins.SMOOTHED], 0, Stream(1), Executor())
    assert found["cluster"].values.tolist() == [0, 1, 2, 3, 4]
