"""The report in a browser, and its advisory."""

import base64
import io
import json
import re
from datetime import UTC, datetime

import lxml.html
import numpy as np
import pytest
from PIL import Image

from ensemble import InputError
from ensemble.report import formatting, wording
from ensemble.report.advisory import Advisory
from ensemble.report.page import write_report
from ensemble.report.phrases import load_phrases
from ensemble.report.summary import summarise
from tests.browser import browser_program, check_reads_well, status_of, visit
from tests.stores import across_the_dateline
from tests.test_docs import ROOT, blocks

MAP = """[...Bokeh.documents[0].all_models].find(m => m.glyph?.type == "Image")"""
SHOWN = f"{MAP}.data_source.data.image[0][45]"
MARKUP = "</script><b id=bold>{{ 7 * 7 }}"


def template_with(folder, **keys):
    (folder / "agency.toml").write_text("\n".join(f"{key} = {json.dumps(value)}" for key, value in keys.items()))
    return folder / "agency.toml"


@pytest.fixture(scope="module")
def report(small_result, tmp_path_factory):
    """With markup in the job, a group, the name and the template, and with the longest message."""
    folder, tree = tmp_path_factory.mktemp("report"), small_result._groups.copy()
    job = tree.attrs["job"]
    tree.attrs["job"] = job | {"catalog": job["catalog"] | {"path": [f"{MARKUP}.csv"]}}
    tree["mle"].attrs["advisory"] = [f"A swarm is under way. {MARKUP}"]
    message = f"{MARKUP}\n\n{'Drop, cover and hold on. ' * 30}"[:600]
    template = template_with(folder, agency=MARKUP, message=message, current=MARKUP + " {age}", earthquake_map=MARKUP)
    write_report(tree, folder / "report.html", MARKUP, load_phrases(template))
    return folder / "report.html"


@pytest.fixture(scope="module")
def page(report):
    with visit(report) as page:
        yield page


def test_the_selectors_change_the_map_and_its_title_but_not_its_colours(page, small_result):
    chance = small_result["forecast"]["cell_probability"].values[..., 2, 5]
    limits = f"[{MAP}.glyph.color_mapper.low, {MAP}.glyph.color_mapper.high]"
    assert (page.evaluate(SHOWN), page.evaluate(limits)) == (pytest.approx(chance[2, 0], rel=1e-6), [1e-6, 1])
    page.get_by_role("combobox", name="Within").select_option("1 day")
    page.get_by_role("combobox", name="Magnitude").select_option("M ≥ 5")
    page.wait_for_function(f"Math.abs({SHOWN} / {chance[0, 1]} - 1) < 1e-6")
    assert page.evaluate(limits) == [1e-6, 1]
    assert page.evaluate("[...Bokeh.documents[0].all_models].some(m => m.text == '1 day, M ≥ 5')")


def test_hovering_writes_a_chance_as_the_tables_do(page):
    hover = "[...Bokeh.documents[0].all_models].find(m => m.formatters?.['@image'])"
    assert page.evaluate(f"{hover}.tooltips.at(-1)[1]") == "@image{chance}"
    values = [4.855e-4, 0.01, 0.35, 0.995, 0.9999]
    texts = page.evaluate(f"[...{values}, NaN].map(x => {hover}.formatters['@image'].format(x, 'chance', {{}}))")
    assert texts == [*(formatting.format_probability(each, 10**6) for each in values), "none"]


def test_it_reads_well_on_a_phone(page):
    check_reads_well(page, 360)


def test_text_from_outside_stays_text(page, report):
    assert "<b id=bold>" not in report.read_text()
    assert page.inner_text(".agency") == MARKUP
    assert f"A swarm is under way. {MARKUP}\n\nWhat to expect" in page.inner_text(".advisory")
    assert page.inner_text("body").count("not an official warning") == 1


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_it_prints_on_one_sheet(page, paper):
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 1


def test_its_button_saves_the_advisory_with_its_warning(page):
    with page.expect_download() as download:
        page.get_by_role("button", name="Save as an image").click()
    pixels = np.asarray(Image.open(download.value.path()).convert("RGB"))
    assert pixels.shape[1] == 1880
    assert (pixels[:500] == (0xFD, 0xF0, 0xE6)).all(axis=2).mean() > 0.05, "the box that says that it has expired"


@pytest.mark.parametrize(
    ("now", "said"),
    [("2019-07-08T21:00", f"{MARKUP} 45 hours ago"), ("2019-08-06T00:01", "expired. It ran until 6 August 2019")],
)
def test_it_says_by_the_readers_clock_whether_it_is_current(page, now, said):
    page.clock.set_fixed_time(datetime.fromisoformat(now).replace(tzinfo=UTC))
    page.evaluate("checkStatus()")
    assert said in status_of(page)


def test_the_advisory_and_its_map_come_in_the_first_50_kb(report, small_result):
    """Which is a second at 400 kbit/s."""
    first, closed, _ = report.read_bytes()[:50_000].decode(errors="ignore").partition("</article>")
    assert closed
    (address,) = lxml.html.fromstring(first).xpath("//image/@href")
    classes = np.asarray(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))
    chance = small_result["forecast"]["cell_probability"].values[-1, 0, ::-1]
    np.testing.assert_array_equal(classes, np.floor(2 * np.log10(chance) + 13).clip(0, 12))


def test_a_template_translates_sentences_dates_and_numbers(small_result, tmp_path):
    template = template_with(
        tmp_path,
        time_zone="Asia/Tokyo",
        window="Del {start} al {end} ({span}).",
        days=["{count} día", "{count} días"],
        months=[f"mes{n}" for n in range(1, 13)],
        date="{day} de {month} de {year}, {clock}",
        time_with_local="{local}, hora local ({utc} UTC)",
        decimal_mark=",",
    )
    expected = Advisory(small_result.summary(), load_phrases(template)).paragraphs()[1]
    assert expected.startswith("Del 09:00, hora local (7 de mes7 de 2019, 00:00 UTC) al 09:00, hora local (6 de mes8")
    assert "(30 días)" in expected
    assert "magnitude 4,3 or more" in expected


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"agensy": "x"}, "Did you mean 'agency'"),
        ({"window": "{begin}"}, "nothing fills in {begin}"),
        ({"months": ["May"]}, "a list of 12 texts"),
        ({"agency": 5}, "text in quotes"),
        ({"time_zone": "Mars"}, "is not known"),
        ({"language": "en_US"}, "no code of a language"),
        ({"message": "x" * 601}, "room for 600"),
        ({"a b": "x"}, "cannot be read"),
    ],
)
def test_a_mistake_in_a_template_is_named(tmp_path, keys, said):
    with pytest.raises(InputError, match=re.escape(said)):
        load_phrases(template_with(tmp_path, **keys))


def test_the_manuals_template_is_valid(tmp_path):
    (tmp_path / "agency.toml").write_text(*blocks(ROOT / "docs/reports.md", "toml"), encoding="utf-8")
    assert load_phrases(tmp_path / "agency.toml").horizon("7d") == "7 días"


def test_a_backtest_whose_ranges_held_too_seldom_is_a_doubt():
    summary = summarise(across_the_dateline()._groups)
    # By the binomial law, right ranges hold in 90 or fewer of 100 with a chance of 2.8%, and in 89 or fewer of 1.1%.
    for held, is_doubted in (90, False), (89, True):
        summary["backtest"] = {"coverage": held / 100, "forecasts": 100}
        assert any("backtest" in each for each in wording.doubts(summary)) == is_doubted


@pytest.mark.slow
def test_the_command_writes_the_advisory_as_an_image(command, tmp_path):
    browser_program()
    template = template_with(tmp_path, agency="An agency")
    assert command("report", across_the_dateline().path, "-o", tmp_path / "a.png", "--template", template)[0] == 0
    with Image.open(tmp_path / "a.png") as image:
        assert 1700 < image.width < 1900
        assert 1000 < image.height < 2600
