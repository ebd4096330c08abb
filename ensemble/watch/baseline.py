"""The forecast of `reasenberg-jones` that an issue is compared with. It needs only counts, so it makes no store."""

from dataclasses import replace
from typing import cast

import numpy as np

from ensemble.core.model import PointProcess
from ensemble.forecast.blocks import simulate_block
from ensemble.forecast.distributions import CountDistribution
from ensemble.job.load import load_job
from ensemble.job.resolve import resolve_on
from ensemble.job.resolved import Resolved
from ensemble.stages.fitting import fit_in_memory
from ensemble.stages.models import roles_of
from ensemble.stages.plans import make_plan
from ensemble.streams import Purpose, Stream

BASELINE = "reasenberg-jones"


def baseline_counts(issue: Resolved, magnitude: float) -> dict[str, CountDistribution]:
    """By horizon, for the same events, mainshock, issue time and zone."""
    asked, forecast = issue.asked, issue.job.forecast
    assert forecast is not None
    catalog, keys = asked.catalog, issue.job.model.model_dump(include={"zone"})
    if swarm := getattr(issue.job.model, "swarm", None):
        catalog = catalog.model_copy(update={"mainshock": swarm.largest})
        keys = {"zone": swarm.model_dump(exclude={"largest"})}
    tables = {
        "seed": asked.seed,
        "catalog": catalog,
        "model": {"name": BASELINE} | keys,
        "forecast": {"horizons": forecast.horizons, "catalogs": forecast.catalogs, "keep_catalogs": 0},
    }
    resolved = resolve_on(load_job(tables, {"forecast.magnitudes": [magnitude]}), issue.catalog)
    job, stream = resolved.job, Stream(resolved.job.seed)
    assert job.forecast is not None
    roles = roles_of(job.model, job.priors)
    fitted = fit_in_memory(roles.build(resolved.observations), roles, job.fit, stream / Purpose.FIT)
    plan = replace(make_plan(cast(PointProcess, fitted.model), fitted.draws, job.forecast, stream), grid=None)
    counts = np.concatenate([simulate_block(plan, number).counts for number in range(plan.blocks)])
    return {name: CountDistribution.of([counts[:, index, 0]]) for index, name in enumerate(job.forecast.horizons)}
