"""renewal: OSIR on the paper's example, beside the `particles` package.

ENSEMBLE_PEER_PARTICLES names the Python of an environment that has particles 0.4.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.filters import assimilate
from tests.benchmarks.harness import cpu_seconds, show
from tests.benchmarks.machine import floor
from tests.studies.werner_2011.replicas import MU, SIGMA, simulate_record

EVENTS, PARTICLES = 200, 10_000


def timed(distribution, record, repeat):
    def work():
        return assimilate(distribution, record, PARTICLES, np.random.default_rng(2), "osir").log_likelihood(
            distribution, None
        )

    assimilate(distribution, record, 10, np.random.default_rng(2), "osir")
    return cpu_seconds(work, repeat=repeat), work()


def main():
    record = simulate_record(EVENTS, np.random.default_rng(1))[1]
    for name, family in FAMILIES.items():
        distribution, part = family.make(*family.guess(2.74, SIGMA)), record.part(slice(41))
        parts = part, part._replace(gaussian=True, spread=part.spread / 2)
        speeds = [f"{40 * PARTICLES / timed(distribution, each, 2)[0] / 1e6:.1f}" for each in parts]
        show(f"{name}: million particle steps per CPU s; uniform, Gaussian", ", ".join(speeds))
    ours, log_likelihood = timed(FAMILIES["lognormal"].make(MU, SIGMA), record, 5)
    steps = EVENTS * PARTICLES
    least = floor(uniforms=steps, exps=steps, logs=steps)
    show("our time / the machine's uniform, exp and log a particle step", f"{ours / least:.1f}x")
    if not (python := os.environ.get("ENSEMBLE_PEER_PARTICLES")):
        print("  peer not run: set ENSEMBLE_PEER_PARTICLES")
        return
    command, dates = [python, Path(__file__).with_name("peer_renewal.py")], json.dumps(record.dates[1:].tolist())
    output = subprocess.run(command, input=dates, capture_output=True, text=True, check=True).stdout
    for name, (seconds, theirs) in json.loads(output.splitlines()[-1]).items():
        assert abs(theirs - log_likelihood) < 1, "the two do not solve the same problem"
        show(f"peer's {name} / ours, CPU", f"{seconds / ours:.1f}x", f"log L {theirs:.2f} and {log_likelihood:.2f}")
