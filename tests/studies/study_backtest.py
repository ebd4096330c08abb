"""etas: a forecast for each day of 2014-2019 on the SCEDC_30 benchmark, with the CSEP tests."""

import resource
import tempfile
import time
from pathlib import Path

import ensemble
from ensemble.report.wording import backtest_sentences
from ensemble.scoring.record import information_gains
from tests.benchmarks.harness import reference_file
from tests.studies.study_skill import benchmark_job


def cpu_with_workers():
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def main(folder=None):
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    backtests = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, tested in (("etas", 1000), ("poisson", 0)):
            backtest = {"end": "2020-01-01", "catalogs": 10_000 if tested else 2000, "csep_catalogs": tested}
            job = benchmark_job(path, "2014-01-01", model={"name": name}, backtest=backtest | {"magnitudes": [3, 5]})
            wall, cpu = time.perf_counter(), cpu_with_workers()
            result = ensemble.run(job, Path(folder or scratch, f"{name}.zarr"), workers=2)
            print(f"  {name}: {time.perf_counter() - wall:.0f} s, {cpu_with_workers() - cpu:.0f} CPU s, fit included")
            print(" ", *backtest_sentences(result.summary()), flush=True)
            backtests[name] = result["backtest"].load()
    print(" ", information_gains(backtests)["rows"][0])
