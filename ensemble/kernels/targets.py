"""The posterior densities that compiled samplers can evaluate.

Numba's cache never hits for a kernel that takes a function. So a density is a record of its data, and the record's
type picks the function. To add one, give it a branch in `evaluate` and in `_evaluate_in_kernels`.
"""

from typing import Any

from numba.extending import overload

from ensemble.kernels.etas_density import EtasTarget, evaluate_etas
from ensemble.kernels.jit import Floats
from ensemble.kernels.stress_density import LinkedTarget, MarkedTarget, evaluate_linked, evaluate_marked

Target = EtasTarget | MarkedTarget | LinkedTarget


def evaluate(target: Target, position: Floats, values: Floats, gradient: Floats) -> tuple[float, float]:
    """The log prior of a position, with its Jacobian, and the log-likelihood.

    It fills in the parameters' values, and the gradient of the sum if the density has one.
    """
    if isinstance(target, EtasTarget):
        return evaluate_etas(target, position, values, gradient)
    if isinstance(target, MarkedTarget):
        return evaluate_marked(target, position, values, gradient)
    return evaluate_linked(target, position, values, gradient)


@overload(evaluate)
def _evaluate_in_kernels(target: Any, position: Any, values: Any, gradient: Any) -> Any:
    """Numba calls this with the arguments' types, and wants a function with the same signature."""
    by_record: dict[type, Any] = {
        EtasTarget: evaluate_etas,
        MarkedTarget: evaluate_marked,
        LinkedTarget: evaluate_linked,
    }
    chosen = by_record[target.instance_class]

    def call(target: Any, position: Any, values: Any, gradient: Any) -> Any:
        return chosen(target, position, values, gradient)

    return call
