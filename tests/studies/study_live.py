"""`ensemble forecast`'s own choices on 400 live windows: do the fits converge, how fast, and do the ranges hold?"""

import resource
import time
import warnings
from typing import NamedTuple

import numpy as np

from ensemble import InputError
from ensemble.catalog.gaps import impossible_silences
from ensemble.pipeline.result import in_memory
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from ensemble.scoring.count_scores import count_scores, coverage
from tests.benchmarks.harness import reference_file
from tests.studies import live_windows

CATALOGS = 2000
FIRST_WINDOW = 3000  # no choice was made on these
DAYS = 1, 7
SIZES = (1, 1), (2, 19), (20, 199), (200, 1999), (2000, 15_000)


class Outcome(NamedTuple):
    number: int
    name: str
    events: int = 0
    seconds: float = 0.0
    """Of CPU time, for the fit."""
    converged: bool = False
    message: str = ""
    capped: int = 0
    gaps: int = 0
    removed: int = 0
    """The events that a stopped file lacks."""
    below: tuple[float, ...] = ()
    up_to: tuple[float, ...] = ()
    """For the next day and week, the probabilities of a smaller count than came, and of one that is no larger."""
    week_ratio: float = 0.0
    """The top of the week's range over its median, both plus 1."""
    divergences: int = 0
    likelihood_error: float = 0.0
    megabytes: int = 0


def attempt(number, files, most_events=15_000):
    window = live_windows.window(number, files, most_events)
    settings = {
        "forecast.horizons": [f"{days}d" for days in DAYS],
        "forecast.catalogs": CATALOGS,
        "forecast.keep_catalogs": 0,
    }
    seconds = []

    def run(path):
        for stages in (["fit"], None):
            start = time.process_time()
            run_stages(resolved, path, Cluster(), stages=stages)
            seconds.append(time.process_time() - start)

    try:
        resolved = window.resolved(**settings)
        with warnings.catch_warnings(action="error", category=RuntimeWarning):
            result = in_memory(run)
            summary = result.summary()
    except InputError as error:
        return Outcome(number, window.name, message=str(error))
    observations, later = resolved.observations, window.later
    least = float(result["forecast"]["magnitude"][0])  # from which the catalog is now complete
    large = later.magnitude >= least - observations.magnitude_step / 2 - 1e-9
    time_after = (later.time - window.end)[large & observations.region.contains(later.longitude, later.latitude)]
    counts = result["forecast"]["count"].sel(magnitude=least).to_numpy()
    scores = [count_scores(counts[:, n], (time_after < days * live_windows.DAY).sum()) for n, days in enumerate(DAYS)]
    _, week = [row for row in summary["forecast"]["rows"] if row["magnitude"] == least]
    failed = [name for name, each in summary["parameters"].items() if not each.get("converged", True)]
    return Outcome(
        number,
        window.name,
        events=observations.targets,
        seconds=round(seconds[0], 1),
        converged=not failed,
        message=" ".join(each for each in summary["warnings"] if "CONVERGED" in each),
        capped=summary["forecast"]["capped_catalogs"],
        gaps=len(observations.gaps),
        removed=window.removed,
        below=tuple(each.below for each in scores),
        up_to=tuple(each.up_to for each in scores),
        week_ratio=round((week["count_upper"] + 1) / (week["count_median"] + 1), 1),
        divergences=summary["fit"]["divergences"],
        likelihood_error=round(summary["fit"].get("likelihood_error", 0.0), 2),
        megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    )


def describe(outcomes):
    def column(name):
        return np.array([getattr(each, name) for each in outcomes])

    print(f"  {len(outcomes)} windows of {column('events').min():,} to {column('events').max():,} fitted events")
    print(f"  converged {column('converged').sum()}; with a gap {(column('gaps') > 0).sum()}")
    print(f"  CPU s for a fit: median {np.median(column('seconds')):.1f}, most {column('seconds').max():.1f}")
    print(f"  memory at most {column('megabytes').max():,} MB; most capped {column('capped').max()} of {CATALOGS:,}")
    print(f"  the week's range over its median: at most {column('week_ratio').max()}")
    for fewest, most in [(1, 15_000), *SIZES]:
        chosen = [each for each in outcomes if fewest <= each.events <= most]
        below, up_to = (
            np.reshape([getattr(each, name) for each in chosen], (-1, len(DAYS))) for name in ("below", "up_to")
        )
        held = [coverage(below, up_to, level).mean(axis=0).round(3) for level in (0.95, 0.5)]
        print(f"  {len(chosen)} with {fewest} to {most:,} events, by horizon: 95% range {held[0]}, 50% {held[1]}")
    print(f"  with divergences {(column('divergences') > 0).sum()}, at most {column('divergences').max()}")
    print(f"  likelihood error at most {column('likelihood_error').max()}")
    print(f"  events that the stopped files lack: {sorted(each.removed for each in outcomes if each.removed)}")


def stops(files, cuts=300):
    """Real catalogs cut at random events, and issued just before the next event, or once so many have gone missing."""
    rng = np.random.default_rng(0)
    for missing in (0, 10, 20, 50, 100):
        noticed = []
        for catalog in map(live_windows.source, files):
            days = (catalog.time - catalog.time[0]) / live_windows.DAY
            for last in rng.integers(len(days) - missing - 1, size=cuts * (1 if missing else 5)):
                known = days[max(0, last - 2048) : last + 1]
                found = impossible_silences(known, days[last + missing + 1])
                noticed.append(bool(found) and found[-1][0] == len(known) - 1)
        print(f"  a stop is reported in {sum(noticed):,} of {len(noticed):,} files that lack {missing} events")


def assert_sound(outcomes):
    assert np.mean([each.converged for each in outcomes]) >= 0.99
    assert all(each.converged or each.message for each in outcomes)
    assert max(each.capped for each in outcomes) <= CATALOGS / 1000


def main(windows=400):
    if (path := reference_file("scsn-1932-2019.csv.gz")) is None:
        return
    files = live_windows.sources(path.parent)
    attempt(0, files, most_events=300)  # this only compiles
    outcomes = []
    for number in range(FIRST_WINDOW, FIRST_WINDOW + windows):
        outcomes.append(attempt(number, files))
        print(" ", outcomes[-1], flush=True)
    describe(outcomes)
    stops(files)
    assert_sound(outcomes)
