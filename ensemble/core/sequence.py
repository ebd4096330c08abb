"""What a model of one aftershock sequence adds to a point process."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import Mainshock
from ensemble.core.batch import Batch
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats, Ints


class Focus(NamedTuple):
    """A forecast that has one counts only the events in the zone, and says how likely a larger shock is."""

    mainshock: Mainshock
    zone: Circle


class Extrapolation(ABC):
    """Counts of events that are too small to be simulated one by one."""

    @abstractmethod
    def factors(self, levels: Floats) -> Floats:
        """The mean number of events from each level up, for each one from the threshold up; at least 1."""

    @abstractmethod
    def smaller_events(
        self, batch: Batch, draws: Sequence[tuple[Values, int]], edges: Floats, levels: Floats, rng: np.random.Generator
    ) -> Ints:
        """Those in the zone, below the threshold and from each level up, shaped (catalog, horizon, level).

        `draws` has the parameters of the batch's catalogs. `edges` has the issue time and then the horizons' ends,
        in days after the data.
        """
