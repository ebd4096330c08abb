"""A watch replayed on the world's M ≥ 6.5 of 2019, each for its first week: its scores, its memory and its speed.

The schedule is the USGS's, unless ENSEMBLE_WATCH_SCHEDULE gives another, such as "1h 1d 3d 7d". To keep the site, name
a folder in ENSEMBLE_WATCH_FOLDER.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

from ensemble.bundled import DATA
from ensemble.catalog.durations import days_in
from ensemble.watch.settings import USGS_SCHEDULE
from tests.benchmarks.harness import show

WORLD = DATA / "world-usgs.csv.xz"
SETTINGS = """
source = {source}
folder = "site"
trigger_magnitude = 6.5
schedule = {schedule}
thin_after = "30d"

[set]
shaking = false
forecast.horizons = ["1d", "7d"]
forecast.catalogs = 1000
forecast.keep_catalogs = 0
"""


def replay(folder):
    """The resident MB and the CPU seconds of the watcher, after each issue."""
    first_week = [each for each in USGS_SCHEDULE if days_in(each) <= 7]
    schedule = os.environ.get("ENSEMBLE_WATCH_SCHEDULE", "").split() or first_week
    file = folder / "world.toml"
    file.write_text(SETTINGS.format(source=json.dumps(str(WORLD)), schedule=json.dumps(schedule)))
    command = [sys.executable, "-m", "ensemble", "watch", file, "--replay", "2019-01-01", "2020-01-01"]
    samples = []
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process, open(folder / "log", "w", 1) as log:
        watcher = psutil.Process(process.pid)
        for line in process.stderr:
            if re.search(r": issued \d", line):
                samples.append((watcher.memory_info().rss / 1e6, sum(watcher.cpu_times()[:2])))
                line = f"{line.rstrip()} [{samples[-1][0]:.0f} MB, {samples[-1][1]:.1f} CPU s]\n"
            log.write(line)
    assert process.returncode == 0, (folder / "log").read_text()[-3000:]
    return np.array(samples).T


def recount(site):
    """Each expired forecast's outcome and score, with the outcome counted again from the file, in pandas."""
    events = pd.read_csv(WORLD)
    events["time"] = pd.to_datetime(events["time"], format="ISO8601")
    events = events[events["time"] >= "2018-12-01"]
    east, north = np.radians(events["longitude"]), np.radians(events["latitude"])
    rows = []
    for file in sorted(site.glob("*/*/issue.json")):
        issue, scores = (
            json.loads(file.read_text()),
            json.loads((file.parents[1] / "series.json").read_text())["scores"],
        )
        x, y = np.radians(issue["target"]["zone"][:2])
        km = 6371.0 * np.arccos((np.sin(y) * np.sin(north) + np.cos(y) * np.cos(north) * np.cos(east - x)).clip(-1, 1))
        least = issue["target"]["magnitude"] - issue["target"]["magnitude_step"] / 2 - 1e-9
        counted = (km <= issue["target"]["zone"][2]) & (events["mag"] >= least)
        for outlook in issue["outlooks"]:
            if outlook["expires"] < "2020":
                score = scores[file.parent.name][outlook["horizon"]]
                during = (events["time"] >= issue["time"]) & (events["time"] < outlook["expires"])
                assert score["observed"] == (counted & during).sum(), file
                rows.append(
                    (score["model"]["log_score"], score["baseline"]["log_score"], score["model"]["in_95_range"])
                )
    triggers = events[(events["mag"] >= 6.5) & (events["time"] >= "2019")]["time"]
    known = pd.to_datetime(
        [t for file in site.glob("*/*/issue.json") for t in json.loads(file.read_text())["triggers"]]
    )
    assert triggers.isin(known).all()
    return len(triggers), np.array(rows)


def main():
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(os.environ.get("ENSEMBLE_WATCH_FOLDER", temporary))
        folder.mkdir(exist_ok=True)
        megabytes, seconds = replay(folder)
        triggers, scores = recount(folder / "site")
        sequences = len(list(folder.glob("site/*/series.json")))
        show("Triggers; sequences; issues", f"{triggers}; {sequences}; {len(seconds)}")
        show("Expired forecasts, all scored and counted again", len(scores))
        show("Log score; that of reasenberg-jones", "{:.3f}; {:.3f}".format(*scores.mean(axis=0)))
        show("Outcomes in the 95% range", f"{scores[:, 2].mean():.1%}")
        quarters = [np.median(each) for each in np.array_split(megabytes, 4)]
        show("Resident MB, the median of each quarter of the issues", " ".join(f"{each:.0f}" for each in quarters))
        show(
            "CPU seconds from one issue to the next: median; most",
            "{:.1f}; {:.1f}".format(*np.quantile(np.diff(seconds), [0.5, 1])),
        )
        assert f"{len(scores):,} forecasts" in (folder / "site/index.html").read_text()
        assert quarters[-1] < 1.05 * quarters[1]
