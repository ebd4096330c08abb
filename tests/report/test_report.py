import pytest

from tests.browser import visit

SHOWN = """[...Bokeh.documents[0].all_models].find(m => m.glyph?.type == "Image").data_source.data.image[0][45]"""


def test_the_report_needs_no_network_and_its_selectors_change_the_map(small_result, tmp_path):
    chance = small_result["forecast"]["cell_probability"].values[..., 2, 5]
    with visit(small_result.report(tmp_path / "report.html")) as page:
        assert page.inner_text("body").count("not an official warning") == 1
        assert page.evaluate(SHOWN) == pytest.approx(chance[2, 0], rel=1e-6)
        page.get_by_label("Within").select_option("1 day")
        page.get_by_label("Magnitude").select_option("M ≥ 5")
        page.wait_for_function(f"Math.abs({SHOWN} / {chance[0, 1]} - 1) < 1e-6")


def test_text_from_a_job_stays_text(small_result, tmp_path):
    from ensemble.report.page import write_report

    tree = small_result._groups.copy()
    job = tree.attrs["job"]
    tree.attrs["job"] = job | {"catalog": job["catalog"] | {"path": ["</script><b id=bold>.csv"]}}
    write_report(tree, tmp_path / "report.html", "<b id=bold>")
    assert "<b id=bold>" not in (tmp_path / "report.html").read_text()
