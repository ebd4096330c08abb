"""Real forecasts, from a service that plays Ridgecrest with late, revised and deleted events, and an outage."""

import json
import math
from datetime import UTC, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

import ensemble
from ensemble.watch.running import watch
from tests.browser import check_reads_well, chromium, status_of
from tests.watch import sites
from tests.watch.agency import HOSTILE, SharedClock, at, ridgecrest, serving
from tests.watch.sites import issues_in, record_of, text_of

pytestmark = pytest.mark.slow

POLLS = ["04T17:00", "04T17:36", "04T17:50", "04T19:40", "04T22:10", "06T03:41"]


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    folder = tmp_path_factory.mktemp("confidential")
    with serving(ridgecrest(SharedClock(at("2019-07-04")))) as agency:
        file, went_well, pages = sites.watch_ridgecrest(folder, agency, schedule=["2h", "3d"]), [], []
        for moment in POLLS:
            agency.clock.set(at(f"2019-07-{moment}"))
            went_well.append(watch(file, once=True, clock=agency.clock))
            pages.append(text_of(folder / "site/index.html"))
    site = folder / "site"
    return SimpleNamespace(site=site, agency=agency, went_well=went_well, pages=pages, issues=issues_in(site))


def test_the_foreshock_starts_a_sequence_and_the_mainshock_takes_it_over(played):
    records = list(map(record_of, played.issues))
    assert [(each["time"][8:16], each["mainshock"]["magnitude"], each["reason"]) for each in records] == [
        ("04T17:36", 6.2, "first forecast"),
        ("04T17:50", 6.4, "mainshock revised"),
        ("04T22:10", 6.4, "scheduled"),
        ("06T03:41", 7.1, "first forecast"),
    ]
    first, second = (record_of(played.issues[n].parent) for n in (0, -1))
    assert (first["status"], first["ending"]["see"], second["status"]) == ("taken over", second["name"], "active")
    assert len(list(played.site.glob("*/series.json"))) == 2


def test_the_outage_shows_on_the_page_and_in_the_exit_code(played):
    assert played.went_well == [True, True, True, False, True, True]
    assert ["data are stale" in page for page in played.pages] == [not each for each in played.went_well]
    assert "Nothing is known after 4 July 2019, 17:50 UTC (10:50 local time)" in played.pages[3]


def test_each_issue_has_the_catalog_as_it_stood(played):
    for issue in played.issues:
        sites.check_catalog(issue, played.agency)


@pytest.mark.parametrize("n", [1, 3], ids=["a reissue of the foreshock", "a first issue, of the mainshock"])
def test_an_issue_is_the_command_on_its_catalog(played, n, tmp_path):
    sites.check_equals_the_command(played.issues[n], tmp_path)


def test_the_site_holds_nothing_private(played):
    files = sites.files_of(played.site)
    assert not [name for name in files if name.startswith(".") or "/." in name]
    for secret in played.site.parent.name, played.agency.url, ".watch-":
        assert not [name for name, data in files.items() if secret.encode() in data]


def test_the_usgs_json_names_the_next_issue(played):
    document = json.loads((played.issues[1] / "forecast.json").read_text())
    assert document["creationTime"] == 1000 * at("2019-07-04T17:50").replace(tzinfo=UTC).timestamp()
    assert document["nextForecastTime"] == 1000 * at("2019-07-04T19:33:49").replace(tzinfo=UTC).timestamp()


def test_expired_forecasts_are_scored_as_their_stores_and_the_baselines_would_be(played, tmp_path):
    issue = played.issues[1]
    scores = record_of(issue.parent)["scores"][issue.name]
    assert list(scores) == ["1d"]
    store = ensemble.open(issue / "forecast.zarr")
    x, y, radius = (float(store["sequence"][f"zone_{name}"]) for name in ("longitude", "latitude", "radius"))
    start, step = at("2019-07-04T17:50"), store.job["catalog"]["magnitude_step"]
    observed = sum(
        start <= each.time < start + timedelta(days=1)
        and 111.2 * math.hypot((each.longitude - x) * math.cos(math.radians(y)), each.latitude - y) <= radius
        for each in played.agency.standing(at("2019-07-06T03:41"), 4 - step / 2)
    )
    assert scores["1d"]["observed"] == observed > 5
    keys = sites.SMALL | {"model.name": "reasenberg-jones", "forecast.magnitudes": [4], "fit.draws": 1000}
    baseline = ensemble.open(sites.aftershocks_on(issue, tmp_path / "baseline.zarr", keys))
    for name, result in ("model", store), ("baseline", baseline):
        logs = np.log1p(result["forecast"]["count"].sel(horizon="1d", magnitude=4).to_numpy().astype(float))
        crps = np.abs(logs - math.log1p(observed)).mean() - np.abs(logs[:, None] - logs).mean() / 2
        assert scores["1d"][name]["crps"] == pytest.approx(crps)
    assert "3 forecasts of the number of aftershocks, in 1 sequence" in played.pages[-1]


def test_the_reports_share_one_copy_of_bokeh_and_the_data_can_be_downloaded(played):
    (library,) = played.site.glob("*.js")
    for issue in played.issues:
        assert f'<script src="../../{library.name}">' in (issue / "report.html").read_text()
        assert (issue / "report.html").stat().st_size < library.stat().st_size
        assert f'href="{issue.name}/forecast.csv"' in (issue.parent / "index.html").read_text()
    sites.check_pages(played.site)


def test_the_site_works_on_a_phone_and_place_names_stay_text(played):
    with chromium() as browser:
        page, problems = browser.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:", "blob:")) or problems.append(request.url),
        )
        page.clock.install(time=at("2019-07-06T03:45").replace(tzinfo=UTC))
        page.goto((played.site / "index.html").as_uri())
        check_reads_well(page, 360)
        assert "7 days, from 6 July 2019, 03:41 UTC (5 July, 20:41 local time) to 13 July" in page.inner_text(".card")
        assert page.locator("#stopped").is_hidden()
        page.clock.fast_forward("20:00")
        page.locator("#stopped").wait_for(state="visible")
        assert page.locator("img, b").count() == 0
        page.get_by_role("link", name=f"M 6.4, {HOSTILE}").click()
        check_reads_well(page, 360)
        assert page.locator("img, b").count() == 0
        assert page.title() == page.locator("h1").inner_text() == f"M 6.4, {HOSTILE}"
        assert "took this sequence over" in page.locator("#ended").inner_text()
        page.locator(".issues a").first.click()
        assert HOSTILE in page.locator("h1").inner_text()
        assert "a larger earthquake followed" in status_of(page)
        page.wait_for_function("Bokeh.documents.length")
        page.get_by_role("link", name="See the latest").click()
        assert page.url == (played.issues[-1].parent / "index.html").as_uri()
        assert problems == []
