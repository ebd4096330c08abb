from dataclasses import replace

import numpy as np
import pytest

import ensemble
from tests import twins

EVENTS = replace(twins.catalog_of(np.arange(6.0), 11, 45, 3.0), depth=np.array([-1, 0, 10, np.nan, 70, 200]))


def fit(events=EVENTS, **limits):
    return ensemble.fit(events, "poisson", method="mle", priors={"b_value": 1}, workers=1, progress=False, **limits)


def test_both_limits_are_inside_and_an_event_without_a_depth_stays():
    result = fit(min_depth=0, max_depth=70)
    assert result["observed_data"]["time"].values.tolist() == [1, 2, 3, 4]
    assert result.summary()["catalog"]["skipped"] == {"shallower than min_depth": 1, "deeper than max_depth": 1}


@pytest.mark.parametrize(
    ("events", "limits", "cause"),
    [
        (EVENTS, {"min_depth": 70, "max_depth": 0}, "Swap them"),
        (EVENTS.take(slice(3)), {"min_depth": 50}, "lie -1 to 10 km deep"),
        (EVENTS.take(slice(3, 4)), {"max_depth": 50}, "the catalog has none"),
    ],
)
def test_limits_that_cannot_be_meant_are_refused(events, limits, cause):
    with pytest.raises(ensemble.InputError, match=cause):
        fit(events, **limits)
