"""`python -m tests.watch.released` has a release run a watch, and packs the folder that it leaves.

The watch has made two issues, failed at a third, and then lost its source. The reports are left out for their size.
"""

import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "5445c39"
ROOT = Path(__file__).parents[2]
ARCHIVE = Path(__file__).with_name(f"folder-{RELEASE}.tar.xz")
HOME = Path("/tmp/agency")
"""The folder of WATCH.toml, which the release wrote into its state."""

SETTINGS = """
source = "events.csv"
folder = "site"
trigger_magnitude = 6.0
schedule = ["10min", "30min", "7d"]

[set]
forecast.horizons = ["1d"]
forecast.catalogs = 100
forecast.cell = 0.2
fit.draws = 100
shaking.sites = "confidential/plants.csv"
"""
PROGRAM = """
import os
from pathlib import Path
import numpy as np
from ensemble.bundled import DATA
from ensemble.watch.clocks import SimulatedClock
from ensemble.watch.running import watch

def poll(time):
    header, *rows = (DATA / "socal-usgs.csv").read_text().splitlines(keepends=True)
    Path("events.csv").write_text("".join([header, *(row for row in rows if "2018" < row < time)]))
    os.utime("events.csv", (int(np.datetime64(time, "s").astype(int)),) * 2)
    return watch(Path("watch.toml"), once=True, clock=SimulatedClock(np.datetime64(time)))

assert poll("2019-07-04T17:36") and poll("2019-07-04T17:45")
sites = Path("confidential/plants.csv").read_text()
Path("confidential/plants.csv").write_text("name,longitude,latitude\\nSecret plant,-117.6,secret\\n")
assert not poll("2019-07-04T18:05")
Path("confidential/plants.csv").write_text(sites)
os.rename("events.csv", "away")
assert not watch(Path("watch.toml"), once=True, clock=SimulatedClock(np.datetime64("2019-07-04T18:06")))
os.rename("away", "events.csv")
"""


def main():
    (HOME / "confidential").mkdir(parents=True)
    (HOME / "confidential/plants.csv").write_text("name,longitude,latitude\nRidgecrest,-117.67,35.62\n")
    (HOME / "watch.toml").write_text(SETTINGS)
    with tempfile.TemporaryDirectory() as release:
        files = subprocess.check_output(["git", "archive", RELEASE, "ensemble", "jobs", "data"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", release], input=files, check=True)
        subprocess.run([sys.executable, "-c", PROGRAM], cwd=HOME, env=os.environ | {"PYTHONPATH": release}, check=True)
    with tarfile.open(ARCHIVE, "w:xz") as archive:
        archive.add(HOME, ".", filter=lambda file: None if file.name.endswith("report.html") else file)
    shutil.rmtree(HOME)


if __name__ == "__main__":
    main()
