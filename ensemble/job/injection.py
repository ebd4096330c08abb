"""A job's flow: reading it, and checking it against the events."""

from dataclasses import replace

import numpy as np

from ensemble.catalog.injection import Injection
from ensemble.catalog.observations import Gap, Observations, isoformat
from ensemble.errors import InputError
from ensemble.io.flow import read_flow
from ensemble.job.tables import Job
from ensemble.stages.flows import check_covers


def flow_of(job: Job) -> Injection | None:
    table = job.catalog
    if table.injection is None:
        if table.hold_flow:
            raise InputError("catalog.hold_flow is set, but there is no flow. Set catalog.injection, or remove it.")
        return None
    if not job.model.takes_injection:
        raise InputError(f"catalog.injection: {job.model.name} has no term for the flow. Use etas or temporal-etas.")
    return replace(read_flow(table.injection, table), is_held=bool(table.hold_flow))


def with_flow(observations: Observations, injection: Injection | None) -> Observations:
    if injection is None:
        return observations
    if np.isnan(observations.min_magnitude):
        raise InputError("catalog.injection needs magnitudes. Name their column in [catalog.columns].")
    # By default the data end a second after their last event, which the flow need only reach.
    check_covers(injection, observations.end - observations.second, "the catalog does", "or set an earlier catalog.end")
    doubts = observations.doubts
    during = np.append(observations.start, injection.time[(injection.time > observations.start)])
    if not (injection.at(during[during < observations.end]) > 0).any():
        doubts += (
            f"Nothing is injected while the catalog runs: the flow's rows are from {isoformat(injection.time[0])} to "
            f"{isoformat(injection.time[-1])}. Its effect then rests on the priors. Check that both have one clock.",
        )
    return replace(observations, injection=injection, doubts=doubts)


def flow_explains(gap: Gap, injection: Injection | None) -> bool:
    """Whether a silence may be real: the wells were shut in, or their flow fell by half about then."""
    if injection is None:
        return False
    start, end = np.array(gap)
    since = start - (end - start)
    times = np.append(since, injection.time[(injection.time > since) & (injection.time < gap.end)])
    total = injection.at(times).clip(0).sum(axis=0)
    return bool(total.min() <= total.max() / 2)
