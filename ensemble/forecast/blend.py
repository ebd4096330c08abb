"""One forecast as a weighted mixture of several."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ensemble.errors import InputError
from ensemble.forecast.blocks import GROUP
from ensemble.forecast.counts import QUANTILES
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats, Ints

_LINEAR = "probability", "expected_count", "cell_rate", "cell_probability"
_GRID = "latitude", "longitude"
_ALIKE = (
    ("catalog", "end"),
    ("catalog", "region"),
    ("catalog", "min_magnitude"),
    ("forecast", "horizons"),
    ("forecast", "magnitudes"),
)


def stacking_weights(log_scores: Floats) -> Floats:
    """The mixture with the highest log score (Yao et al., 2018), by EM. Scores are shaped (store, issue)."""
    relative = log_scores - log_scores.max(axis=0)
    probability = exps(relative.ravel()).reshape(log_scores.shape)
    weights = np.full(len(probability), 1 / len(probability))
    for _ in range(20_000):
        share = weights[:, None] * probability
        before = weights
        weights = (share / share.sum(axis=0)).mean(axis=1)
        if np.abs(weights - before).max() < 1e-10:
            break
    return weights


def evidence_weights(log_evidence: Floats) -> Floats:
    """Posterior probabilities of the models, from equal prior ones."""
    odds = exps(log_evidence - log_evidence.max())
    return odds / odds.sum()


def check_alike(trees: Mapping[str, xr.DataTree]) -> None:
    (name, one), *others = trees.items()
    mapped = all("cell_probability" in tree["forecast"] for tree in trees.values())
    for other_name, other in others:
        for table, key in _ALIKE:
            if one.attrs["job"][table].get(key) != other.attrs["job"][table].get(key):
                raise InputError(f"{name} and {other_name} differ in {table}.{key}. Set it alike in both jobs.")
        # A model may forecast on cells of its own, whatever its job says.
        if mapped and not all(np.array_equal(one["forecast"][x], other["forecast"][x]) for x in _GRID):
            raise InputError(f"{name} and {other_name} have maps on different cells. Set forecast.cell to match.")


def mixed_forecast(forecasts: Sequence[xr.Dataset], weights: Floats) -> xr.Dataset:
    """What every store has. Chances, means and quantiles are those of the exact mixture.

    `count` is a sample of it: each store's first catalogs in proportion to its weight, shuffled in groups.
    """
    first = forecasts[0]
    shared = set.intersection(*(set(each.data_vars) for each in forecasts))
    mixed = xr.Dataset(attrs={"catalogs": min(each.attrs["catalogs"] for each in forecasts)})
    if "cell" in first.attrs:
        mixed.attrs["cell"] = first.attrs["cell"]
    for name in sorted(map(str, shared)):
        if name in _LINEAR:
            total = sum(w * each[name].to_numpy() for w, each in zip(weights, forecasts, strict=True))
        elif name.endswith("_error"):
            total = np.sqrt(sum((w * each[name].to_numpy()) ** 2 for w, each in zip(weights, forecasts, strict=True)))
        else:
            continue
        mixed[name] = first[name].copy(data=total)
    mixed["horizon_days"] = first["horizon_days"]
    if "count" in shared:
        counts = [each["count"].to_numpy() for each in forecasts]
        store, catalog = _sample([len(each) for each in counts], weights)
        for name in ("count", "capped"):
            joined = np.concatenate([each[name].to_numpy() for each in forecasts])
            mixed[name] = first[name].dims, joined[_starts(counts)[store] + catalog], first[name].attrs
        mixed["count_quantile"] = first["count_quantile"].copy(data=_quantiles(counts, weights))
        mixed.attrs |= {"catalogs": len(store), "capped_catalogs": int(mixed["capped"].sum())}
    return mixed


def mixed_catalogs(forecasts: Sequence[xr.Dataset], kept: Sequence[xr.Dataset], weights: Floats) -> xr.Dataset:
    """The first catalogs of `mixed_forecast`, as far as the stores kept them."""
    store, catalog = _sample([each.sizes["catalog"] for each in forecasts], weights)
    event_counts = [each["event_count"].to_numpy() if "event_count" in each else np.empty(0, np.int64) for each in kept]
    was_kept = catalog < np.array([len(each) for each in event_counts])[store]
    length = int(np.argmin(np.append(was_kept, False)))
    if not length:
        return xr.Dataset()
    catalog_rows = _starts(event_counts)[store[:length]] + catalog[:length]
    rows = {"catalog": catalog_rows, "event": _event_rows(np.concatenate(event_counts), catalog_rows)}
    used = [each for each, counts in zip(kept, event_counts, strict=True) if len(counts)]
    mixed = xr.Dataset({"store": ("catalog", store[:length], {"long_name": "index into /blend", "units": "1"})})
    for name, like in used[0].data_vars.items():
        if all(name in each for each in used):
            joined = np.concatenate([each[name].to_numpy() for each in used])
            mixed[name] = like.dims, joined[rows[str(like.dims[0])]], like.attrs
    return mixed


def _event_rows(event_count: Ints, chosen: Ints) -> Ints:
    """Where the events of the chosen catalogs lie in a ragged array of all catalogs."""
    chosen_count = event_count[chosen]
    old_start = (np.cumsum(event_count) - event_count)[chosen]
    new_start = np.cumsum(chosen_count) - chosen_count
    return (old_start - new_start).repeat(chosen_count) + np.arange(chosen_count.sum())


def _sample(catalogs: Sequence[int], weights: Floats) -> tuple[Ints, Ints]:
    """The store and the number there of each catalog of the mixture. Any first part of it is in proportion too."""
    group = GROUP if min(catalogs) >= 40 * GROUP else 1
    # Sainte-Laguë apportionment: a store's n-th group comes at (n + 1/2) / weight.
    priorities = [
        (np.arange(count // group) + 0.5) / max(weight, 1e-300) for count, weight in zip(catalogs, weights, strict=True)
    ]
    order = np.argsort(np.concatenate(priorities), kind="stable")[: min(catalogs) // group]
    store = np.concatenate([np.full(len(each), n) for n, each in enumerate(priorities)])[order]
    first = (order - _starts(priorities)[store]) * group
    return store.repeat(group), (first[:, None] + np.arange(group)).ravel()


def _starts(parts: Sequence[np.ndarray]) -> Ints:
    return np.cumsum([0, *map(len, parts)])


def _quantiles(counts: Sequence[np.ndarray], weights: Floats) -> np.ndarray:
    share = np.concatenate([np.full(len(each), w / len(each)) for w, each in zip(weights, counts, strict=True)])

    def of(column: np.ndarray) -> np.ndarray:
        return np.searchsorted(np.cumsum(np.bincount(column, share)), np.array(QUANTILES) - 1e-9)

    return np.moveaxis(np.apply_along_axis(of, 0, np.concatenate(counts)), 0, -1)
