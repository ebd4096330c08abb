"""The posterior densities that compiled samplers can evaluate.

Numba's cache never hits for a kernel that takes another kernel. So a density is a record of its data, and the record's
type picks the function. To add a small one, give it a branch in `evaluate` and in `_evaluate_in_kernels`. A large one
is an `IndirectTarget`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ensemble.kernels.coordinates import Coordinates
from ensemble.kernels.jit import Floats
from ensemble.kernels.numba_internals import by_address
from ensemble.kernels.stress_density import LinkedTarget, MarkedTarget, evaluate_linked, evaluate_marked

Evaluate = Callable[[Any, Floats, Floats, Floats], tuple[float, float]]


class IndirectTarget(NamedTuple):
    """A density that is called by its address, which holds in this process only.

    Called by name, it would be compiled again into every piece of the sampler.
    """

    coordinates: Coordinates
    function: Evaluate
    data: Any

    @staticmethod
    def of(function: Evaluate, data: Any) -> "IndirectTarget":
        """`function` is a kernel like `evaluate`, and `data` a record with `coordinates`."""
        vector = np.empty(0)
        return IndirectTarget(data.coordinates, by_address(function, data, vector, vector, vector), data)


Target = IndirectTarget | MarkedTarget | LinkedTarget


def evaluate(target: Target, position: Floats, values: Floats, gradient: Floats) -> tuple[float, float]:
    """The log prior of a position, with its Jacobian, and the log-likelihood.

    It fills in the parameters' values, and the gradient of the sum if the density has one.
    """
    if isinstance(target, IndirectTarget):
        return target.function(target.data, position, values, gradient)
    if isinstance(target, MarkedTarget):
        return evaluate_marked(target, position, values, gradient)
    return evaluate_linked(target, position, values, gradient)


@overload(evaluate)
def _evaluate_in_kernels(target: Any, position: Any, values: Any, gradient: Any) -> Any:
    """Numba calls this with the arguments' types, and wants a function with the same signature."""

    def call_indirectly(target: Any, position: Any, values: Any, gradient: Any) -> Any:
        return target.function(target.data, position, values, gradient)

    if target.instance_class is IndirectTarget:
        return call_indirectly
    chosen = evaluate_marked if target.instance_class is MarkedTarget else evaluate_linked

    def call(target: Any, position: Any, values: Any, gradient: Any) -> Any:
        return chosen(target, position, values, gradient)

    return call
