"""The fit: from a model to its groups in the store, and from those to a fitted model."""

from collections.abc import Callable, Iterator
from typing import cast

import numpy as np
import xarray as xr

from ensemble.catalog.observations import Observations, Timestamp, isoformat
from ensemble.core.fitted import FittedModel, M
from ensemble.core.model import Estimates, ModelBase
from ensemble.errors import InputError
from ensemble.inference.groups import Groups, chains_converged, draws_of
from ensemble.inference.sampler import FitStream
from ensemble.inference.settings import FitTable
from ensemble.runtime.cluster import Cluster
from ensemble.stages.flows import flow_group
from ensemble.stages.roles import Roles, RunContext
from ensemble.store.store import scratch_store
from ensemble.streams import Stream
from ensemble.variables import dataset, places, variable


def fit(model: ModelBase, roles: Roles, settings: FitTable, context: RunContext) -> None:
    events = observed_data(model)
    context.store.write("observed_data", events)
    if model.observations.injection is not None:
        context.store.write("injection", flow_group(model.observations))
    groups = roles.fitter.estimate(model, settings, context)
    fitted = fitted_model(model, groups | {"observed_data": events}, roles.build)
    groups |= roles.fitter.model_groups(fitted, context.substream(FitStream.MODEL_GROUPS))
    groups |= roles.scorer.residuals(fitted, context)
    for name, group in groups.items():
        context.store.write(name, group)


def fit_in_memory(model: M, roles: Roles, settings: FitTable, stream: Stream) -> FittedModel[M]:
    """In this process, and only as far as a forecast needs it. No store is left."""
    with scratch_store() as store:
        groups = roles.fitter.estimate(model, settings, RunContext(stream, Cluster(), store))
    return fitted_model(model, groups, cast(Callable[[Observations], M], roles.build))


def fitted_model(model: M, groups: Groups, build: Callable[[Observations], M]) -> FittedModel[M]:
    """The one way to a fitted model, whether the groups were just made or were read from a store."""
    estimates = estimates_of(groups)
    if lacking := [each.name for each in model.parameters if each.name not in estimates.draws[0]]:
        raise InputError(
            f"an earlier version made this fit, whose model had no parameter {lacking[0]}. Its results can be read "
            "and exported. For new ones, run the job again with --overwrite, or into another store."
        )
    mle = draws_of({"mle": groups["mle"]})[0] if "mle" in groups else None
    return FittedModel(model.restored(estimates), estimates.draws, mle, chains_converged(groups), build)


def estimates_of(groups: Groups) -> Estimates:
    def array(group: str, name: str) -> np.ndarray:
        return groups[group][name].to_numpy()

    return Estimates(tuple(draws_of(groups)), array)


def observed_data(model: ModelBase) -> xr.Dataset:
    """The attributes say what the stored log-likelihood and evidence are densities of, and per what time."""
    observations = model.observations
    events = observations.events
    attrs = {"likelihood_covers": list(model.covers), "likelihood_unit_days": model.unit_days}
    if warnings := [*_gap_warnings(observations), *observations.doubts]:
        attrs["warnings"] = warnings
    return dataset(
        attrs,
        time=variable("event", events.time, "origin time", observations.time_units),
        **places("event", events.longitude, events.latitude),
        depth=variable("event", events.depth, "depth", "km"),
        magnitude=variable("event", events.magnitude, "magnitude, rounded to the step"),
        target=variable("event", observations.time >= 0, "whether the event is fitted, or only history"),
        **{name: variable("event", column, name) for name, column in events.extra.items()},
    )


def _gap_warnings(observations: Observations) -> Iterator[str]:
    def minute(instant: Timestamp) -> str:
        if isinstance(instant, np.datetime64):
            return f"{(instant + np.timedelta64(30, 's')).astype('datetime64[m]')} UTC".replace("T", " ", 1)
        return isoformat(instant)

    remedy = "If it was truly quiet, set catalog.gaps = []."
    interior_gaps = [
        f"from {minute(gap.start)} to {minute(gap.end)}" for gap in observations.gaps[: len(observations.interior_gaps)]
    ]
    if interior_gaps:
        more = f", and in {len(interior_gaps) - 3} more gaps" if len(interior_gaps) > 3 else ""
        listed = "; ".join(interior_gaps[:3])
        yield f"The catalog has no event {listed}{more}. That counts as unobserved, not as quiet. {remedy}"
    if lead := observations.lead:
        length = f"{24 * lead:.1f} hours" if lead < 2 else f"{lead:,.0f} days"
        yield (
            f"The catalog stops at {minute(observations.end)}, {length} before the issue time. That counts as "
            f"unobserved, not as quiet, and forecasts allow for the events missed in it. {remedy}"
        )
