"""Each bundled job as a whole process on two workers: imports, cluster, run and report."""

import resource
import subprocess
import sys
import tempfile
import time

from ensemble.bundled import ROOT, examples
from tests.benchmarks.harness import show

LONG = "socal-hierarchical-1932", "socal-hierarchical-1971"
NOTHING = "corinth-poisson", "--set=fit.method=mle", "--set=fit.evidence=false", "--set=forecast="
SHORT = "--set=fit.draws=20", "--set=forecast.catalogs=100"


def timed(name, *options):
    """Wall and CPU seconds."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ensemble", "run", ROOT / f"jobs/{name}.toml", "--workers=2", *options]
        wall, cpu = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        return time.perf_counter() - wall, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - cpu


def main():
    least = min(timed(*NOTHING) for _ in range(2))
    show("a job with nothing to compute", f"{least[0]:.1f} s", f"{least[1]:.1f} CPU s")
    for name in examples():
        if name not in LONG:
            timed(name, *SHORT)  # compiles
            wall, cpu = timed(name)
            show(f"{name} / that", f"{wall / least[0]:.1f}x", f"{wall:.0f} s, {cpu:.0f} CPU s")
