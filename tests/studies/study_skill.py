"""etas on the SCEDC_30 benchmark of EarthquakeNPP: what each feature adds to the score."""

from ensemble import load_job
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.scoring.score import score
from tests.benchmarks.harness import reference_file

STEPS = {
    "Ogata's form, uniform background": {"background": "uniform", "ruptures": False, "sequences": False},
    "+ smoothed background": {"ruptures": False, "sequences": False},
    "+ learned ruptures": {"sequences": False},
    "+ sequences (the default)": {},
    "+ incompleteness": {"incompleteness": True},
}


def benchmark_job(path, end, **tables):
    catalog = {"path": path, "min_magnitude": 3.0, "magnitude_step": 0.1, "region": [-122, -114, 32, 37]}
    return load_job({"catalog": catalog | {"history_start": "1981-01-01", "start": "1985-01-01", "end": end}} | tables)


def main():
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    print("  temporal, spatial and their sum: on 2005-2014, where choices are made; then on 2014-2020")
    for name, options in STEPS.items():
        figures = []
        for end, test in (("2005-01-01", "2014-01-01"), ("2014-01-01", "2020-01-01")):
            resolved = resolve(benchmark_job(path, end, model=options, score={"end": test}))
            mode = find_mode(resolved.job.model.build(resolved.observations, {}))
            scores = score(mode.density.model, [mode.values], resolved.later)
            figures += [scores["temporal"], scores["spatial"], scores["temporal"] + scores["spatial"]]
        print(f"  {name:<34}" + "".join(f"{float(each):9.3f}" for each in figures), flush=True)
