"""Residuals count every wait, from the start of the window on, in every model that has an intensity."""

import numpy as np
import pytest

from ensemble.core.fitted import FittedModel
from ensemble.models.registry import table_of
from ensemble.stages import scoring
from tests import twins

CATALOG = twins.simulate_etas(twins.TRUTH, 150, np.random.default_rng(5))


def residuals(model, build):
    values = {each.name: each.first_guess() for each in model.parameters}
    fitted = FittedModel(model, [values], None, True, build)
    return scoring.rescaled_times(fitted)["residuals"], fitted.medians


def built(name, observations, **options):
    def build(observations):
        return table_of(name)(name=name, **options).build(observations, {})

    return build(observations), build


@pytest.mark.parametrize("start", [0.0, 40.0])
@pytest.mark.parametrize("name", ["poisson", "temporal-etas", "etas", "marked", "stress-release"])
def test_every_fitted_event_ends_a_wait(name, start):
    observations = twins.observe(CATALOG, 150.0, start=start)
    found, values = residuals(*built(name, observations))
    assert found["time"].values.tolist() == [start, *CATALOG.time[CATALOG.time >= start]]
    assert (np.diff(found["rescaled_time"]) > 0).all()
    if name in ("poisson", "temporal-etas", "etas") and not start:  # nothing can have triggered the first event
        expected = values["mu"] * CATALOG.time[0]
        if variance := values.get("background_variance"):  # minus the log of a gamma's Laplace transform
            expected = (1 + 1 / variance) * np.log1p(variance * expected)
        assert float(found["rescaled_time"][1]) == pytest.approx(expected)


def test_an_event_at_the_start_ends_no_wait():
    found, values = residuals(*built("poisson", twins.observe(CATALOG, 150.0, start=CATALOG.time[0])))
    assert np.diff(found["rescaled_time"]) == pytest.approx(values["mu"] * np.diff(CATALOG.time), abs=1e-7)


def test_a_large_catalog_is_counted_from_one_of_its_latest_events(monkeypatch):
    monkeypatch.setattr(scoring, "_MOST_PAIRS", 1)
    catalog = twins.simulate_etas(twins.TRUTH, 800, np.random.default_rng(5))
    found, values = residuals(*built("poisson", twins.observe(catalog, 800.0)))
    assert np.diff(found["rescaled_time"]) == pytest.approx(values["mu"] * np.diff(catalog.time[-100:]), abs=1e-7)
