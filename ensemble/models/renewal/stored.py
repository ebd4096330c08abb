"""The group /filter: the job's filter through the record, kept so that later events can be assimilated into it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.date_density import DENSITY
from ensemble.errors import InputError
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps
from ensemble.models.renewal.filters import FilterState, assimilate, benchmark
from ensemble.models.renewal.model import Renewal
from ensemble.streams import Stream
from ensemble.variables import dataset, variable

_DEGENERATE = 0.005  # effective share of the particles


class StoredFilter(NamedTuple):
    values: Values
    state: FilterState


def stored_filter(tree: xr.DataTree, path: Path, model: Renewal) -> StoredFilter:
    """From the groups of the earlier fit at `path`."""
    remedy = "Remove fit.start_from to start afresh."
    if "fit" not in tree.attrs["stages"] or "filter" not in tree:
        raise InputError(f"fit.start_from: {path} holds no finished renewal fit. {remedy}")
    group = tree["filter"].to_dataset().load()
    options = tree.attrs["job"]["model"]
    for key in ("distribution", "error", "error_sigmas", "filter", "particles"):
        ours = getattr(model.options, key)
        if options[key] != ours:
            raise InputError(f"fit.start_from: model.{key} is {options[key]} in {path} and {ours} here. {remedy}")
    known = slice(group.sizes["event"])
    time = model.observations.events.time[model.rows][known]
    spread = model.record.spread[known]
    if not (
        group["spread"].attrs["units"] == model.unit
        and group["time"].dtype.kind == time.dtype.kind
        and np.array_equal(group["time"], time)
        and np.array_equal(group["spread"], spread)
        and _same_densities(tree["observed_data"].to_dataset(), model)
    ):
        raise InputError(
            f"fit.start_from: this record does not begin with the {known.stop} events of {path}, with the same dates "
            f"and errors. Only later events can be assimilated; keep the earlier ones in the file. {remedy}"
        )
    values = dict(group.attrs["parameters"])
    for each in model.parameters:
        if each.fixed and each.prior != values[each.name]:
            raise InputError(
                f"fit.start_from: the filter of {path} ran at {each.name} = {values[each.name]:g}, and [priors] fixes "
                f"another value. {remedy}"
            )
    names = "log_predictive", "effective_sample_size", "mean_elapsed", "sd", "particle_elapsed", "particle_weight"
    return StoredFilter(values, FilterState(*(group[name].to_numpy() for name in names)))


def _same_densities(stored: xr.Dataset, model: Renewal) -> bool:
    theirs = stored[DENSITY].to_numpy().tolist() if DENSITY in stored else []
    return theirs == list(model.observations.events.extra.get(DENSITY, ()))[: len(theirs)]


def filter_group(model: Renewal, values: Values, earlier: StoredFilter | None, stream: Stream) -> xr.Dataset:
    """An earlier filter goes on at its own parameters, with the random numbers that one long run would have used."""
    values = earlier.values if earlier else values
    options = model.options
    record = model.record
    distribution = model.family.distribution(values)
    known = len(earlier.state.mean) if earlier else 0
    rng = stream.generator()
    rng.bit_generator.advance(known * (options.particles + 1))  # type: ignore[attr-defined]
    state = assimilate(
        distribution, record, options.particles, rng, options.filter, earlier=earlier.state if earlier else None
    )
    naive = benchmark(distribution, record)
    with np.errstate(invalid="ignore"):
        gain = state.log_predictive - naive
        mean_gain = gain.cumsum() / np.arange(len(gain)).clip(1)
    total = state.log_likelihood(distribution, record.censored_at)
    notes = []
    if earlier:
        at = ", ".join(f"{name} = {value:.4g}" for name, value in values.items())
        notes.append(f"The stored filter of {known} events went on through {len(gain) - known} more, at its {at}.")
    if record.spread.any() and len(gain) > 1 and math.isfinite(mean_gain[-1]):
        notes.append(f"The mean log gain over ignoring the dating errors is {mean_gain[-1]:.3f} per event.")
    attrs = {"method": options.filter, "parameters": dict(values), "assimilated_events": len(gain) - known}
    if state.collapsed_at is not None:
        attrs["collapsed_at"] = state.collapsed_at + 1
    unit = model.unit
    units = model.observations.time_units
    return dataset(
        attrs | {"notes": notes, "warnings": list(_warnings(model, state))},
        event=variable("event", np.arange(1, len(gain) + 1), "place in the record"),
        time=variable("event", model.observations.events.time[model.rows], "stated date", units),
        spread=variable("event", record.spread, "standard deviation, or half-width, of the dating error", unit),
        filtered_time=variable("event", model.date_of(state.mean), "mean true date, given the dates up to it", units),
        mean_elapsed=variable("event", state.mean, "filtered_time less the first stated date", unit),
        sd=variable("event", state.sd, "standard deviation of the true date, given the dates up to it", unit),
        effective_sample_size=variable("event", state.effective_size, "effective sample size before resampling"),
        log_predictive=variable("event", state.log_predictive, f"log density of the stated date, per {unit}"),
        benchmark_log_predictive=variable("event", naive, "the same if the stated dates were exact"),
        log_gain=variable("event", gain, "log probability gain over the benchmark"),
        cumulative_gain=variable("event", exps(mean_gain), "geometric mean of the probability gains so far"),
        log_likelihood=variable((), total, "log marginal likelihood, with the open interval"),
        particle_elapsed=variable("particle", state.dates, "last true date less the first stated date", unit),
        particle_weight=variable("particle", state.weights, "weight, before the open interval"),
    )


def _warnings(model: Renewal, state: FilterState) -> Iterator[str]:
    name, particles = model.options.filter, model.options.particles
    remedy = "Raise model.particles" if name == "osir" else 'Set model.filter = "osir", which the estimates use already'
    if state.collapsed_at is not None:
        yield f"The {name} filter collapsed at {model.name_event(state.collapsed_at)}: no weight is left. {remedy}."
        return
    least = state.effective_size.min()
    if least < max(2, min(50, _DEGENERATE * particles)):
        yield (
            f"The {name} filter degenerated: at {model.name_event(int(state.effective_size.argmin()))} its effective "
            f"sample size is {least:.1f} of {particles:,}. {remedy}."
        )
