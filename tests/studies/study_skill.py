"""etas on the SCEDC_30 benchmark of EarthquakeNPP: what each feature adds to the score."""

from ensemble import load_job
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.scoring.score import score
from tests.benchmarks.harness import reference_file

ALL_RECORDED = {"incompleteness": False}
STEPS = {
    "Ogata's form, uniform background": ALL_RECORDED | {"background": "uniform", "ruptures": False, "sequences": False},
    "+ smoothed background": ALL_RECORDED | {"ruptures": False, "sequences": False},
    "+ learned ruptures": ALL_RECORDED | {"sequences": False},
    "+ sequences": ALL_RECORDED,
    "+ incompleteness (the default)": {},
}


def benchmark_job(path, end, threshold=3.0, **tables):
    catalog = {"path": path, "min_magnitude": threshold, "magnitude_step": 0.1, "region": [-122, -114, 32, 37]}
    return load_job({"catalog": catalog | {"history_start": "1981-01-01", "start": "1985-01-01", "end": end}} | tables)


def main():
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    print("  temporal, spatial and their sum: on 2005-2014, where choices are made; then on 2014-2020")
    rows = [(name, 3.0, options) for name, options in STEPS.items()]
    rows += [("from M 2.5, all taken as recorded", 2.5, ALL_RECORDED), ("from M 2.5, the default", 2.5, {})]
    for name, threshold, options in rows:
        figures = []
        for end, test in (("2005-01-01", "2014-01-01"), ("2014-01-01", "2020-01-01")):
            resolved = resolve(benchmark_job(path, end, threshold, model=options, score={"end": test}))
            mode = find_mode(resolved.job.model.build(resolved.observations, {}))
            scores = score(mode.density.model, [mode.values], resolved.later, 3.0)
            figures += [scores["temporal"], scores["spatial"], scores["temporal"] + scores["spatial"]]
        print(f"  {name:<34}" + "".join(f"{float(each):9.3f}" for each in figures), flush=True)
