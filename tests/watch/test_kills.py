"""SIGKILL at random moments. tests/studies/study_watch.py does the same with every forecast real."""

import os
import signal
import time

import pytest

from ensemble.watch.interrupts import insistent_interrupts
from ensemble.watch.running import watch
from tests.watch import sites
from tests.watch.agency import SharedClock, at

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")]


def test_twenty_kills_lose_no_issue_repeat_none_and_leave_no_half_page(agency, no_model, tmp_path):
    def run(name):
        watch(
            sites.watch_ridgecrest(tmp_path / name, agency, poll="2h", schedule=["10min", "1h", "6h", "2d"]),
            clock=agency.clock,
        )

    agency.clock, began = SharedClock(at("2019-07-04T17:36"), at("2019-07-06T10:00")), time.monotonic()
    with pytest.raises(KeyboardInterrupt):
        run("calm")
    calm, killed = tmp_path / "calm/site", tmp_path / "killed/site"
    issues = len(sites.issues_in(calm))
    assert issues >= 7
    agency.clock.set(at("2019-07-04T17:36"))
    progress = sites.killed_again_and_again(
        lambda: run("killed"), killed, 20, issues, (time.monotonic() - began) / issues
    )
    assert len(set(progress)) >= 3
    assert sites.results_of(killed) == sites.results_of(calm)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_request_to_stop_is_not_lost_in_a_finaliser():
    class Plot:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    def work():
        with insistent_interrupts():
            Plot()
            for _ in range(300):
                time.sleep(0.1)

    with pytest.raises(KeyboardInterrupt):
        work()
