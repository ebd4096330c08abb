"""The group /fields, whose chunks are written by the workers that make them."""

from collections.abc import Mapping
from functools import cached_property
from types import EllipsisType
from typing import NamedTuple

import numpy as np
import zarr
from numpy.typing import ArrayLike, NDArray
from zarr.codecs import ZstdCodec

from ensemble.store import ownership
from ensemble.store.place import Place
from ensemble.store.reading import open_array, open_root
from ensemble.store.store import writable
from ensemble.store.verified import VerifiedFiles

GROUP = "fields"
MAP_CHUNK = 1 << 16
"""The most values in a chunk of maps through time, unless one map alone has more."""

Index = int | slice | EllipsisType | tuple[int | slice, ...]


class Layout(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    chunks: tuple[int, ...]
    attrs: Mapping[str, str]


class Fields:
    """Arrays of float32, of which only what was written can be read. Two tasks must never write to one chunk."""

    def __init__(self, location: str) -> None:
        self._root = open_root(location)
        self._place = Place(location)

    def declare(self, layouts: Mapping[str, Layout]) -> bool:
        """Create the arrays, or resize those that are there. Returns whether all were there."""
        ownership.claim(self._place, GROUP)
        found = True
        for name, layout in layouts.items():
            array = self._root.get(f"{GROUP}/{name}")
            if isinstance(array, zarr.Array) and array.chunks == layout.chunks:
                array.resize(layout.shape)
                continue
            found = False
            ownership.remove(self._place, f"{GROUP}/{name}")
            self._root.create_array(
                f"{GROUP}/{name}",
                shape=layout.shape,
                dtype=np.float32,
                chunks=layout.chunks,
                dimension_names=layout.dims,
                attributes=dict(layout.attrs),
                fill_value=np.nan,
                compressors=ZstdCodec(checksum=True),
            )
        return found

    def write(self, name: str, where: Index, values: ArrayLike) -> None:
        array = self._root[f"{GROUP}/{name}"]
        assert isinstance(array, zarr.Array)
        writable(array)[where] = np.asarray(values, dtype=np.float32)

    def read(self, name: str, where: Index) -> NDArray[np.float64]:
        return np.asarray(open_array(self._files, f"{GROUP}/{name}")[where], dtype=float)

    @cached_property
    def _files(self) -> VerifiedFiles:
        return VerifiedFiles.in_progress(self._place)
