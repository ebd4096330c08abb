"""The group /replay: one simulation of the last years of a fit, to set beside what happened.

The parameters are the fit's. The history, the background and the build-up of strain come from the events before.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import YEAR, Observations
from ensemble.core.batch import Batch
from ensemble.core.model import with_derived
from ensemble.inference.parameters import Values
from ensemble.models.triggered.background_maps import BackgroundMaps
from ensemble.models.triggered.feature import ModelParts, history_with
from ensemble.models.triggered.gridded import GriddedBackground, LongTermRates
from ensemble.models.triggered.model import Triggered
from ensemble.streams import Stream
from ensemble.variables import Variable, dataset, places, variable

_REPLAYED = 10 * YEAR
_CAP = 100_000  # events
_STRAIN_SAMPLES = 1000
_DECLUSTERING_ROUNDS = 5


def replay_group(model: Triggered, values: Values, stream: Stream) -> xr.Dataset:
    observations = model.observations
    halfway = (observations.duration + observations.time[observations.first_target]) / 2
    start = observations.timestamp(max(observations.duration - _REPLAYED, halfway))
    earlier = known_from(model, observations.until(start), values)
    since, warnings = earlier.observations.duration, []
    replayed = with_derived(earlier, values)
    if not replayed["mu"] > 0:
        replayed["mu"] = values["mu"]
        warnings.append("The events before the replay leave no rate for a background, so it has the whole fit's mu.")

    (batch,) = earlier.simulate([(replayed, 1)], observations.duration - since, _CAP, stream.generator())
    if batch.capped[0]:
        warnings.append(f"The replayed catalog was stopped at {_CAP:,} events.")
    units = observations.time_units
    return dataset(
        {"warnings": warnings, "background_from": "earlier events"},
        start=variable((), observations.timestamp(since), "start of the replayed window", units),
        time=variable("event", observations.timestamp(since + batch.time), "origin time", units),
        **places("event", (batch.longitude + 180) % 360 - 180, batch.latitude),
        magnitude=variable("event", batch.magnitude, "magnitude"),
        aftershock=variable("event", batch.origin > 0, "whether the event was triggered"),
        **({} if model.background_term.is_constant else _strain(earlier, replayed, batch, observations)),
    )


def known_from(model: Triggered, earlier: Observations, values: Values) -> Triggered:
    """The model, with its detection, background and build-up of strain taken again from only these first events."""
    features = [each.learned_from(earlier) for each in model.features]
    history = history_with(features, earlier, model.history.rules)
    rates, tied_to = model.long_term_rates, model.long_term_rate
    if rates is not None and not rates.is_mapped:
        rates = LongTermRates.counted(history, rates.fine, rates.coarse)
        tied_to = None if tied_to is None else float(rates.per_day.sum())
    parts = ModelParts(history, model.magnitudes, model.parameters, rates)
    known = replace(
        model,
        observations=history.observations,
        history=history,
        features=[each.known_from(parts) for each in features],
        background=_background(model, history.observations, rates),
        long_term_rates=rates,
        long_term_rate=tied_to,
        prepared_pairs=None,
    )
    if known.background.epicentre_weights is not None:
        known = known.subsampled(values)
        for _ in range(_DECLUSTERING_ROUNDS):
            known = known.adapted(values)
    return known


def _background(model: Triggered, earlier: Observations, rates: LongTermRates | None) -> BackgroundMaps:
    fitted, region = model.background, model.history.geometry.region
    if fitted.epicentre_weights is not None:
        return BackgroundMaps.smoothed(earlier, region)
    if not isinstance(counted := fitted.maps[0], GriddedBackground):
        return fitted
    assert rates is not None, "a gridded background is made from long-term rates"
    faults = [
        replace(each, at_targets=each.at_targets[: earlier.targets])
        for each in fitted.maps[1:]
        if isinstance(each, GriddedBackground)
    ]
    return replace(fitted, maps=[GriddedBackground.of(counted.grid, rates.per_day, earlier), *faults])


def _strain(earlier: Triggered, values: Values, batch: Batch, fitted: Observations) -> dict[str, Variable]:
    """Along the simulation, as far as it got."""
    known, events = earlier.observations, earlier.observations.events
    times = known.timestamp(known.duration + batch.time)
    continued = Catalog(
        np.append(events.time, times),
        np.append(events.longitude, batch.longitude),
        np.append(events.latitude, batch.latitude),
        np.append(events.depth, np.full(len(times), np.nan) if batch.depth is None else batch.depth),
        np.append(events.magnitude, batch.magnitude),
        time_unit=events.time_unit,
    )
    gaps = known.gaps[: len(known.interior_gaps)]
    whole = replace(known, events=continued, end=times[-1] if batch.capped[0] else fitted.end, gaps=gaps)
    at = np.linspace(known.duration, whole.duration, _STRAIN_SAMPLES + 1)[1:]
    factor = earlier.advanced(whole).background_term.regional_factor(values, at)
    return {
        "strain_time": variable("strain_time", known.timestamp(at), "time", known.time_units),
        "regional_strain": variable("strain_time", factor, "s, averaged over the background"),
    }
