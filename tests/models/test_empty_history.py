"""Models that are built on no events at all, as `ensemble.simulate` builds them."""

import numpy as np
import pytest
from scipy import stats

from ensemble import InputError
from ensemble.catalog.observations import Observations
from ensemble.catalog.region import Region
from ensemble.core.batch import BACKGROUND, DIRECT, LATER
from ensemble.core.model import with_derived
from ensemble.models.registry import table_of
from tests import twins
from tests.models import test_etas_features
from tests.models.test_simulation import simulate
from tests.studies import study_marked
from tests.studies.study_marked import SQUARE

NOTHING = Observations(twins.catalog_of([]), 0.0, 0.0, 3.0, 0.1, Region.box(*SQUARE))
ETAS = {name: value for name, value in test_etas_features.TRUTH.items() if name != "k"} | {"branching_ratio": 0.5}
ETAS |= {"background_variance": 1e-6}

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def build(name, **options):
    return table_of(name)(name=name, **options).build(NOTHING, {})


@pytest.mark.parametrize(
    ("name", "options", "values"),
    [
        ("poisson", {}, {"mu": 0.1, "b_value": 1.0}),
        ("etas", {}, ETAS),
        ("etas", {"background": "smoothed", "incompleteness": True}, ETAS),
        ("marked", {"ruptures": True}, study_marked.TRUTH),
    ],
)
def test_the_background_is_uniform_at_the_rate_mu(name, options, values):
    model = build(name, **options)
    assert model.parameters[0].name == "mu"
    batch = simulate(model, with_derived(model, values), 1000.0, 40, seed=1)
    background = batch.origin == BACKGROUND
    assert background.sum() == pytest.approx(40_000 * values["mu"], abs=3.5 * np.sqrt(40_000 * values["mu"]))
    assert stats.kstest(batch.longitude[background], stats.uniform(0, 2).cdf).pvalue > 0.001
    assert not (batch.origin == DIRECT).any()
    assert (batch.origin == LATER).any() == (name != "poisson")


def test_with_a_rate_map_strain_starts_at_1():
    model = study_marked.build(NOTHING, {})
    values = with_derived(model, study_marked.TRUTH)
    assert values["strain_offset"] == 0
    first_days = simulate(model, values | {"beta1": 0.0}, 0.5, 40_000)
    assert first_days.sizes.mean() == pytest.approx(0.5 * values["mu"], rel=0.07)


@pytest.mark.parametrize(("name", "options"), [("etas", {"strain": "gaussian"}), ("marked", {"depth": True})])
def test_options_that_need_events_are_refused(name, options):
    with pytest.raises(InputError, match=r"there are no(ne| events)"):
        build(name, **options)
