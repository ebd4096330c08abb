"""Priors from the posterior of an earlier period."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.catalog.durations import parse_timestamp
from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.inference.diagnostics import has_converged
from ensemble.inference.matching import matched
from ensemble.inference.priors import Prior
from ensemble.job.resolved import Resolved
from ensemble.job.tables import OTHERS
from ensemble.settings import Earlier, unknown
from ensemble.stages.models import roles_of
from ensemble.store.place import shown
from ensemble.store.reading import read
from ensemble.variables import dataset


def with_earlier_stores(resolved: Resolved, run_job: Callable[[Path], Path]) -> Resolved:
    """The job with a store in place of each earlier job that [model] names."""
    options = resolved.job.model
    stores = {key: Earlier(store=run_job(each.job)) for key, each in options if isinstance(each, Earlier) and each.job}
    return replace(resolved, job=resolved.job.model_copy(update={"model": options.model_copy(update=stores)}))


def with_earlier_priors(resolved: Resolved, run_job: Callable[[Path], Path]) -> tuple[Resolved, xr.Dataset]:
    """The job with a named distribution for each prior that it takes from elsewhere, and the group /priors.

    `run_job` fits a job file and returns its store.
    """
    job, observations = resolved.job, resolved.observations
    priors: dict[str, Prior] = dict(job.priors)
    trees: dict[Earlier, xr.DataTree] = {}
    taken: dict[Earlier, list[str]] = {}
    # Naming a parameter can change which others the model has, so the rest come last.
    for key, source in sorted(job.earlier_priors.items(), key=lambda item: item[0] == OTHERS):
        if key in job.priors:
            continue
        if source not in trees:
            trees[source] = _open(run_job(source.path) if source.job else source.path, observations)
        posterior = trees[source]["posterior"]
        varying = [name for name in posterior.attrs["names"] if "r_hat" in posterior[name].attrs]
        own = {each.name: each for each in roles_of(job.model, priors).build(observations).parameters}
        learned = [name for name in own if name in varying and own[name].is_identified]
        names = [name for name in learned if name not in priors] if key == OTHERS else [key]
        if key == OTHERS and not set(own) & set(varying):
            raise InputError(f"priors.{key}: {source.path} sampled no parameter of this model. Name another store.")
        for name in names:
            if name not in varying:
                raise InputError(f"priors.{key}: in {source.path}, {unknown('sampled parameter', name, varying)}")
            meaning = posterior[name].attrs
            if name in own and meaning["units"] != own[name].units:
                raise InputError(
                    f"priors.{key}: {name} is the {meaning['long_name']} in {source.path} and the "
                    f"{own[name].long_name} here, in other units. Give it a prior of its own."
                )
            sample = posterior[name].to_numpy().ravel()
            positive = sample.min() > 0 and (name not in own or own[name].support.lower >= 0)
            priors[name] = matched(sample, positive=positive)
            taken.setdefault(source, []).append(name)
    attrs = {
        "notes": [f"Priors from {source.path.name}: {', '.join(names)}." for source, names in taken.items()],
        "warnings": [
            doubt
            for source, names in taken.items()
            for doubt in _doubts(source.path.name, trees[source], names, observations)
        ],
    }
    return replace(resolved, job=job.model_copy(update={"priors": priors})), dataset(attrs)


def _open(store: Path, observations: Observations) -> xr.DataTree:
    tree = read(store)
    if "fit" not in tree.attrs["stages"] or "posterior" not in tree:
        raise InputError(
            f'[priors]: {shown(store)} holds no posterior. Run its job to the end, with fit.method = "mcmc".'
        )
    events, ours = tree["observed_data"], observations.events.take(slice(observations.first_target, None))
    if events["time"].attrs.get("units") == observations.time_units:
        target = events["target"].to_numpy()
        time, latitude = events["time"].to_numpy()[target], events["latitude"].to_numpy()[target]
        shared = np.isin(time, ours.time) & (np.isnan(latitude) | np.isin(latitude, ours.latitude))
        # Plain numbers may count from different origins, and then a few agree by chance.
        if shared.sum() > (0.2 * min(len(time), len(ours)) if ours.time_unit else 0):
            raise InputError(
                f"[priors]: {shown(store)} was fitted to {shared.sum():,} of this job's events, which would count "
                "twice. End that fit at or before this job's catalog.start."
            )
    return tree


def _doubts(name: str, tree: xr.DataTree, taken: list[str], observations: Observations) -> Iterator[str]:
    checks = [[tree["posterior"][each].attrs[key] for key in ("r_hat", "ess_bulk", "ess_tail")] for each in taken]
    if not all(has_converged(*map(float, each)) for each in checks):
        yield f"The chains of {name} have not converged, so the priors taken from it are rough. Raise its fit.draws."
    catalog = tree.attrs["job"]["catalog"]
    if (threshold := catalog.get("min_magnitude")) is not None and abs(threshold - observations.min_magnitude) > 1e-6:
        yield (
            f"{name} has min_magnitude = {threshold:g} and this job {observations.min_magnitude:g}, so their rates "
            "count different events. Use one threshold, with catalog.adjust_magnitudes if the scales differ."
        )
    dated = isinstance(catalog["end"], str) and observations.events.time_unit is None
    if dated and parse_timestamp(catalog["end"]) > observations.end:
        yield f"{name} ends after this job's catalog.end, so its priors know the future. End it earlier."
