"""Times an installed lmizrahi/etas on its own example, with its example's settings. Run by bench_etas.py."""

import json
import sys
import time
from pathlib import Path

import numpy as np
from etas.inversion import ETASParameterCalculation
from etas.simulation import ETASSimulation

ring = np.array(json.loads(Path(sys.argv[2]).read_text())["coordinates"][0])
names = "log10_mu", "log10_k0", "a", "log10_c", "omega", "log10_tau", "log10_d", "gamma", "rho"
began = time.process_time()
fit = ETASParameterCalculation(
    {
        "fn_catalog": sys.argv[1],
        "auxiliary_start": "1971-01-01",
        "timewindow_start": "1981-01-01",
        "timewindow_end": "2007-01-01",
        "theta_0": dict(zip(names, (-5.8, -2.6, 1.8, -2.5, -0.02, 3.5, -0.85, 1.3, 0.66), strict=True)),
        "mc": 3.6,
        "delta_m": 0.1,
        "coppersmith_multiplier": 100,
        "shape_coords": ring[:, ::-1],
    }
)
fit.prepare()
fit.invert()
fitted = time.process_time()
simulation = ETASSimulation(fit)
simulation.prepare()
prepared = time.process_time()
list(simulation.simulate(30, 30))
print(json.dumps({"fit": fitted - began, "catalogs": 30 / (time.process_time() - prepared)}))
