"""A watched file is cut at 200 random bytes, and stays so for five polls. No model runs."""

import contextlib
import io
import itertools
import random
import tempfile
from pathlib import Path
from unittest import mock

from ensemble.watch.watcher import Watcher
from tests.benchmarks.harness import show
from tests.watch.cuts import COLUMNS, StallingWriter
from tests.watch.sites import without_a_model

CUTS, POLLS = 200, range(5)


def count(newest_first, is_running, stays_open):
    """The cuts that something was published from, and those after which the whole file was not issued from."""
    rng, misled, missed = random.Random(28), [], 0
    for columns in COLUMNS.values():
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            writer = StallingWriter(Path(folder), columns, newest_first=newest_first, is_running=is_running)
            for cut in rng.sample(range(len(writer.whole)), CUTS // len(COLUMNS)):
                is_misled, has_recovered = writer.trial(cut, stays_open=stays_open, polls=POLLS)
                missed += not has_recovered
                if is_misled:
                    misled.append(writer.whole[:cut][-30:])
    return misled, missed


def main():
    for stays_open, is_running, newest_first in itertools.product((False, True), (True, False), (False, True)):
        with mock.patch.object(Watcher, "_make", without_a_model):
            misled, missed = count(newest_first, is_running, stays_open)
        case = (
            "Newest first" if newest_first else "Oldest first",
            "a running watch" if is_running else "a new watch",
            "a stalled writer" if stays_open else "a writer that has died",
        )
        show(", ".join(case), f"{len(misled)} of {CUTS} published", f"{missed} not put right; they ended {misled}")
        assert not missed
        # Only these can equal a whole file, with neither a writer nor an earlier version to say otherwise.
        assert not misled or not (stays_open or is_running)
