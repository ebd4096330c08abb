"""Older formats. Every store passes through here on opening, and comes out in the current one.

Format 1 has no manifest, only the size of each group, and it leaves out chunks that hold only the fill value. Where
a group has its recorded size, those are the only ones absent. So it is read once and checked, the chunks that were
left out are made in memory, and the manifest is taken then.
"""

import json
import zlib
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.storage import MemoryStore

from ensemble.kernels.linalg import gram
from ensemble.store import checkpoints, manifests, ownership
from ensemble.store.damage import METADATA, DamageError, absent_files, array_of, is_metadata
from ensemble.store.identity import FORMAT_VERSION, ROOT, RootAttrs, finished_groups
from ensemble.store.manifests import group_of
from ensemble.store.place import StoreFiles

_MOST_NAMED = 12


class Migrated(NamedTuple):
    attrs: dict[str, Any]
    added: dict[str, bytes]
    """The files that the current format has, and the store lacks."""


def migrated(files: StoreFiles, attrs: RootAttrs) -> Migrated:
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
    return Migrated(with_unfinished(files, attrs) | current, added)


def with_unfinished(files: StoreFiles, attrs: RootAttrs) -> dict[str, Any]:
    """All that overwriting needs. Format 1 does not name the groups that were begun, so their files must tell."""
    if "unfinished" in attrs:
        return dict(attrs)
    groups = {group_of(name) for name in files.sizes() if name.partition("/")[2] == METADATA}
    begun = {name for name in groups if "." not in name} - {checkpoints.GROUP, *finished_groups(attrs)}
    return {**attrs, "unfinished": [] if attrs["complete"] else sorted(begun)}


def migrated_table(files: StoreFiles, attrs: RootAttrs, names: Collection[str]) -> Migrated:
    """The first tables have one checksum, of the values of their data variables."""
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

    Both are averaged out: their means join the intercept, and their variances the covariance.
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
    kept = table.drop_dims(["covariate", "trait"]).drop_vars(["field_variance", "field_value", "field_noise"])
    return kept.assign(coefficient=coefficient, covariance=table["covariance"] + added).assign_attrs(priors_format=2)
