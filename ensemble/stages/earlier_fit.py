"""`fit.start_from`: what a fit can take from one to fewer events."""

import math

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.inference.density import Density
from ensemble.inference.estimate import Estimate
from ensemble.inference.groups import Groups, draws_of
from ensemble.inference.sampler import Draws
from ensemble.inference.settings import FitTable
from ensemble.inference.warm_start import shift_draws
from ensemble.kernels.jit import Floats
from ensemble.runtime.cluster import Cluster
from ensemble.store.reading import groups_of, read
from ensemble.store.store import Store

_FEWEST_DRAWS = 100


def read_earlier_fit(settings: FitTable, store: Store) -> Groups | None:
    if settings.start_from is None:
        return None
    tree = read(settings.start_from)
    ours, theirs = store.attrs["job"], tree.attrs["job"]
    same_clock = ours["catalog"].get("time_unit") == theirs["catalog"].get("time_unit")
    differing = {key for key in ours["model"] | theirs["model"] if ours["model"].get(key) != theirs["model"].get(key)}
    chosen = {key.removeprefix("model.") for attrs in (store.attrs, tree.attrs) for key in attrs["choices"]}
    if "fit" not in tree.attrs["stages"] or not same_clock or (differing - chosen and "name" not in chosen):
        raise InputError(f"{settings.start_from} holds no finished fit with this [model]. Remove fit.start_from.")
    # What was chosen for the earlier events need not suit these. The fit then starts afresh.
    return None if differing else groups_of(tree)


def usable_positions(density: Density, earlier: Groups | None) -> Floats | None:
    """Of an earlier posterior's draws, if there are enough that this job's priors allow."""
    if earlier is None:
        return None
    usable = [
        draw
        for draw in draws_of(earlier)
        if all(each.support.contains(draw.get(each.name, math.nan)) for each in density.free)
    ]
    return np.array([density.position(draw) for draw in usable]) if len(usable) >= _FEWEST_DRAWS else None


def ranges_of(density: Density) -> list[str]:
    """They decide the coordinates, and so what the stored log density is a density of."""
    return [f"{each.support.lower:.9g} < {each.name} < {each.support.upper:.9g}" for each in density.free]


def shifted_chains(
    estimate: Estimate, positions: Floats, sample_stats: xr.Dataset, settings: FitTable, cluster: Cluster
) -> tuple[list[Draws], dict[str, object]] | None:
    """The earlier chains and their attributes, if they can be shifted onto this posterior."""
    shape = settings.chains, settings.draws
    log_density = sample_stats["lp"].to_numpy()
    if sample_stats.attrs.get("ranges") != ranges_of(estimate.density) or log_density.shape != shape:
        return None
    if len(positions) != log_density.size:  # some lay on a limit
        return None
    shifted = cluster.call(shift_draws, cluster.share(estimate.density), estimate.mode, positions, log_density.ravel())
    if shifted is None:
        return None
    by_chain = zip(
        shifted.positions.reshape(*shape, -1),
        shifted.log_density.reshape(shape),
        sample_stats["acceptance_rate"].to_numpy(),
        sample_stats["diverging"].to_numpy(),
        strict=True,
    )
    note = f"The earlier fit's draws were shifted, and fit the new posterior to {shifted.error:.1g} log units."
    attrs = {name: sample_stats.attrs[name] for name in ("local_moves", "steps_per_draw")}
    return [Draws(*each) for each in by_chain], attrs | {"carry_error": shifted.error, "notes": [note]}
