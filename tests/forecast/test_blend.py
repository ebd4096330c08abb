"""Blends of stores that are not alike."""

import numpy as np
import pytest

import ensemble
from ensemble.forecast.blend import check_alike
from ensemble.pipeline import blending
from tests.stores import across_the_dateline


def test_a_blend_with_a_member_of_times_alone_answers_no_question_about_places(tmp_path, monkeypatch):
    monkeypatch.setattr(blending, "_weights", lambda *_: np.array([0.6, 0.4]))
    trees = {"placed": across_the_dateline()._groups, "not": across_the_dateline(model__background="none")._groups}
    blending.blend(trees, tmp_path / "b.zarr", by="evidence", records=trees, overwrite=False)
    blend = ensemble.open(tmp_path / "b.zarr")
    assert blend.chance(end="7d").probability > 0.5
    with pytest.raises(ensemble.InputError, match="with places"):
        blend.chance(region=[178, 182, -20, -16])


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"catalog__min_magnitude": 3.9}, "catalog.min_magnitude"), ({"forecast__cell": 1}, "different cells")],
)
def test_stores_that_count_other_events_or_cells_are_refused(settings, message):
    with pytest.raises(ensemble.InputError, match=message):
        check_alike({"one": across_the_dateline()._groups, "other": across_the_dateline(**settings)._groups})
