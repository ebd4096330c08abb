"""The model as the stages see it. It has no likelihood in its parameters alone, only given its hidden fields."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.model import ModelBase
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.gridding import GriddedCatalog
from ensemble.models.hierarchical.settings import HierarchicalSettings
from ensemble.models.hierarchical.system import NOISES, System

NOISE = Quantity("variance_noise", "variance_magnitude plus variance_potential", "1")


@dataclass(frozen=True, eq=False)
class Hierarchical(ModelBase):
    observations: Observations
    options: HierarchicalSettings
    gridded: GriddedCatalog
    system: System

    @property
    def parameters(self) -> Sequence[Parameter]:
        return list(self.system.parameters.values())

    @property
    def derived(self) -> Sequence[Quantity]:
        return [NOISE]

    def derive(self, values: Values) -> Values:
        return {NOISE.name: values[NOISES[0]] + values[NOISES[1]]}

    @property
    def has_places(self) -> bool:
        return True

    @property
    def covers(self) -> Sequence[str]:
        return ["times", "as hierarchical counts them"]


def periods(options: HierarchicalSettings, gridded: GriddedCatalog) -> Floats:
    if options.cycle is None:
        return np.full(gridded.lattice.size, math.inf)
    rows, columns, layers = gridded.lattice.shape
    if isinstance(options.cycle, tuple) and [len(row) for row in options.cycle] != [columns] * rows:
        raise InputError(f"model.cycle: give one period, or {rows} rows of {columns}, one for each cell.")
    periods = np.repeat(np.broadcast_to(options.cycle, (rows, columns)).ravel(), layers) / gridded.step
    if periods.min() <= 2:
        raise InputError(f"model.cycle is in days, and must exceed two steps, {2 * gridded.step:.4g} days. Raise it.")
    return periods
