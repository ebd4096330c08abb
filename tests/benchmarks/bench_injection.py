"""A fit and three pumping plans with default settings, for the first 5,000 events of a stimulation."""

import warnings

import ensemble
from tests.benchmarks.harness import cpu_seconds, reference_file, show

QUIET = {"workers": 1, "progress": False}
CASES = {"cooper-basin-2003": -0.4, "forge-2022-stage3": -1.3}


def main():
    if reference_file("stimulations") is None:
        return
    warnings.simplefilter("ignore", ensemble.EnsembleWarning)
    for name, threshold in CASES.items():
        events = ensemble.read_catalog(reference_file(f"stimulations/{name}-events.csv"))
        keys = {"injection": reference_file(f"stimulations/{name}-flow.csv"), "min_magnitude": threshold}
        fits = []

        def fit(count, events=events, keys=keys, fits=fits, **more):
            fits.append(ensemble.fit(events.take(slice(count)), **keys, **more, **QUIET))

        def plans(fits=fits, **more):
            fits[-1].forecast(traffic_light={"amber": 2, "red": 3}, **more, **QUIET)

        if name == next(iter(CASES)):
            fit(100, draws=50)
            plans(catalogs=50)
        fitting, planning = cpu_seconds(lambda: fit(5000), repeat=1), cpu_seconds(plans, repeat=1)
        show(name, f"{fitting + planning:.1f} s", f"the fit {fitting:.1f} s, the plans {planning:.1f} s")
