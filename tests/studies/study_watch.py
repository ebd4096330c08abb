"""A watch on a loopback service that plays Ridgecrest: against `ensemble aftershocks`, and killed twenty times."""

import json
import os
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from ensemble.watch.running import rehearse, watch
from tests.benchmarks.harness import show
from tests.watch import sites
from tests.watch.agency import SharedClock, at, ridgecrest, serving

START, END = at("2019-07-04T17:36"), at("2019-07-06T04:00")
KILLS = 20


def run(home, agency):
    keys = {"poll": "15min", "stale_after": "20min", "schedule": ["30min", "2h", "2d"]}
    watch(sites.watch_ridgecrest(home, agency, **keys), clock=agency.clock)


def lasting_files(site):
    """Bokeh numbers the parts of a report anew in each process."""
    return {name: data for name, data in sites.results_of(site).items() if "report" not in name}


def calm_run(home, agency):
    with suppress(KeyboardInterrupt):
        run(home, agency)
    for file in sorted(home.glob("site/*/series.json")):
        series = json.loads(file.read_text())
        show(
            f"M {series['mainshock']['magnitude']}, {len(list(file.parent.glob('*/issue.json')))} issues",
            series["status"],
        )
    statuses = [json.loads(file.read_text())["status"] for file in sorted(home.glob("site/*/series.json"))]
    assert statuses == ["taken over", "withdrawn", "active"]
    return sites.issues_in(home / "site")


def main():
    os.environ["no_proxy"] = "127.0.0.1"
    rehearse()
    with tempfile.TemporaryDirectory() as temporary, serving(ridgecrest(SharedClock(START, END))) as agency:
        folder, began = Path(os.environ.get("ENSEMBLE_WATCH_FOLDER", temporary)), time.monotonic()
        folder.mkdir(exist_ok=True)
        issues = calm_run(folder / "calm", agency)
        seconds = (time.monotonic() - began) / len(issues)
        for issue in issues:
            sites.check_catalog(issue, agency)
            sites.check_equals_the_command(issue, folder / "again")
        show("Issues with the service's catalog and the command's bytes", f"{len(issues)} of {len(issues)}")

        agency.clock.set(START)
        killed = folder / "killed/site"
        progress = sites.killed_again_and_again(lambda: run(killed.parent, agency), killed, KILLS, len(issues), seconds)
        assert lasting_files(killed) == lasting_files(folder / "calm/site")
        assert all((each / "report.html").read_text().rstrip().endswith("</html>") for each in sites.issues_in(killed))
        show("Kills, after which the site equals that of the calm run", len(progress), f"issues by then: {progress}")
