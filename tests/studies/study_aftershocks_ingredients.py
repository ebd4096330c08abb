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
from ensemble.inference import crank_nicolson
from ensemble.inference.laplace import laplace
from ensemble.inference.sampler import Sampler
from ensemble.models.aftershocks.covariates import NAMES, Covariates
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.parameters import DRIFT
from ensemble.models.aftershocks.posterior import Posterior
from ensemble.models.aftershocks.priors import NormalPrior, first_guesses
from ensemble.models.aftershocks.sequence_source import SequenceSource
from ensemble.pipeline.following import EachSequence
from ensemble.runtime.cluster import open_cluster
from ensemble.scoring.count_scores import count_scores
from ensemble.scoring.mainshock_record import resampled_mean
from ensemble.stages.mainshock_backtesting import issues_of
from ensemble.stages.models.learned_priors import read_priors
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


def variants(model, covariates, learned):
    """By the ingredient that each lacks."""
    events = model.events
    before = {name: getattr(events, name)[events.time <= 0] for name in ("time", "x", "y", "magnitude")}
    unseen = events._replace(**before, interior_gaps=np.array([[0.0, events.duration]]), recorded_until=events.duration)
    return {
        "nothing": model,
        "the sequence's own events": replace(model, events=unseen),
        "the regression and the correlations": replace(model, prior=first_guesses(4.5).prior(covariates)),
        "the tectonic regime": replace(model, prior=learned.prior(covariates._replace(regime="SZ-GENERIC"))),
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
        covariates, scores = Covariates.of(source, row, model.events.threshold, model.events.radius), {}
        for name, variant in variants(model, covariates, read_priors(job.model.learned).priors).items():
            stream = Stream(row, (lag,))
            posterior, rng = Posterior.of(variant.tables, variant.prior), stream.generator()
            drift = np.exp(DRIFT * (name != "drift") * rng.standard_normal(DRAWS))
            target = posterior.target()
            start = laplace(target, posterior.prior, rng)
            chain, _ = crank_nicolson.advance(target, Sampler(start, 0.7, 12), start.centre, DRAWS + 5, rng)
            values = zip(posterior.parameters_at(chain.positions[5:]), drift, strict=True)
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
        print(f"  without {name:<38}{tests.interval(resampled_mean(by_mainshock, loss))}")


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
