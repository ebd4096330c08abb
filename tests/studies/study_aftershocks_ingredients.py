"""aftershocks: what the log score of the world benchmark loses without each ingredient.

It takes every third forecast. Nothing is learned again, and the ensembles are small, so only the
differences mean something.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from ensemble.catalog.durations import days_in
from ensemble.catalog.mainshocks import Mainshock, between, days_after, later_by
from ensemble.forecast.blocks import GROUP, simulate_block
from ensemble.models.aftershocks.covariates import NAMES, History, Setting
from ensemble.models.aftershocks.kernels.posterior import parameter_rows
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.sampler import crank_nicolson_chain
from ensemble.models.aftershocks.learned import NormalPrior, first_guesses
from ensemble.models.aftershocks.parameters import DRIFT
from ensemble.models.aftershocks.sampling import laplace, posterior_for
from ensemble.models.aftershocks.sequence_source import SequenceSource
from ensemble.pipeline.following import EachSequence
from ensemble.runtime.cluster import open_cluster
from ensemble.scoring.count_scores import count_scores
from ensemble.scoring.mainshock_record import resampled_mean
from ensemble.stages.mainshock_backtesting import issues_of
from ensemble.stages.plans import make_plan
from ensemble.streams import Stream
from tests.studies import mainshock_tests as tests
from tests.studies.study_aftershocks import TEST

DRAWS = 40


def pinned(prior, name, value):
    mean, covariance, n = prior.mean.copy(), prior.covariance.copy(), NAMES.index(name)
    covariance[n] = covariance[:, n] = 0.0
    mean[n], covariance[n, n] = value, 1e-4
    return NormalPrior(mean, covariance)


def variants(model, learned, setting):
    """By the ingredient that each lacks."""
    events, time = model.events, model.focus.mainshock.time
    nowhere = replace(learned, past=learned.past.take(np.empty(0, int)))
    no_history = setting._replace(trust=History(0, 0, 0, 0))
    before = {name: getattr(events, name)[events.time <= 0] for name in ("time", "x", "y", "magnitude")}
    unseen = events._replace(**before, interior_gaps=np.array([[0.0, events.duration]]), last_news=events.duration)
    return {
        "nothing": model,
        "the sequence's own events": replace(model, events=unseen),
        "all learned terms of the prior": replace(model, prior=first_guesses(4.5).prior(setting, time)),
        "the fields of place and depth": replace(model, prior=nowhere.prior(setting, time)),
        "the file's history of the place": replace(model, prior=learned.prior(no_history, time)),
        "aftershocks of aftershocks": replace(model, prior=pinned(model.prior, "branching_odds", -12.0)),
        "missed events": replace(model, prior=pinned(model.prior, "blind_magnitude", 0.0)),
        "drift": model,
    }


def log_scores(follower, issues):
    catalog, job, source, rows = follower.catalog, follower.job, SequenceSource(follower.catalog), []
    for row, lag in issues:
        mainshock = Mainshock.at(catalog, row)
        issued = later_by(catalog, mainshock.time, days_in(job.backtest.mainshocks.lags[lag]))
        model, _ = follower.model_at(mainshock, issued)
        after = between(catalog, issued, later_by(catalog, issued, 30))
        after = after.take(model.focus.zone.contains(after.longitude, after.latitude) & (after.magnitude >= 5))
        observed = (days_after(after, issued)[:, None] < [1, 7, 30]).sum(axis=0)
        setting, scores = Setting.of(source, row, model.events.threshold, model.events.radius), {}
        for name, variant in variants(model, job.model.priors(), setting).items():
            stream = Stream(row, (lag,))
            posterior, rng = posterior_for(variant.tables, variant.prior), stream.generator()
            drift = np.exp(DRIFT * (name != "drift") * rng.standard_normal(DRAWS))
            start = laplace(posterior, rng)
            positions = (
                crank_nicolson_chain(posterior, start, start.centre, 0.7, DRAWS + 5, 12, False, rng)
                .positions[5:]
                .copy()
            )
            values = zip(parameter_rows(positions, variant.silence), drift, strict=True)
            draws = [Parameters(*each)._asdict() | {"drift": factor} for each, factor in values]
            plan = replace(make_plan(variant, draws, job.backtest.forecast(), stream), grid=None)
            counts = simulate_block(plan, 0).counts[:, :, 0]
            scores[name] = np.mean([count_scores(*each).log_score for each in zip(counts.T, observed, strict=True)])
        rows.append(scores)
    return rows


def study(cluster):
    job = tests.job_of({"name": "aftershocks", "learned": tests.unseen_priors(cluster)}, **TEST, catalogs=DRAWS * GROUP)
    follower = EachSequence(tests.world(), job.catalog.end, job, 0.1)
    issues = issues_of(follower, job.backtest)[::3]
    tasks = [(cluster.share(follower), issues[first : first + 40]) for first in range(0, len(issues), 40)]
    rows = [row for part in cluster.map(log_scores, tasks) for row in part]
    by_mainshock = xr.Dataset({"mainshock_time": ("forecast", [issue.row for issue in issues])})
    print(f"With everything: {np.mean([row['nothing'] for row in rows]):.3f}")
    for name in list(rows[0])[1:]:
        loss = np.array([row["nothing"] - row[name] for row in rows])
        print(f"  without {name:<34}{tests.interval(resampled_mean(by_mainshock, loss))}")


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
