"""Writes a small store of each model into the working directory, with whichever version is first on the path."""

import warnings

import ensemble
from tests.promises import program

SEQUENCE = {
    "fit": {"chains": 2, "draws": 20},
    "forecast": {"horizons": ["1d", "7d"], "magnitudes": [5, 6], "catalogs": 100},
    "shaking": {"catalogs": 25},
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", ensemble.EnsembleWarning)
    program.write_inputs()
    program.command("example nepal .")
    jobs = program.JOBS | {
        "aftershocks": ensemble.load_job("nepal.toml", SEQUENCE),
        "reasenberg-jones": ensemble.load_job(
            "nepal.toml", SEQUENCE | {"model.name": "reasenberg-jones", "shaking": None}
        ),
    }
    for name, job in jobs.items():
        ensemble.run(job, f"{name}.zarr", workers=1, progress=False)
    rival = {"catalog": program.SOCAL, "model": {"name": "poisson"}, "forecast": program.FORECAST}
    ensemble.run(rival | {"fit": program.JOBS["poisson"]["fit"]}, "rival", workers=1, progress=False)
    program.command("blend poisson.zarr rival --by evidence -o blend.zarr")
