"""Coverage-guided fuzzing of the catalog readers: a sound catalog or an InputError, and never a hang.

Each family of readers runs in a process of its own, for FUZZ_SECONDS (600 by default). One family runs alone with
`python -m tests.studies.study_fuzzing FAMILY`. The inputs that fail are kept in a folder that the output names.
"""

import importlib.util
import io
import os
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import show
from tests.io import samples

FAMILIES = {
    "tables": (samples.TABLES, ("*.csv", "*.tsv")),
    "programs": (samples.PROGRAMS, ("hypo*", "*.isf", "*.out", "*.catalog")),
    "quakeml": (samples.QUAKEML, ()),
    "json": (samples.JSON, ("*.geojson",)),
    "workbooks": (samples.WORKBOOKS, ()),
    "chronologies": (samples.CHRONOLOGIES, ("paleo*",)),
}
SETTINGS = ({}, {}, {"time_zone": "America/Los_Angeles"}, {"date_order": "dmy"}, {"time_unit": "days"})
SHEET = "xl/worksheets/sheet1.xml"
HANG_SECONDS = 60
MAX_BYTES = 8192


def seeds(family):
    named, patterns = FAMILIES[family]
    found = [*named.values(), *(path.read_bytes() for each in patterns for path in samples.INPUTS.glob(each))]
    if family == "workbooks":
        found.append(zipfile.ZipFile(io.BytesIO(named["xlsx"])).read(SHEET))
    return [seed for seed in found if len(seed) <= MAX_BYTES]


def as_file(data):
    """A bare worksheet is packed into a workbook, since a changed byte in an archive only breaks its checksum."""
    if not data.startswith(b"<worksheet"):
        return data
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(samples.WORKBOOKS["xlsx"])) as model, zipfile.ZipFile(file, "w") as book:
        for name in model.namelist():
            book.writestr(name, data if name == SHEET else model.read(name))
    return file.getvalue()


def check(catalog):
    assert not np.isnan(catalog.time).any()
    assert np.all(catalog.time[1:] >= catalog.time[:-1])
    for values, limit in ((catalog.latitude, 90), (catalog.longitude, 180), (catalog.depth, 1000)):
        assert not np.any(np.abs(values) > limit)
    assert not np.any(np.abs(catalog.magnitude) > 10)


class Target:
    """Reads each input, and keeps one for each place in the code that fails, so that the search goes on."""

    def __init__(self, family, folder, seconds):
        self.family, self.folder, self.seconds = family, folder, seconds
        self.started, self.started_cpu = time.monotonic(), time.process_time()
        self.inputs, self.catalogs, self.slowest, self.failures = 0, 0, 0.0, set()

    def read(self, path):
        from ensemble.io.chronology import read_chronology
        from ensemble.io.read import read_catalog

        if self.family == "chronologies":
            return read_chronology(path, {"time_unit": "years"})
        return read_catalog(path, **SETTINGS[path.stat().st_size % len(SETTINGS)])

    def __call__(self, data):
        from ensemble.errors import InputError

        path = self.folder / "input"
        path.write_bytes(as_file(data))
        before = time.process_time()
        try:
            try:
                check(self.read(path))
                self.catalogs += 1
            except InputError as error:
                if not str(error).startswith(str(path)):
                    raise
        except Exception as error:
            self.keep(path, error)
        self.inputs += 1
        self.slowest = max(self.slowest, time.process_time() - before)
        if time.monotonic() - self.started > self.seconds:
            self.finish()

    def keep(self, path, error):
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if "site-packages" not in frame.filename]
        place = f"{type(error).__name__}-{Path(frames[-1].filename).stem}-{frames[-1].lineno}"
        if place not in self.failures:
            self.failures.add(place)
            print(f"  {path.rename(self.folder / place)}: {str(error)[:200]}", flush=True)

    def finish(self):
        wall, cpu = time.monotonic() - self.started, time.process_time() - self.started_cpu
        note = f"{self.inputs:,} inputs, {self.catalogs:,} read; {wall:.0f} s, {cpu:.0f} s of CPU"
        show(f"{self.family}: places that fail", len(self.failures), f"{note}; slowest {self.slowest:.2f} s")
        os._exit(1 if self.failures else 0)  # libFuzzer has no other way out.


def fuzz(family):
    import atheris

    with atheris.instrument_imports(include=["ensemble"]):
        importlib.import_module("ensemble.io.chronology")
    warnings.simplefilter("ignore")
    warnings.simplefilter("error", RuntimeWarning)
    folder = Path(tempfile.mkdtemp(prefix=f"fuzz-{family}-"))
    (corpus := folder / "corpus").mkdir()
    for number, seed in enumerate(seeds(family)):
        (corpus / str(number)).write_bytes(seed)
    options = [f"-timeout={HANG_SECONDS}", f"-max_len={MAX_BYTES}", f"-artifact_prefix={folder}/", "-verbosity=0"]
    target = Target(family, folder, float(os.environ.get("FUZZ_SECONDS", 600)))
    atheris.Setup([sys.argv[0], str(corpus), *options], target)
    atheris.Fuzz()


def main():
    if importlib.util.find_spec("atheris") is None:
        print("  not run: needs atheris; pip install atheris")
        return
    for family in FAMILIES:
        run = subprocess.run([sys.executable, "-m", __name__, family], stderr=subprocess.PIPE, text=True, check=False)
        if run.returncode:
            print(f"  {family}: FAILED\n{run.stderr[-1500:] if run.returncode != 1 else ''}", flush=True)


if __name__ == "__main__":
    fuzz(sys.argv[1])
