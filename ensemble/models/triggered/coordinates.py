"""Better coordinates for strain.

The data see the release of a typical event, beta6 e^(beta7 M). In log beta6 and log beta7 that is a curved ridge,
so its logarithm takes the place of log beta6. The shear keeps volumes, and needs no Jacobian.
"""

from ensemble.inference.density import Density, Likelihood, Point
from ensemble.inference.parameters import Values
from ensemble.kernels.jit import Floats


class Sheared(Density):
    def __init__(self, model: Likelihood, typical: float, *, priors: bool) -> None:
        super().__init__(model, priors=priors)
        names = [each.name for each in self.free]
        self._typical, self._effect, self._exponent = typical, names.index("beta6"), names.index("beta7")

    def position(self, values: Values) -> Floats:
        position = super().position(values)
        position[self._effect] += self._typical * values["beta7"]
        return position

    def values(self, position: Floats) -> dict[str, float]:
        return super().values(self._plain(position)[0])

    def log_prior(self, position: Floats) -> float:
        return super().log_prior(self._plain(position)[0])

    def __call__(self, position: Floats) -> Point:
        plain, slope = self._plain(position)
        _, log_density, gradient = super().__call__(plain)
        if gradient is not None:
            gradient[self._exponent] -= slope * gradient[self._effect]
        return Point(position, log_density, gradient)

    def _plain(self, position: Floats) -> tuple[Floats, float]:
        """The usual coordinates, and the slope of the shear."""
        exponent, slope, _ = self.ranges[self._exponent].constrain(min(200.0, max(-200.0, position[self._exponent])))
        plain = position.copy()
        plain[self._effect] -= self._typical * exponent
        return plain, self._typical * slope
