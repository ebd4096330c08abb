from dataclasses import dataclass, replace

import numpy as np
import pytest

import ensemble
from ensemble.models.triggered.detection.zones import DetectionZones
from ensemble.models.triggered.feature import Feature
from ensemble.scoring.score import score
from tests import twins
from tests.models.test_etas import build
from tests.twins import BOX, TRUTH


def test_scores_add_up_to_the_likelihood_of_the_test_window():
    catalog = twins.simulate_etas(TRUTH, 800, np.random.default_rng(5))
    model = build(twins.observe(catalog, 500.0), background="uniform")
    scores = score(model, [TRUTH], twins.observe(catalog, 800.0))
    tested, uniform = twins.observe(catalog, 800.0, start=500.0), 1 / twins.box_area(*BOX)
    total = float(scores["events"] * (scores["temporal"] + scores["spatial"]))
    assert total == pytest.approx(twins.etas_log_likelihood(tested, TRUTH, uniform), abs=2e-3)
    size = TRUTH["k"] * np.exp(TRUTH["alpha"] * tested.excess) * twins.box_shares(tested, TRUTH)
    regional = TRUTH["mu"] + size[:-1] @ twins.decay(tested.time[-1] - tested.time[:-1], TRUTH)
    local = TRUTH["mu"] * uniform + twins.triggered(tested, TRUTH, len(size) - 1)[0]
    assert float(scores["event_spatial"][-1]) == pytest.approx(np.log(local / regional), abs=1e-3)


@pytest.mark.parametrize("completeness", [3.0, 3.6])
def test_the_score_of_large_events_is_that_of_their_share_of_the_rate(completeness):
    """Where the catalog lacks only smaller ones, that is a share of the whole rate, and not of what is recorded."""
    catalog = twins.simulate_etas(TRUTH, 800, np.random.default_rng(5))
    model, later = build(twins.observe(catalog, 500.0), background="uniform"), twins.observe(catalog, 800.0)
    excess, probability = twins.magnitude_law(TRUTH["b_value"])
    share, every = probability[excess > 0.95].sum(), score(model, [TRUTH], later)
    large, values = every["magnitude"].values > 3.95, TRUTH
    if completeness > 3:
        # The record is said to be incomplete throughout, with no event dropped and none imputed.
        periods = DetectionZones.of_periods(np.array([900.0]), np.array([completeness - 3]))
        model = replace(model, features=[*model.features, WithPeriods(periods)])
        # The aftershocks of missed events raise the background; a lower mu makes up for them.
        missed_productivity = 1 - np.exp((1.5 - np.log(10)) * (completeness - 3))
        values = TRUTH | {"mu": TRUTH["mu"] * (1 - 0.5 * missed_productivity)}
        assert score(model, [values], later)["expected_events"] < 0.3 * every["expected_events"]
    scores = score(model, [values], later, 4.0)
    assert 0 < scores["events"] == large.sum()
    assert scores["expected_events"] == pytest.approx(share * every["expected_events"].item())
    assert scores["event_spatial"].values == pytest.approx(every["event_spatial"].values[large])
    waits = np.diff(np.append(every["rescaled_time"].values[:-1], every["expected_events"]), prepend=0)
    log_rates = np.log(share) + every["event_temporal"].values + waits
    assert scores["event_temporal"].sum() == pytest.approx(log_rates[large].sum() - scores["expected_events"].item())


@dataclass(frozen=True)
class WithPeriods(Feature):
    periods: DetectionZones

    def adjust_history(self, history):
        return replace(history, detection=replace(history.detection, zones=self.periods))


def skill(reference, folder, client, start="1985-01-01", **model):
    catalog = {
        "path": reference / "reference/scsn-1932-2019.csv.gz",
        "min_magnitude": 3.0,
        "magnitude_step": 0.1,
    }
    catalog |= {"region": [-122, -114, 32, 37], "history_start": "1981-01-01", "start": start}
    job = {"catalog": catalog | {"end": "2014-01-01"}, "model": model, "score": {"end": "2020-01-01"}}
    return ensemble.run(job | {"fit": {"method": "mle"}}, folder / "s.zarr", client=client).summary()["score"]


@pytest.mark.reference
def test_uniform_poisson_scores_as_published(reference, tmp_path, client):
    # The published baseline takes its rate from all the years before the test.
    found = skill(reference, tmp_path, client, "1981-01-01", name="poisson", background="uniform")
    assert found["events"] == 2062
    assert found["temporal"] == pytest.approx(-1.0646, abs=2e-4)
    assert found["spatial"] == pytest.approx(-12.9165, abs=0.005)


@pytest.mark.reference
def test_etas_meets_the_skill_benchmark(reference, tmp_path, client):
    found = skill(reference, tmp_path, client)
    print(found)
    assert found["temporal"] + found["spatial"] >= -5.42
    assert found["temporal"] > 1.8403  # lmizrahi/etas, as published
    assert found["spatial"] > -7.6206
