"""All that the package knows of what earlier releases wrote. Every store passes through here on opening.

The root's attributes pass `root_attrs`, the files `migrated` and the groups `upgrade_groups`. No file is changed.
`save` copies groups as they are, so an old group is known by what it lacks, and not by the format of its store.
"""

import hashlib
import json
import zlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import MemoryStore

from ensemble.catalog.observations import as_timedelta
from ensemble.errors import InputError
from ensemble.kernels.linalg import gram
from ensemble.store import checkpoints, manifests, ownership
from ensemble.store.damage import METADATA, DamageError, absent_files, array_of, is_metadata
from ensemble.store.identity import (
    CREATOR,
    FORMAT_VERSION,
    LATER_STAGES,
    NOTHING_RECORDED,
    ROOT,
    RootAttrs,
    finished_groups,
    written_attrs,
)
from ensemble.store.manifests import group_of
from ensemble.store.place import StoreFiles, beside
from ensemble.variables import variable

ADDED_KEYS: dict[str, dict[str, object]] = {
    "etas": {"depth": False, "surroundings": False},
    "marked": {"ruptures": False, "background": "counts"},
    "hierarchical": {"stable": True},
}
"""By model, the keys of [model] that a release did not record, each with the value that it stood for."""

SAVED_JOB = r"(.*\n)*?\[catalog\]\npath = (.*\n)+?(?=\w+ = ).{39}  # "
"""The signature of a job that 0.1.0 or 0.2.0 saved: it has no heading, and its reasons stand in one column."""

_MOST_NAMED = 12


# The root's attributes


def root_attrs(files: StoreFiles, remedy: str, *, any_version: bool = False) -> dict[str, Any]:
    """As this version would have recorded the run. The arguments are those of `written_attrs`."""
    attrs = written_attrs(files, remedy, any_version=any_version)
    if attrs["format_version"] < 2:
        lacking = {"stage_checksums": _checksum_of_furthest_stage(attrs), "stage_seconds": {}, "manifest": {}}
        attrs = NOTHING_RECORDED | lacking | attrs
    if model := _model_of(attrs):
        attrs["job"]["model"] = _model_keys(model, attrs.get("fit_versions", attrs["versions"])[CREATOR])
    return attrs


def checksum_of_fit(files: StoreFiles) -> str:
    """What a store that starts from this one records of it. It is of the attributes as written, so it stays."""
    attrs = written_attrs(files, "")
    job = attrs["job"] | {"catalog": attrs["job"]["catalog"] | {"path": None}}
    events = attrs["catalog_checksum"]
    if "fit" in attrs.get("stage_checksums", ()):  # since 0.2.0 a store can gain stages, which must not count
        job = {table: keys for table, keys in job.items() if table not in LATER_STAGES}
        events = attrs["stage_checksums"]["fit"]
    return hashlib.sha256(json.dumps([job | {"forecast": None}, events], sort_keys=True).encode()).hexdigest()


def _model_of(attrs: RootAttrs) -> dict[str, Any]:
    """Empty in a scratch store, which has no job."""
    return attrs.get("job", {}).get("model", {})


def _model_keys(model: dict[str, Any], version: str) -> dict[str, Any]:
    name = model["name"]
    implied = dict(ADDED_KEYS.get(name, {}))
    if version == "0.1.0" and name == "hierarchical":
        implied["stable"] = False
    if version == "0.1.0" and model.get("strain") in ("gaussian", "self-similar") and "rate_map" not in model:
        implied["build_up"] = "long-term"
    return model | {key: value for key, value in implied.items() if key not in model}


def _checksum_of_furthest_stage(attrs: RootAttrs) -> dict[str, str]:
    """0.1.0 has one checksum of events, up to the end of the last test window."""
    tests = [stage for stage in ("score", "backtest") if stage in attrs["job"]]
    furthest = max(tests, key=lambda stage: attrs["job"][stage]["end"], default="fit")
    return {furthest: attrs["catalog_checksum"]}


# The groups


def upgrade_groups(groups: Mapping[str, xr.Dataset], attrs: RootAttrs) -> None:
    """Give them, in memory, what later releases added. Nothing that they hold is taken away."""
    model = _model_of(attrs)
    if "sample_stats" in groups and "ranges" in (stats := groups["sample_stats"]).attrs and "diverging" not in stats:
        unmarked = np.zeros(stats["lp"].shape, bool)
        stats["diverging"] = variable(("chain", "draw"), unmarked, "whether a divergence was marked; 0.1.0 marked none")
    if "fields" in groups and "step_days" in groups["fields"].attrs:
        groups["fields"].attrs.setdefault("stable", False)
    if "replay" in groups:
        groups["replay"].attrs.setdefault("background_from", "the whole fit, those years included")
    if model.get("name") == "renewal" and "dates" in groups and "dating_quantile" not in groups["dates"]:
        _add_dating_quantiles(groups["dates"], groups["filter"]["spread"].to_numpy(), model["error"])
    if model.get("name") == "stress-release" and "risk" in groups and "event_region" not in groups["risk"]:
        _add_event_regions(groups["risk"], groups["observed_data"], model.get("regions"))
    if "shaking" in groups and "kind_events" not in groups["shaking"]:
        _add_method_of_shaking(groups["shaking"])


def input_file(files: StoreFiles, key: str, name: str, checksum: str) -> bytes:
    """The file that a key of [model] names. 0.1.0 has no /inputs, so it must lie beside the store, or here."""
    for folder in (beside(files.name, "").parent, Path()):
        with suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(content).hexdigest().startswith(checksum):
                return content
    raise InputError(f"model.{key}: the fit read {name}. Put that file, unchanged, beside the store.")


def _add_dating_quantiles(dates: xr.Dataset, spread: np.ndarray, error: str) -> None:
    """In 0.1.0 an error is Gaussian or uniform, and the quantiles are 2.5%, 50% and 97.5%."""
    time = dates["time"].to_numpy()[:, None]
    shift = np.outer(spread, [-1, 0, 1]) * (1.96 if error == "gaussian" else 0.95)
    if time.dtype.kind == "M":
        shift = as_timedelta(shift)
    meaning, units = "quantile of the true date, from its dating alone", dates["time"].attrs["units"]
    dates["dating_quantile"] = variable(("event", "quantile"), time + shift, meaning, units)


def _add_event_regions(risk: xr.Dataset, events: xr.Dataset, column: str | None) -> None:
    """Spelled as 0.1.0 spelled the regions."""
    target = events["target"].to_numpy()
    values = events[column].to_numpy()[target].tolist() if column else ["all"] * int(target.sum())
    texts = [f"{each:g}" if isinstance(each, float) else str(each) for each in values]
    labels = ["".join(letter if letter.isalnum() else "-" for letter in text) for text in texts]
    risk["event_region"] = variable("event", np.array(labels, object), "region of each fitted event")


def _add_method_of_shaking(shaking: xr.Dataset) -> None:
    """0.2.0 has one setting for all events, counts only the simulated ones, and is given every Vs30."""
    for place in ("cell", "site"):
        vs30 = shaking[f"{place}_vs30"]
        dims, given = list(map(str, vs30.dims)), np.zeros(vs30.shape, np.int8)
        shaking[f"{place}_vs30_source"] = variable(dims, given, "where that comes from", flag_meanings="given")
    shaking["kind"] = variable("kind", np.empty(0, object), "tectonic kind of event")
    shaking["kind_events"] = variable("kind", np.empty(0, int), "events of that kind")
    caveat = (
        f"An earlier version computed these chances, for one tectonic setting: {shaking.attrs['tectonic_setting']}. It "
        "left out smaller events and those around the region, and by default took all ground for rock. Run the job "
        "again for chances that agree with recorded shaking."
    )
    shaking.attrs |= {"smallest_magnitude": shaking.attrs["min_magnitude"], "margin_km": 0.0}
    shaking.attrs["caveats"] = [*shaking.attrs["caveats"], caveat]


# The files


class Migrated(NamedTuple):
    attrs: dict[str, Any]
    added: dict[str, bytes]
    """The files that the current format has, and the store lacks."""


def migrated(files: StoreFiles, attrs: RootAttrs) -> Migrated:
    """Format 1 has no manifest, only the size of each group, and it leaves out chunks that hold only the fill value.

    Where a group has its recorded size, those are the only ones absent. So it is read once and checked, the chunks
    that were left out are made in memory, and the manifest is taken then.
    """
    if attrs["format_version"] == FORMAT_VERSION:
        return Migrated(dict(attrs), {})
    names = ownership.zarr_files(files, finished_groups(attrs))
    manifest = manifests.of_files(files, names)
    _check_against_consolidated(files, finished_groups(attrs))
    absent = absent_files(files, names)
    sizes = manifests.group_sizes(manifest)
    for groups in attrs["contents"].values():
        for group, size in groups.items():
            if sizes.get(group) != size:
                raise _lost(files, [name for name in absent if group_of(name) == group] or [f"a file of /{group}"])
    added = _fill_chunks(files, absent)
    manifest |= {name: manifests.entry_of(content) for name, content in added.items()}
    sizes = manifests.group_sizes(manifest)
    current = {
        "format_version": FORMAT_VERSION,
        "contents": {stage: {group: sizes[group] for group in groups} for stage, groups in attrs["contents"].items()},
        "manifest": dict(sorted(manifest.items())),
    }
    return Migrated(with_own_files(files, attrs) | current, added)


def with_own_files(files: StoreFiles, attrs: RootAttrs) -> dict[str, Any]:
    """All that overwriting needs, and unchecked. Format 1 names neither its files nor the groups that were begun."""
    if attrs["format_version"] > 1:
        return dict(attrs)
    groups = {group_of(name) for name in files.sizes() if name.partition("/")[2] == METADATA}
    begun = {name for name in groups if "." not in name} - {checkpoints.GROUP, *finished_groups(attrs)}
    manifest = dict.fromkeys(ownership.zarr_files(files, finished_groups(attrs)), "")
    return {**attrs, "manifest": manifest, "unfinished": [] if attrs["complete"] else sorted(begun)}


def own_files_of_table(attrs: RootAttrs, present: Collection[str]) -> Collection[str]:
    """A table of 0.2.0 does not name them."""
    return attrs.get("manifest", present)


def migrated_table(files: StoreFiles, attrs: RootAttrs, names: Collection[str]) -> Migrated:
    """A table of 0.2.0 has one checksum, of the values of their data variables."""
    if "manifest" in attrs:
        return Migrated(dict(attrs), {})
    manifest = manifests.of_files(files, names)
    absent = absent_files(files, names)
    if lost := list(filter(is_metadata, absent)):
        raise _lost(files, lost)
    store: Any = _in_memory(files, [ROOT, *names])
    table = xr.load_dataset(store, engine="zarr", consolidated=False, decode_timedelta=False)
    checksum = 0
    for name in sorted(map(str, table.data_vars)):
        checksum = zlib.crc32(np.ascontiguousarray(table[name]).tobytes(), checksum)
    if lost := [name for name in absent if array_of(name) in table.coords]:  # no label is blank
        raise _lost(files, lost)
    if checksum != attrs.get("crc32"):
        raise _lost(files, absent or ["a file"])
    added = _fill_chunks(files, absent)
    manifest |= {name: manifests.entry_of(content) for name, content in added.items()}
    return Migrated({**attrs, "manifest": manifest}, added)


def _check_against_consolidated(files: StoreFiles, groups: Collection[str]) -> None:
    """The root of a complete store has a second copy of all its metadata."""
    consolidated = json.loads(files.get(ROOT) or b"{}").get("consolidated_metadata") or {"metadata": {}}
    copies = {f"{node}/{METADATA}": each for node, each in consolidated["metadata"].items() if group_of(node) in groups}
    for name, content in manifests.for_each(files.get, copies).items():
        if content is None:
            raise DamageError.of(files, name, "is missing")
        if _canonical(json.loads(content)) != _canonical(copies[name]):
            raise DamageError.of(files, name, f"differs from its copy in {ROOT}, so one of them is damaged")


def _canonical(metadata: dict[str, object]) -> str:
    return json.dumps(metadata | {"consolidated_metadata": None}, sort_keys=True)


def _lost(files: StoreFiles, suspects: list[str]) -> DamageError:
    suspects = list(filter(is_metadata, suspects)) or suspects
    named = " or ".join(suspects[:_MOST_NAMED]) + (" or another" if len(suspects) > _MOST_NAMED else "")
    return DamageError.of(files, named, "is missing or damaged")


def _fill_chunks(files: StoreFiles, names: Collection[str]) -> dict[str, bytes]:
    by_array = {array: _fill_chunk(files, str(array)) for array in set(map(array_of, names))}
    return {name: by_array[array_of(name)] for name in names}


def _fill_chunk(files: StoreFiles, name: str) -> bytes:
    written: dict[str, Buffer] = {}
    array = zarr.open_array(_in_memory(files, [f"{name}/{METADATA}"], written), path=name, zarr_format=3)
    first = (0,) * array.ndim
    array.with_config({"write_empty_chunks": True})[first] = array.fill_value
    return written["/".join([name, "c", *map(str, first)])].to_bytes()


def _in_memory(files: StoreFiles, names: Collection[str], buffers: dict[str, Buffer] | None = None) -> MemoryStore:
    buffers = {} if buffers is None else buffers
    buffers.update({name: default_buffer_prototype().buffer.from_bytes(files.get(name) or b"") for name in names})
    return MemoryStore(buffers)


_LATEST_SEQUENCES = 400


def migrated_priors(table: xr.Dataset) -> xr.Dataset:
    """Aftershock priors of format 1 also have fields over place and depth, and a regression on a place's history.

    Both are averaged out: their means join the intercept, and their variances the covariance. They have no terms
    for the tectonic regime, which are then 0.
    """
    if table.attrs["priors_format"] > 1:
        return table
    # Priors that refine the bundled ones are for the network that recorded their smaller mainshocks.
    is_own = table["magnitude"] < table.attrs["magnitudes"][0]
    past = table.isel(sequence=is_own.to_numpy()) if is_own.any() else table
    weights = 1 / (past["field_noise"] + table["field_variance"])
    field_mean = (weights * past["field_value"]).sum("sequence") / weights.sum("sequence")

    traits = table["trait"].to_numpy().tolist()
    slopes = table["coefficient"].sel(covariate=traits).copy()
    for name in ("low_b_value", "b_value"):  # the region's own was also their first guess
        slopes.loc[name, f"regional_{name}"] += 1
    history = past["history"].to_numpy()[-_LATEST_SEQUENCES:]  # networks change, and forecasts are for the latest
    effects = (history[:, None, :] * slopes.to_numpy()).sum(axis=2)

    coefficient = table["coefficient"].drop_sel(covariate=traits).copy()
    coefficient.loc[:, "constant"] += field_mean.where(table["field_variance"] > 0, 0.0) + effects.mean(axis=0)
    added = np.diag(table["field_variance"]) + gram(effects - effects.mean(axis=0)) / len(effects)
    coefficient = coefficient.reindex(
        covariate=[*coefficient["covariate"].values, "oceanic", "continental"], fill_value=0
    )
    kept = table.drop_dims(["covariate", "trait"]).drop_vars(["field_variance", "field_value", "field_noise"])
    kept = kept.assign(coefficient=coefficient, covariance=table["covariance"] + added)
    return kept.assign_attrs(priors_format=2, least_mainshock=float(table["magnitude"].min()))
