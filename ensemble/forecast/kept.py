"""The kept catalogs of a store, in parts that any process which sees the store can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from ensemble.forecast.blocks import BLOCK, GROUP
from ensemble.kernels.jit import Ints

EVENTS_IN_A_PART = 500_000
"""A part ends with the group of catalogs that takes it past so many events, or else with its block."""


class KeptEvents(NamedTuple):
    """The events of some successive kept catalogs."""

    catalogs: range
    columns: dict[str, np.ndarray]
    """The variables of /simulations along `event`, and `catalog`, each event's number of catalog."""

    def where(self, chosen: np.ndarray) -> "KeptEvents":
        return KeptEvents(self.catalogs, {name: column[chosen] for name, column in self.columns.items()})

    def counts(self) -> np.ndarray:
        return np.bincount(self.columns["catalog"] - self.catalogs.start, minlength=len(self.catalogs))


@dataclass(frozen=True, eq=False)
class KeptParts:
    sizes: xr.Variable
    columns: Mapping[str, xr.Variable]
    """Neither is loaded."""
    first_catalog: Ints
    first_event: Ints
    """Of each part, and then the number of them all."""

    @classmethod
    def of(cls, simulations: xr.Dataset, names: Sequence[str], most: int | None = None) -> Self:
        """Of all the catalogs; or with `most`, of the first so many, as one part."""
        variables = simulations.variables
        before = np.append(0, np.cumsum(variables["event_count"][:most].to_numpy()))
        catalogs = len(before) - 1
        starts = np.arange(0, catalogs, GROUP) if most is None else np.zeros(1, np.int64)
        is_full = np.diff(before[starts] // EVENTS_IN_A_PART, prepend=0) > 0
        bounds = np.append(starts[is_full | (starts % BLOCK == 0)], catalogs)
        return cls(variables["event_count"], {name: variables[name] for name in names}, bounds, before[bounds])

    def __len__(self) -> int:
        return len(self.first_catalog) - 1

    def read(self, number: int) -> KeptEvents:
        first, last = self.first_catalog[number : number + 2].tolist()
        events = slice(*self.first_event[number : number + 2].tolist())
        columns = {name: each[events].to_numpy() for name, each in self.columns.items()}
        columns["catalog"] = np.repeat(np.arange(first, last), self.sizes[first:last].to_numpy())
        return KeptEvents(range(first, last), columns)
