"""What the sampler evaluates: a log density that is a kernel, or one that is plain Python."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ensemble.kernels.jit import Floats
from ensemble.kernels.numba_internals import by_address

LogDensity = Callable[[Any, Floats, Floats], float]


class TargetDensity(NamedTuple):
    """`function(data, position, gradient)` gives the log density, and fills in its gradient if it has one."""

    function: LogDensity
    data: Any

    @property
    def is_compiled(self) -> bool:
        return isinstance(self.data, tuple)

    @staticmethod
    def compiled(function: LogDensity, data: tuple[Any, ...]) -> "TargetDensity":
        """For a kernel and a named tuple. It holds in this process only.

        Numba's cache never hits for a kernel that takes another kernel, so the sampler is given only its address.
        """
        vector = np.empty(0)
        return TargetDensity(by_address(function, data, vector, vector), data)


class HasTarget(Protocol):
    """A density that can be sent to a worker, as a `Density` can."""

    def target(self) -> TargetDensity: ...
