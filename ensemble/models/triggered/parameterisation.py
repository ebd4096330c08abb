"""How a model's own parameters give the kernels' coefficients."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence

from ensemble.inference.parameters import Quantity, Values
from ensemble.kernels.coefficients import GRADIENT_FIELDS, Coefficients
from ensemble.kernels.jit import Floats

Jacobian = defaultdict[str, dict[str, float]]
"""jacobian[parameter][coefficient] is the derivative of a coefficient by a parameter. Zeros are left out."""


class Parameterisation(ABC):
    @property
    @abstractmethod
    def derived(self) -> Sequence[Quantity]: ...

    @abstractmethod
    def derive(self, values: Values) -> Values: ...

    @abstractmethod
    def coefficients(self, values: Values, jacobian: Jacobian) -> Coefficients:
        """It also enters their derivatives into `jacobian`."""

    def coefficients_of_draw(self, values: Values) -> Coefficients:
        """The same, from values that may include what is derived from them."""
        return self.coefficients(values, defaultdict(dict))


def chain_rule(jacobian: Jacobian, d_coefficients: Floats) -> dict[str, float]:
    """A function's derivatives by the parameters, from those by the coefficients."""
    by_name = dict(zip(GRADIENT_FIELDS, d_coefficients.tolist(), strict=True))
    gradient = {}
    for parameter, row in jacobian.items():
        total = 0.0
        for coefficient in row:
            total += by_name[coefficient] * row[coefficient]
        gradient[parameter] = total
    return gradient
