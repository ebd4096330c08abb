"""What the site tells a reader, and a feed's subscriber, of forecasts that are no longer current."""

from dataclasses import replace
from datetime import UTC

import pytest
from lxml import etree

from tests.browser import chromium, status_of
from tests.watch.agency import MINUTE
from tests.watch.desk import MAIN, ORIGIN, QUIET, Desk
from tests.watch.sites import files_of, issues_in

OLD_REPORT = '<!DOCTYPE html>\n<html lang="en">\n<head>\n</head>\n<body>\n<h1>Aftershock forecast</h1></body></html>'
LATER = replace(QUIET[0], id="later", time=ORIGIN + MINUTE)
ATOM = {"a": "http://www.w3.org/2005/Atom"}


def as_a_release_left_it(site):
    for issue in issues_in(site):
        (issue / "report.html").write_text(OLD_REPORT)
        (issue.parent / "status.js").unlink(missing_ok=True)


@pytest.mark.slow
def test_each_kind_of_old_forecast_is_marked_also_in_a_report_of_a_release(desk):
    for minutes in 3, 10:
        desk.poll(minutes, [*QUIET, MAIN])
    as_a_release_left_it(desk.site)
    desk.poll(11, [*QUIET, MAIN])
    first, second = (each / "report.html" for each in issues_in(desk.site))
    marked = files_of(first.parent)
    (first.parents[1] / "status.js").unlink()  # as if the watcher had been killed before it wrote that
    desk.poll(12, [*QUIET, MAIN])
    assert files_of(first.parent) == marked
    with chromium() as browser:
        page = browser.new_page()

        def said(file, minutes):
            page.clock.set_fixed_time((ORIGIN + minutes * MINUTE).replace(tzinfo=UTC))
            page.goto(file.as_uri())
            return status_of(page)

        for file in second, second.parents[1] / "index.html", desk.site / "index.html":
            assert "still runs. It was issued 10 minutes ago" in said(file, 20)
            assert "a newer one is overdue" in said(file, 46)
            assert "has expired. It ran until 2 March 2019, 12:10 UTC (15:10 local time)" in said(file, 1451)
        assert "replaced by a newer one" in said(first, 20)
        page.get_by_role("link", name="See the latest").click()
        assert page.url == second.as_uri()
        desk.poll(13, [*QUIET, LATER])
        assert "has been withdrawn" in said(first, 20) == said(second, 20)
        page.get_by_role("link", name="See the latest").click()
        assert "was deleted" in page.inner_text("#ended")


def test_the_feed_has_each_issue_and_withdrawal_with_outside_text_as_text(tmp_path, no_model):
    (tmp_path / "agency.toml").write_text('agency = "<b>A & B\\u0001</b>"\nmessage = "]]><i>Hold on</i>"')
    desk = Desk(tmp_path, template="agency.toml")
    for minutes in 3, 10:
        desk.poll(minutes, [*QUIET, replace(MAIN, place="<u>Here</u> &amp;")])
    earlier = etree.parse(desk.site / "feed.xml").xpath("//a:entry/a:id/text()", namespaces=ATOM)
    desk.poll(11, [*QUIET, LATER])
    feed = etree.parse(desk.site / "feed.xml")

    def found(path):
        return feed.xpath(path, namespaces=ATOM)

    assert found("//a:entry/a:updated/text()") == [f"2019-03-01T12:{minute:02}:00Z" for minute in (11, 10, 3)]
    assert found("//a:entry/a:title/text()")[0] == "M 6.5, <u>Here</u> &amp;: withdrawn"
    assert found("//a:author/a:name/text()") == ["<b>A & B </b>"]
    assert "]]><i>Hold on</i>" in found("//a:content/text()")[1]
    assert found("//a:entry/a:id/text()")[1:] == earlier
    assert len(set(found("//a:id/text()"))) == 4
    assert all((desk.site / link).exists() for link in found("//a:link/@href"))
    assert "<b>A" not in (desk.site / "index.html").read_text()
