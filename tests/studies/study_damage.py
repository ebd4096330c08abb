"""Damage: each file of a store of each model and release is deleted and cut in turn, and the store is read.

In stores of this version a byte of every fifth file is changed as well, and one job is continued after each harm.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from contextlib import chdir
from itertools import product
from pathlib import Path

import ensemble
from ensemble.bundled import ROOT
from ensemble.store.place import Place
from tests.benchmarks.harness import show
from tests.promises import archives, program
from tests.store.sweep import change, cut, delete, sweep, values_in

SECOND_RELEASE = "5445c39"


def written_by(commit, folder):
    """None stands for the working tree."""
    code, stores = folder / "code", folder / "stores"
    stores.mkdir(parents=True)
    if commit:
        code.mkdir()
        files = subprocess.check_output(["git", "archive", commit, "ensemble", "jobs", "data", "cluster"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", code], input=files, check=True)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (code, ROOT)))}
    command = [sys.executable, "-m", "tests.studies.stores_of_each_model"]
    subprocess.run(command, cwd=stores, env=environment, check=True)
    return {store.stem: store for store in sorted(stores.glob("*.zarr"))}


def of_the_first_release(folder):
    shutil.unpack_archive(ROOT / "tests/store/format-1.zip", folder / "format-1.zarr")
    stores = {name: archives.unpack(name, folder / name)[0] for name in (*program.JOBS, "blend")}
    return stores | {"format-1.zip": folder / "format-1.zarr"}


def continued(store, scratch):
    """Each file in turn, by one harm after the other."""
    outcomes, values, harms = Counter(), values_in(store), (delete, cut, change)
    for number, name in enumerate(sorted(Place(store).sizes())):
        copy = shutil.copytree(store, scratch / f"continued-{number}.zarr")
        harms[number % 3](copy / name)
        try:
            with chdir(store.parent):
                ensemble.run(program.JOBS["poisson"], copy, workers=1, progress=False)
            outcomes["right" if values_in(copy) == values else f"ANOTHER VALUE: continued after {name}"] += 1
        except ensemble.InputError as error:
            outcomes["error" if name in str(error) else f"UNNAMED: {name}: {error}"] += 1
        shutil.rmtree(copy)
    return outcomes


def report(label, outcomes):
    others = [each for each in outcomes if each not in ("right", "error")]
    show(label, f"{outcomes.total():,} reads", f"{outcomes['right']:,} right, {outcomes['error']:,} errors")
    print(*others, sep="\n", end="\n" if others else "", flush=True)
    return len(others)


def main():
    total, ways = Counter(), Counter()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        now = written_by(None, folder / "now")
        versions = {
            "this version": now,
            "0.2.0": written_by(SECOND_RELEASE, folder / "second"),
            "0.1.0": of_the_first_release(folder),
        }
        for version, stores in versions.items():
            for model, store in stores.items():
                names = sorted(Place(store).sizes())
                cases = [*product(names, (delete, cut)), *product(names[::5] if stores is now else (), [change])]
                outcomes, turns = sweep(store, Path(tempfile.mkdtemp(dir=folder)), cases, slow=True)
                report(f"{version}, {model}: {len(names)} files", outcomes)
                total, ways = total + outcomes, ways + turns
        report("this version, poisson: continued", outcomes := continued(now["poisson"], folder))
    for way, count in ways.most_common():
        show(way, f"{count:,} reads")
    assert not report("in all", total + outcomes)
