"""The default forecast, ten minutes into each of the SCSN's 69 bursts of small earthquakes from 2005 to 2018."""

import numpy as np

import ensemble
from ensemble.scoring.count_scores import count_scores, coverage
from tests.benchmarks.harness import reference_file
from tests.studies.bursts import MAGNITUDE, bursts

DAYS = 1, 7
QUIET = {"workers": 1, "progress": False}
LAST_CHOSEN_ON = np.datetime64("2012-01-01")


def scores_of(burst):
    """Of the counts that the network would record, as in a backtest; and of all events, as a forecast states them."""
    fit = ensemble.fit(burst.known, region=burst.region, min_magnitude=MAGNITUDE, end=burst.issued, **QUIET)
    fitted, rng, counts = fit._stored_fit.fitted, np.random.default_rng(0), []
    for batch in fitted.model.simulate([(each, 5) for each in fitted.draws[::8]], DAYS[-1], 100_000, rng):
        catalog, is_seen = np.repeat(np.arange(len(batch.sizes)), batch.sizes), fitted.model.recorded(batch, rng)
        within = np.array([batch.time < days for days in DAYS])
        kinds = within & is_seen, within
        counts.append([[np.bincount(catalog[each], minlength=len(batch.sizes)) for each in kind] for kind in kinds])
    happened = [burst.count_within(days) for days in DAYS]
    return [list(map(count_scores, kind, happened)) for kind in np.concatenate(counts, axis=2)]


def describe(name, scores):
    log_score, crps, below, up_to = np.reshape(scores, (-1, 4)).T
    held = [coverage(below, up_to, level).mean() for level in (0.95, 0.5)]
    print(f"  {name}, {len(scores)} bursts: log score {log_score.mean():.2f}, CRPS {crps.mean():.3f}, ", end="")
    print("{:.1%} in the 95% range, {:.1%} in the 50% range".format(*held))


def main():
    if (path := reference_file("scsn-small-2003-2018.csv.xz")) is None:
        return
    cases = bursts(path)
    scores = np.array([scores_of(each) for each in cases])
    early = np.array([each.issued < LAST_CHOSEN_ON for each in cases])
    describe("2005-2011", scores[early, 0])
    describe("2012-2018", scores[~early, 0])
    describe("All", scores[:, 0])
    describe("All, with the events that would be missed", scores[:, 1])
