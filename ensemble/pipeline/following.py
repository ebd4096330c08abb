"""How a job's model meets each mainshock of a backtest."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

from ensemble.catalog.mainshocks import Mainshock, located_and_sized
from ensemble.catalog.observations import Gap, Observations, Timestamp
from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, PointProcess
from ensemble.errors import InputError
from ensemble.job.gaps import find_gaps
from ensemble.job.resolve import resolve_on
from ensemble.job.resolved import Resolved
from ensemble.job.tables import Job
from ensemble.stages.fitting import fit_in_memory
from ensemble.stages.mainshock_backtesting import Follower
from ensemble.stages.models import roles_of
from ensemble.stages.roles import Roles
from ensemble.streams import Stream


def follower_for(resolved: Resolved, fitted: FittedModel[ModelBase]) -> Follower:
    job, later = resolved.job, resolved.later
    start = resolved.observations.issue_time
    if job.model.is_of_one_sequence:
        assert later.whole is not None
        everywhere = replace(later, events=later.whole, region=None)
        found = find_gaps(later.whole, everywhere) if resolved.asked.catalog.gaps is None else []
        return EachSequence(later.whole, start, resolved.asked, later.magnitude_step, tuple(found))
    if not (job.model.is_point_process and fitted.model.has_places):
        raise InputError("backtest.mainshocks needs a model that simulates epicentres, such as aftershocks or etas.")
    return OneRegion(located_and_sized(later.events), start, cast(FittedModel[PointProcess], fitted), later)


@dataclass(frozen=True, eq=False)
class OneRegion(Follower):
    """A regional model keeps its fit."""

    fitted: FittedModel[PointProcess]
    observations: Observations

    def gaps(self) -> Sequence[Gap]:
        return self.observations.gaps

    def fitted_at(self, mainshock: Mainshock, end: Timestamp, stream: Stream) -> FittedModel[PointProcess]:
        return replace(self.fitted, model=self.fitted.model.advanced(self.observations.until(end), self.fitted.build))


@dataclass(frozen=True, eq=False)
class EachSequence(Follower):
    """A model of one sequence is fitted as its job would be, had it named that mainshock and that end."""

    job: Job
    step: float
    found_gaps: tuple[Gap, ...] = ()

    def gaps(self) -> Sequence[Gap]:
        return [*self.found_gaps, *(Gap(each.start, each.end) for each in self.job.catalog.gaps or ())]

    def model_at(self, mainshock: Mainshock, end: Timestamp) -> tuple[ModelBase, Roles]:
        keys = {"mainshock": None, "start": mainshock.time, "end": end, "magnitude_step": self.step}
        catalog = self.job.catalog.model_copy(update=keys | {"region": None})
        stages = dict.fromkeys(self.job.stages[1:])
        model = self.job.model.model_copy(update={"zone": None})
        job = self.job.model_copy(update={"catalog": catalog, "model": model} | stages)
        resolved = resolve_on(job, self.catalog)
        roles = roles_of(resolved.job.model, job.priors)
        return roles.build(resolved.observations), roles

    def fitted_at(self, mainshock: Mainshock, end: Timestamp, stream: Stream) -> FittedModel[PointProcess]:
        model, roles = self.model_at(mainshock, end)
        return cast(FittedModel[PointProcess], fit_in_memory(model, roles, self.job.fit, stream))

    def warnings(self) -> Iterator[str]:
        return roles_of(self.job.model, self.job.priors).fitter.leaks(self.start)
