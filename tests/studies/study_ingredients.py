"""What etas gains from depth, from events around the region, and from those that one threshold would leave out."""

import ensemble
from ensemble.bundled import ROOT
from ensemble.inference.estimate import find_mode
from ensemble.job.resolve import resolve
from ensemble.scoring.score import score
from tests.benchmarks.harness import reference_file

WORLD = {
    "Chile": [-78, -64, -45, -17],
    "Tonga": [175, -170, -30, -14],
    "Japan": [128, 147, 30, 46],
    "Sunda": [94, 120, -12, 8],
    "Alaska": [-180, -145, 50, 64],
    "Greece": [19, 30, 34, 42],
}
WITHOUT = "depth", "surroundings", "incompleteness"


def per_event(events, catalog, end, model, magnitude=None):
    """The score, and the threshold that was chosen."""
    resolved = resolve(ensemble.load_job({"catalog": catalog, "model": model, "score": {"end": end}}), events)
    mode = find_mode(resolved.job.model.build(resolved.observations, {}))
    scores = score(mode.density.model, [mode.values], resolved.later, magnitude)
    return float(scores["temporal"] + scores["spatial"]), resolved.observations.min_magnitude


def main():
    world = ensemble.read_catalog(ROOT / "data/world-usgs.csv.xz")
    cases = {name: (world, {"region": box, "end": "2010-01-01"}, "2020-01-01", 5.5) for name, box in WORLD.items()}
    if (japan := reference_file("japan-jma.csv")) is not None:
        cases["The JMA's catalog"] = ensemble.read_catalog(japan), {"end": "1995-01-01"}, "2007-12-01", 5.5
        california = ensemble.read_catalog(reference_file("csep-california/comcat-1932-2018.csv.xz"))
        cases["California"] = california, {"end": "2010-01-01", "region": [-125, -114, 32, 42]}, "2018-12-01", 4.0
    print(f"  the gain for each large event from {', '.join(WITHOUT)}; and the thresholds with and without the last")
    for name, (events, catalog, end, magnitude) in cases.items():
        full, threshold = per_event(events, catalog, end, {}, magnitude)
        others = [per_event(events, catalog, end, {key: False}, magnitude) for key in WITHOUT]
        gains = "".join(f"{full - each:9.3f}" for each, _ in others)
        print(f"  {name:<20}{gains}   M {threshold:g} and {others[-1][1]:g}", flush=True)
