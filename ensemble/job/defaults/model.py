"""The model and its options, and the simpler ones that are tried if its fit fails."""

import math
from collections.abc import Iterator

import numpy as np

from ensemble.catalog.location_error import shared_epicentre_error
from ensemble.catalog.observations import Observations
from ensemble.job.tables import Job
from ensemble.models.productivity import SUBCRITICAL
from ensemble.settings import Choice

_SHORT_FILE = 30.0  # days


def choose_model(asked: Job, observations: Observations, failures: tuple[str, ...]) -> Iterator[Choice]:
    """`failures` are the causes for which richer models could not be fitted, as `has_a_simpler_model` allows."""
    if "model" not in asked.model_fields_set:
        if math.isnan(observations.min_magnitude):
            yield Choice("model.name", "poisson", "the catalog has no magnitudes")
            return
        if not _needs_places(asked) and not _has_places(observations):
            if _has_an_interior_gap(asked, observations) and observations.injection is None:
                yield Choice("model.name", "poisson", "without epicentres, no other model allows for a gap")
            else:
                yield from _temporal_etas(asked, "the catalog has no epicentres to tell events apart")
            return
        if len(failures) > 1:
            yield from _temporal_etas(asked, _after(failures))
            return
        yield Choice("model.name", "etas", "times, epicentres and magnitudes are known")
    if asked.model.name == "etas" and observations.region is not None and not math.isnan(observations.min_magnitude):
        yield from _etas_options(observations)
        if failures:
            yield from (Choice(f"model.{key}", False, _after(failures)) for key in ("sequences", "ruptures", "taper"))


def has_a_simpler_model(asked: Job, chosen: Job, failures: int) -> bool:
    """After so many failures before that of `chosen`. A model that the user has shaped is not replaced."""
    is_shaped = asked.model.model_fields_set - {"name"} or asked.priors or asked.earlier_priors
    if chosen.model.name != "etas" or is_shaped or asked.fit.method != "mcmc":
        return False
    return not failures or not ("model" in asked.model_fields_set or _needs_places(asked) or asked.catalog.gaps)


def _etas_options(observations: Observations) -> Iterator[Choice]:
    days = observations.duration + observations.lead - observations.time[0]
    is_tectonic = observations.injection is None
    if not is_tectonic:
        yield Choice("model.sequences", False, "the flow's productivity drifts instead")
        yield Choice("model.taper", False, "induced aftershocks are over too soon to show one")
        yield Choice("model.incompleteness", False, "at a well the b-value changes by itself")
    if is_tectonic and days < _SHORT_FILE:
        yield Choice("model.earlier_parent", True, "so short a history may begin inside a sequence")
    if error := shared_epicentre_error(observations.events.take(slice(observations.first_target, None))):
        yield Choice("model.location_error", error, "km, since many events were given the same epicentre")


def _temporal_etas(asked: Job, reason: str) -> Iterator[Choice]:
    yield Choice("model.name", "temporal-etas", reason)
    if not asked.earlier_priors and "k" not in asked.priors and asked.catalog.injection is None:
        yield Choice("priors.branching_ratio", SUBCRITICAL, "cascades die out")


def _after(failures: tuple[str, ...]) -> str:
    return f"a richer model failed: {failures[-1]}"


def _has_places(observations: Observations) -> bool:
    """Several events that all share one epicentre were not located."""
    events = observations.events
    differ = len(events) == 1 or np.ptp(events.longitude) or np.ptp(events.latitude)
    return observations.region is not None and bool(differ)


def _has_an_interior_gap(asked: Job, observations: Observations) -> bool:
    return any(gap.end < observations.end for gap in asked.catalog.gaps or ())


def _needs_places(asked: Job) -> bool:
    return asked.shaking is not None or (asked.backtest is not None and asked.backtest.mainshocks is not None)
