"""A box of cells and the neighbours of each."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ensemble.kernels.jit import Bools, Floats, Ints

_DIRECTIONS = ("north", "south"), ("east", "west"), ("below", "above")
_AXES = "north_south", "east_west", "above_below"


@dataclass(frozen=True)
class Lattice:
    """Cells in the order (latitude, longitude, depth), which keeps neighbours close and matrices narrow."""

    shape: tuple[int, int, int]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def axes(self) -> list[str]:
        """Those along which there are neighbours."""
        return [_AXES[axis] for axis in self._long]

    @cached_property
    def directions(self) -> list[str]:
        return [name for axis in self._long for name in _DIRECTIONS[axis]]

    @cached_property
    def offsets(self) -> Ints:
        """From a cell's index to itself, then to its neighbour in each direction."""
        return np.array([0, *(sign * math.prod(self.shape[axis + 1 :]) for axis in self._long for sign in (1, -1))])

    @cached_property
    def present(self) -> Floats:
        """(offset, cell): 1 where that neighbour exists."""
        place = np.indices(self.shape).reshape(3, -1)
        inner = [place[axis] != edge for axis in self._long for edge in (self.shape[axis] - 1, 0)]
        return np.array([np.ones(self.size), *inner])

    @cached_property
    def checkerboard(self) -> tuple[Bools, Bools]:
        """Two sets of cells, neither of which holds a pair of neighbours."""
        even = np.indices(self.shape).sum(axis=0).ravel() % 2 == 0
        return even, ~even

    @cached_property
    def eigenvalues(self) -> Floats:
        """(axis, mode): the eigenvalues of each axis's adjacency matrix. Sine waves diagonalise them all."""
        mode = np.indices(self.shape).reshape(3, -1)
        values = [np.array([2 * math.cos(math.pi * (k + 1) / (n + 1)) for k in range(n)]) for n in self.shape]
        return np.array([values[axis][mode[axis]] for axis in self._long]).reshape(-1, self.size)

    def neighbour_sums(self, field: Floats) -> Floats:
        """(axis, cell): the sum of a field over the two neighbours."""
        sums = np.zeros((len(self.axes), self.size))
        for row, offset, present in zip(sums, self.offsets[1::2], self.present[1::2], strict=True):
            row[:-offset] += field[offset:] * present[:-offset]
            row[offset:] += field[:-offset] * present[:-offset]
        return sums

    def band(self, couplings: Floats) -> Floats:
        """I - C, as `models.hierarchical.kernels.banded` stores it."""
        band = np.zeros((self.size, self.offsets.max() + 1))
        band[:, 0] = 1.0
        for coupling, offset, present in zip(couplings, self.offsets[1::2], self.present[1::2], strict=True):
            band[:, offset] = -coupling * present
        return band

    @property
    def _long(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length > 1]
