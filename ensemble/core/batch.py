"""Simulated catalogs."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ensemble.kernels.jit import Floats, Ints

BACKGROUND, DIRECT, LATER = 0, 1, 2
"""An event's origin: the background, an observed event, or a simulated one."""
BATCH_EVENTS = 30_000
"""A batch ends with the catalog that takes it past so many events. They then stay in the processor's cache."""


class Batch(NamedTuple):
    """Catalogs laid end to end, each in the order of time."""

    sizes: Ints
    capped: NDArray[np.bool_]
    time: Floats
    """Days after the issue time."""
    longitude: Floats
    latitude: Floats
    magnitude: Floats
    origin: NDArray[np.int8]
    """`models.simulation.cascade.BACKGROUND`, `DIRECT` or `LATER`."""
    depth: Floats | None = None

    @classmethod
    def without_places(cls, sizes: Ints, capped: NDArray[np.bool_], time: Floats, magnitude: Floats) -> "Batch":
        """Of a model in which no event has a parent either."""
        nowhere = np.full(len(time), np.nan)
        return cls(sizes, capped, time, nowhere, nowhere, magnitude, np.full(len(time), BACKGROUND, np.int8))

    @classmethod
    def join(cls, batches: Sequence["Batch"]) -> "Batch":
        columns = zip(*batches, strict=True)
        return cls._make(None if parts[0] is None else np.concatenate(parts) for parts in columns)

    def where(self, chosen: NDArray[np.bool_]) -> "Batch":
        """The same catalogs, with only the chosen events."""
        chosen_before = np.append(0, np.cumsum(chosen))
        starts = np.append(0, np.cumsum(self.sizes))
        return self._take(np.diff(chosen_before[starts]), self.capped, chosen)

    def head(self, catalogs: int) -> "Batch":
        """The first so many catalogs."""
        sizes = self.sizes[:catalogs]
        return self._take(sizes, self.capped[:catalogs], slice(int(sizes.sum())))

    def _take(self, sizes: Ints, capped: NDArray[np.bool_], events: NDArray[np.bool_] | slice) -> "Batch":
        return Batch(
            sizes,
            capped,
            self.time[events],
            self.longitude[events],
            self.latitude[events],
            self.magnitude[events],
            self.origin[events],
            None if self.depth is None else self.depth[events],
        )


def gathered(catalogs: Iterable[Batch]) -> Iterator[Batch]:
    """Single catalogs, joined into batches."""
    waiting, events = [], 0
    for catalog in catalogs:
        waiting.append(catalog)
        events += len(catalog.time)
        if events > BATCH_EVENTS:
            yield Batch.join(waiting)
            waiting, events = [], 0
    if waiting:
        yield Batch.join(waiting)
