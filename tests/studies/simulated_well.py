"""The bundled example of a stimulation. `python -m tests.studies.simulated_well` writes its two files."""

import numpy as np
import pandas as pd

import ensemble
from ensemble.bundled import DATA
from ensemble.catalog.local import NOWHERE, to_local

TRUTH = {
    "mu": 0.2, "branching_ratio": 0.25, "alpha": 0.9, "c": 5e-4, "p": 1.3, "d": 0.001, "gamma": 1.0, "rho": 1.2,
    "b_value": 1.3, "injection_productivity": 0.03, "injection_delay": 0.08, "injection_tail": 0.7,
    "injection_radius": 0.08, "diffusivity": 0.06, "background_memory": 800,
}  # fmt: skip
FLOW = pd.DataFrame(
    {
        "Time (min)": [0, 720, 1800, 2700, 2940, 4140, 5400, 7200, 7260],
        "Flow (L/s)": [10, 20, 30, 0, 35, 45, 55, 55, 0],
    }
)
ISSUED = 5760


def events():
    model = {"name": "etas", "location_error": 0.01, "wells": [{"longitude": 0, "latitude": 0}]}
    clock = {"start": 0, "end": ISSUED, "time_unit": "minutes"}
    made = ensemble.simulate(
        model, TRUTH, region=[-0.02, 0.02, -0.02, 0.02], min_magnitude=0.5, magnitude_step=0.01, injection=FLOW, **clock
    )
    east, north = to_local(made.longitude, made.latitude, NOWHERE)
    metres = {
        "X (m)": 1000 * east,
        "Y (m)": 1000 * north,
        "Z (m)": np.random.default_rng(1).normal(4000, 120, len(made)),
    }
    columns = {name: np.rint(each).astype(int) for name, each in metres.items()}
    return pd.DataFrame({"Time (min)": made.time.round(3), **columns, "Magnitude": made.magnitude})


if __name__ == "__main__":
    for name, table in ("events", events()), ("flow", FLOW):
        text = "# Simulated: this is no real well.\n" + table.to_csv(index=False, lineterminator="\n")
        (DATA / f"simulated-well-{name}.csv").write_text(text, encoding="utf-8")
