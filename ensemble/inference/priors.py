"""Prior distributions, as a job names them."""

import math
from types import ModuleType
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ensemble.settings import Table

_LOG_ROOT_TAU = math.log(math.tau) / 2


def _special() -> ModuleType:
    from scipy import special

    return special


class _Truncated(Table):
    lower: float | None = None
    upper: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("lower must be below upper. To fix a parameter, give a plain number.")
        return self


class Normal(_Truncated):
    distribution: Literal["normal"] = "normal"
    mean: float
    sd: PositiveFloat

    def log_density(self, x: float) -> tuple[float, float]:
        """The log density before truncation, and its derivative."""
        score = (x - self.mean) / self.sd
        return -score * score / 2 - math.log(self.sd) - _LOG_ROOT_TAU, -score / self.sd

    def cdf(self, x: float) -> float:
        return math.erfc((self.mean - x) / self.sd / math.sqrt(2)) / 2

    def quantile(self, level: float) -> float:
        return self.mean + self.sd * float(_special().ndtri(level))


class LogNormal(_Truncated):
    """`sigma` is the standard deviation of the natural logarithm."""

    distribution: Literal["lognormal"] = "lognormal"
    median: PositiveFloat
    sigma: PositiveFloat

    def log_density(self, x: float) -> tuple[float, float]:
        score = math.log(x / self.median) / self.sigma
        return -score * score / 2 - math.log(self.sigma * x) - _LOG_ROOT_TAU, -(score / self.sigma + 1) / x

    def cdf(self, x: float) -> float:
        return math.erfc((math.log(self.median) - math.log(x)) / self.sigma / math.sqrt(2)) / 2 if x > 0 else 0.0

    def quantile(self, level: float) -> float:
        return self.median * math.exp(self.sigma * float(_special().ndtri(level)))


class Gamma(_Truncated):
    distribution: Literal["gamma"] = "gamma"
    shape: PositiveFloat
    scale: PositiveFloat | None = None
    rate: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.scale is None) == (self.rate is None):
            raise ValueError("a gamma prior takes shape and either scale or rate.")
        return self

    @property
    def _rate(self) -> float:
        return self.rate or 1 / (self.scale or math.nan)

    def log_density(self, x: float) -> tuple[float, float]:
        rate = self._rate
        value = self.shape * math.log(rate * x) - math.log(x) - rate * x - math.lgamma(self.shape)
        return value, (self.shape - 1) / x - rate

    def cdf(self, x: float) -> float:
        return float(_special().gammainc(self.shape, max(x, 0.0) * self._rate))

    def quantile(self, level: float) -> float:
        return float(_special().gammaincinv(self.shape, level)) / self._rate


class InverseGamma(_Truncated):
    """1 / x is gamma, with this shape and with `scale` as its rate."""

    distribution: Literal["inverse-gamma"] = "inverse-gamma"
    shape: PositiveFloat
    scale: PositiveFloat

    def log_density(self, x: float) -> tuple[float, float]:
        ratio = self.scale / x
        value = self.shape * math.log(ratio) - math.log(x) - ratio - math.lgamma(self.shape)
        return value, (ratio - self.shape - 1) / x

    def cdf(self, x: float) -> float:
        return float(_special().gammaincc(self.shape, self.scale / x)) if x > 0 else 0.0

    def quantile(self, level: float) -> float:
        return self.scale / float(_special().gammainccinv(self.shape, level))


class Uniform(_Truncated):
    distribution: Literal["uniform"] = "uniform"
    lower: float
    upper: float

    def log_density(self, x: float) -> tuple[float, float]:
        return -math.log(self.upper - self.lower), 0.0

    def cdf(self, x: float) -> float:
        return min(1.0, max(0.0, (x - self.lower) / (self.upper - self.lower)))

    def quantile(self, level: float) -> float:
        return self.lower + level * (self.upper - self.lower)


Distribution = Annotated[Normal | LogNormal | Gamma | InverseGamma | Uniform, Field(discriminator="distribution")]
Prior = Distribution | float
"""A number fixes the parameter."""
