"""The learned priors of `aftershocks` as a Zarr store, which plain xarray opens."""

import functools
import hashlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ensemble._version import __version__
from ensemble.bundled import DATA
from ensemble.errors import InputError
from ensemble.models.aftershocks.covariates import COVARIATES, NAMES
from ensemble.models.aftershocks.kernels.records import Constants
from ensemble.models.aftershocks.priors import LearnedPriors, PastSequences
from ensemble.store.migrations import migrated_priors
from ensemble.store.tables import read_table, write_table
from ensemble.variables import dataset, places, variable

BUNDLED = DATA / "aftershock-priors.zarr"
BUNDLED_LOCAL = DATA / "aftershock-priors-local.zarr"
KIND = "aftershock priors"
_FORMAT = 2


class StoredPriors(NamedTuple):
    priors: LearnedPriors
    checksum: str
    """Of their values as they were written, which a migration leaves as it is."""
    seen_until: np.datetime64
    """The last event that they, or the priors that they refine, were learned from."""


def write_priors(priors: LearnedPriors, path: Path, about: dict[str, object], *, overwrite: bool) -> None:
    """`about` says what they were learned from. Each past sequence's estimates are kept to single precision."""
    past, estimate = priors.past, priors.past.estimate.astype(np.float32)
    attrs = {"priors_format": _FORMAT, "version": __version__, "threshold": priors.threshold}
    table = dataset(
        attrs | {"magnitudes": list(priors.magnitudes), "least_mainshock": priors.least_mainshock} | about,
        parameter=variable("parameter", list(NAMES), "parameter"),
        other_parameter=variable("other_parameter", list(NAMES), "parameter"),
        covariate=variable("covariate", list(COVARIATES), "covariate"),
        constant=variable("constant", list(Constants._fields), "constant"),
        constant_value=variable("constant", np.array(priors.constants), "what all sequences share"),
        coefficient=variable(("parameter", "covariate"), priors.coefficients, "of the regression"),
        covariance=variable(("parameter", "other_parameter"), priors.covariance, "between like sequences"),
        microseconds=variable("sequence", past.time.astype(np.int64), "origin time since 1970, UTC", "1"),
        **places("sequence", past.longitude, past.latitude),
        depth=variable("sequence", past.depth, "depth", "km"),
        magnitude=variable("sequence", past.magnitude, "magnitude of the mainshock"),
        days=variable("sequence", past.days, "how long the sequence was followed", "day"),
        estimate=variable(("sequence", "parameter"), estimate, "posterior mean, in the prior's coordinates"),
    )
    write_table(table, path, KIND, overwrite=overwrite)


def read_priors(path: Path | None) -> StoredPriors:
    """None stands for the bundled ones."""
    if path is None:
        world, local = read_priors(BUNDLED), read_priors(BUNDLED_LOCAL).priors
        return world._replace(priors=replace(world.priors, local=replace(local, past=world.priors.past)))
    try:
        written = (path / "zarr.json").stat().st_mtime_ns
    except OSError:
        raise InputError(
            f"model.learned: {path} holds no priors. Give the store that `ensemble learn` wrote."
        ) from None
    return _read(path.resolve(), written)


@functools.lru_cache(maxsize=4)
def _read(path: Path, written: int) -> StoredPriors:
    table = read_table(path, KIND, "Give the store that `ensemble learn` wrote, or run that again.")
    if table.attrs["priors_format"] > _FORMAT:
        raise InputError(f"{path} was learned by a later version, {table.attrs['version']}. Upgrade quake-ensemble.")
    values = (np.array(table[name], float).tobytes() for name in sorted(map(str, table.data_vars)))
    checksum = hashlib.sha256(b"".join(values)).hexdigest()
    table = migrated_priors(table)
    arrays = {str(name): np.array(each, float, order="C") for name, each in table.data_vars.items()}
    time = table["microseconds"].to_numpy().astype("datetime64[us]")
    low, high = table.attrs["magnitudes"]
    priors = LearnedPriors(
        Constants(*arrays["constant_value"].tolist()),
        arrays["coefficient"],
        arrays["covariance"],
        table.attrs["threshold"],
        (low, high),
        table.attrs["least_mainshock"],
        PastSequences(time, *(arrays[name] for name in PastSequences._fields[1:])),
    )
    ends = [table.attrs["last_event"], *table.attrs.get("refined_priors_until", ())]
    return StoredPriors(priors, checksum, max(np.datetime64(each) for each in ends))
