"""Shared by the benchmarks. Each is a module `bench_NAME.py` with a `main()` that prints ratios."""

import importlib
import os
import sys
import time
import traceback
from pathlib import Path


def cpu_seconds(work, *, repeat=3):
    """The least CPU time of `repeat` calls. Compile or warm `work` first."""
    best = float("inf")
    for _ in range(repeat):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def show(label, figure, note=""):
    print(f"  {label:<62} {figure:>16}  {note}", flush=True)


def reference_file(name):
    """A file of the reference data, or None after saying what is missing."""
    if folder := os.environ.get("ENSEMBLE_REFERENCE_DATA"):
        return Path(folder, "reference", name).resolve()
    print(f"  not run: needs {name}; set ENSEMBLE_REFERENCE_DATA")
    return None


def run_modules(beside, prefix):
    """Run the `main` of the modules named on the command line, or of all. One that fails does not stop the others."""
    folder, failed = Path(beside).parent, []
    for name in sys.argv[1:] or sorted(path.stem.removeprefix(prefix) for path in folder.glob(f"{prefix}*.py")):
        module = importlib.import_module(f"tests.{folder.name}.{prefix}{name}")
        print(f"\n{module.__doc__.splitlines()[0]}", flush=True)
        try:
            module.main()
        except Exception:
            traceback.print_exc()
            failed.append(name)
    if failed:
        sys.exit(f"\nFAILED: {', '.join(failed)}")
