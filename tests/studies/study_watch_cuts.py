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


def trials(newest_first, is_running):
    """For each cut that misleads if its writer has died: its end, and whether it does so if the writer is there."""
    rng = random.Random(28)
    for columns in COLUMNS.values():
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            writer = StallingWriter(Path(folder), columns, newest_first=newest_first, is_running=is_running)
            for cut in rng.sample(range(len(writer.whole)), CUTS // len(COLUMNS)):
                is_misled, has_recovered = writer.trial(cut, stays_open=False, polls=POLLS)
                assert has_recovered, cut
                if is_misled:
                    yield writer.whole[:cut][-30:], writer.trial(cut, stays_open=True, polls=POLLS)[0]


def main():
    for is_running, newest_first in itertools.product((True, False), (False, True)):
        with mock.patch.object(Watcher, "_make", without_a_model):
            misled = list(trials(newest_first, is_running))
        case = f"{'Newest' if newest_first else 'Oldest'} first, a {'running' if is_running else 'new'} watch"
        show(f"{case}: published, if the writer has died", f"{len(misled)} of {CUTS}", f"{[end for end, _ in misled]}")
        show("Of those, if it has stalled with the file open", sum(is_still for _, is_still in misled))
        assert not any(is_still for _, is_still in misled)
        # A new watch has no earlier version to tell a whole file by.
        assert not (is_running and misled)
