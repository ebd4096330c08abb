"""For `strain`: better coordinates for its parameters.

The data see the release of a typical event, beta6 e^(beta7 M). In log beta6 and log beta7 that is a curved ridge,
so its logarithm takes the place of log beta6. The shear keeps volumes, and needs no Jacobian.
"""

import numpy as np

from ensemble.inference.density import Density, Likelihood, Point
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats


class ReparameterisedStrain(Density):
    def __init__(self, model: Likelihood, typical_magnitude: float, *, priors: bool) -> None:
        super().__init__(model, priors=priors)
        self._magnitude = typical_magnitude
        self._effect = self._index["beta6"]
        self._exponent = self._index["beta7"]

    def position(self, values: Values) -> Floats:
        position = super().position(values)
        position[self._effect] += self._magnitude * values["beta7"]
        return position

    def values_and_log_priors(self, positions: Floats) -> tuple[list[dict[str, float]], Floats]:
        return super().values_and_log_priors(np.array([self._usual(position)[0] for position in positions]))

    def __call__(self, position: Floats) -> Point:
        usual, d_shear = self._usual(position)
        _, log_density, gradient = super().__call__(usual)
        if gradient is not None:
            gradient[self._exponent] -= d_shear * gradient[self._effect]
        return Point(position, log_density, gradient)

    def _usual(self, position: Floats) -> tuple[Floats, float]:
        """The usual coordinates, and the shear's derivative by that of beta7."""
        z = min(200.0, max(-200.0, position[self._exponent]))
        exponent, jacobian, _ = self.ranges[self._exponent].constrain(z)
        usual = position.copy()
        usual[self._effect] -= self._magnitude * exponent
        return usual, self._magnitude * jacobian
