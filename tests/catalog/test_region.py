import json

import numpy as np
import pytest

from ensemble import InputError
from ensemble.catalog.region import Region
from tests import twins


def test_a_box_across_the_dateline_holds_both_sides_and_its_edges():
    region = Region.box(178, -178, -20, -15)
    assert region.area == pytest.approx(twins.box_area(178, 182, -20, -15))
    inside = region.contains(np.array([179, -179, -178, 178, 0, -177.9]), np.array([-16, -16, -15, -20, -16, -16]))
    assert inside.tolist() == [True] * 4 + [False] * 2
    assert Region.around(np.array([179.0, -179.0]), np.array([0.0, 1.0])).bounds == (178.9, 181.1, -0.1, 1.1)


def test_a_polygon_that_jumps_across_the_dateline_is_made_whole(tmp_path):
    ring = [[178, -20], [-178, -20], [-178, -15], [178, -15], [178, -20]]
    (tmp_path / "r.json").write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    assert Region.read(tmp_path / "r.json").bounds == (178, 182, -20, -15)


def test_a_triangle_s_cells_add_up_to_its_area():
    region = Region.from_geojson({"type": "Polygon", "coordinates": [[[0, 50], [0, 53], [4, 50], [0, 50]]]}, "")
    assert region.grid(0.1).areas.sum() == pytest.approx(region.area, rel=1e-4)


def test_a_place_on_a_cell_edge_belongs_to_the_cell_east_and_north_of_it():
    grid = Region.box(-120, -115, 31, 36).grid(0.1)
    edges = np.round(np.arange(51) * 0.1, 1)
    assert grid.locate(-120 + edges, 31 + edges).tolist() == [51 * n for n in range(50)] + [2499]


@pytest.mark.parametrize(
    "document",
    [
        {"type": "Point", "coordinates": [0, 0]},
        {"type": "Polygon", "coordinates": [[[0, 0], [1, 2], [1, 0], [0, 1], [0, 0]]]},
        {"type": "Polygon", "coordinates": [[[30, 100], [31, 100], [31, 101], [30, 100]]]},
        [1, 2],
    ],
)
def test_what_is_no_polygon_is_refused(document):
    with pytest.raises(InputError, match="not a usable region"):
        Region.from_geojson(document, "here")


def test_a_wide_polygon_is_not_taken_for_one_across_the_dateline():
    ring = [[-100, 0], [100, 0], [100, 10], [-100, 10], [-100, 0]]
    assert Region.from_geojson({"type": "Polygon", "coordinates": [ring]}, "").bounds == (-100, 100, 0, 10)


def test_a_box_whose_sides_are_one_meridian_is_refused():
    with pytest.raises(InputError, match="not an area"):
        Region.box(180, -180, 0, 10)
