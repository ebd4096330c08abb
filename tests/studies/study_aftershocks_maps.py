"""aftershocks: its maps of the world benchmark, against those of etas under its default priors.

etas is at its posterior mode, on the same area with a year of history. That is slow, so it is issued only for every
seventh of the forecasts that had an event.
"""

from dataclasses import dataclass

import numpy as np

import ensemble
from ensemble.catalog.mainshocks import Mainshock, later_by
from ensemble.catalog.observations import select
from ensemble.catalog.region import Region
from ensemble.core.fitted import FittedModel
from ensemble.core.model import with_derived
from ensemble.inference.estimate import find_mode
from ensemble.models.etas import EtasOptions
from ensemble.pipeline.following import EachSequence
from ensemble.runtime.cluster import open_cluster
from ensemble.scoring.mainshock_record import resampled_mean
from ensemble.stages.mainshock_backtesting import issue_all, issues_of
from ensemble.stages.settings import sequence_cell
from ensemble.streams import Stream
from tests.studies import mainshock_tests as tests
from tests.studies.study_aftershocks import TEST, ours


@dataclass(frozen=True, eq=False)
class GenericEtas(EachSequence):
    def fitted_at(self, mainshock, end, stream):
        own = self.model_at(mainshock, end)[0].observations
        year = later_by(self.catalog, mainshock.time, -365)
        limits = {"min_magnitude": own.min_magnitude, "magnitude_step": 0.1, "history_start": year, "end": end}
        observations = select(self.catalog, region=Region.box(*own.region.bounds), **limits)
        options = EtasOptions(name="etas")
        mode = find_mode(options.build(observations, {}))
        model = mode.density.model
        return FittedModel(model, [with_derived(model, mode.values)], None, True, lambda each: options.build(each, {}))


def etas_gain(follower, issue):
    mainshock = Mainshock.at(follower.catalog, issue.row)
    area = follower.model_at(mainshock, later_by(follower.catalog, mainshock.time, 0.01))[0].observations.region
    settings = follower.job.backtest.model_copy(update={"cell": sequence_cell(area)})
    try:
        return float(issue_all(follower, settings, [issue], Stream(1))["spatial_gain"][0])
    except ensemble.InputError:
        return np.nan


def study(cluster):
    group = ours(cluster)
    job = tests.job_of({"name": "aftershocks", "learned": tests.unseen_priors(cluster)}, **TEST, catalogs=2000)
    follower = GenericEtas(tests.world(), job.catalog.end, job, 0.1)
    issues, events = issues_of(follower, job.backtest), group["observed"].values[:, -1, 0]
    chosen = np.flatnonzero(events)[::7]
    theirs = np.array(list(cluster.map(etas_gain, [(cluster.share(follower), issues[n]) for n in chosen])))
    print(f"{len(chosen)} forecasts with {events[chosen].sum():,} events; etas failed in {np.isnan(theirs).sum()}")
    chosen, theirs = chosen[np.isfinite(theirs)], theirs[np.isfinite(theirs)]
    group, mine = group.isel(forecast=chosen), group["spatial_gain"].values[chosen]
    for name, gain in (("aftershocks over uniform", mine), ("etas over uniform", theirs), ("over etas", mine - theirs)):
        print(f"  {name:<26}{tests.interval(resampled_mean(group, gain, events[chosen]))} per event")
    assert mine.sum() > max(0, theirs.sum())


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
