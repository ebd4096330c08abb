"""From a trigger's arrival in a watched file to its page, in a watcher that is running, with the default job."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from ensemble.bundled import DATA
from ensemble.watch.clocks import MINUTE, SimulatedClock
from ensemble.watch.running import rehearse, watch
from tests.benchmarks.harness import show

TRIGGERS = [
    ("Ridgecrest, M 6.4, from M 3.5", "socal-usgs.csv", "2019-07-04T17:33:49"),
    ("Ridgecrest, M 7.1, from M 3.5", "socal-usgs.csv", "2019-07-06T03:19:53"),
    ("Mindanao, M 6.8, from M 4.5", "world-usgs.csv.xz", "2019-12-15T06:11:51"),
    ("Molucca Sea, M 7.1, from M 4.5", "world-usgs.csv.xz", "2019-11-14T16:17:40"),
    ("Peru, M 8.0, from M 4.5", "world-usgs.csv.xz", "2019-05-26T07:41:15"),
]


def seconds_to_the_page(folder, name, origin):
    """CPU and wall seconds. They include reading the whole file."""
    now = np.datetime64(origin, "us") + 2 * MINUTE
    events = pd.read_csv(DATA / name, dtype=str)
    events[events["time"] < str(now)].to_csv(folder / "events.csv", index=False)
    os.utime(folder / "events.csv", (int(now.astype("datetime64[s]").astype(int)),) * 2)
    (folder / "watch.toml").write_text(
        'source = "events.csv"\nfolder = "site"\ntrigger_magnitude = 6.4\nschedule = ["10min"]'
    )
    cpu, wall = time.process_time(), time.monotonic()
    assert watch(folder / "watch.toml", once=True, clock=SimulatedClock(now))
    spent = time.process_time() - cpu, time.monotonic() - wall
    assert len(list(folder.glob("site/*/*/report.html"))) == 1
    return spent


def main():
    rehearse()
    for label, name, origin in TRIGGERS:
        with tempfile.TemporaryDirectory() as folder:
            cpu, wall = seconds_to_the_page(Path(folder), name, origin)
            size = sum(file.stat().st_size for file in Path(folder).glob("site/2*/**/*")) / 1e6
        show(label, f"{cpu:.1f} CPU s", f"{wall:.1f} s on the clock; {size:.0f} MB")
