"""Prior distributions, as a job names them."""

import math
from abc import abstractmethod
from types import ModuleType
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, PositiveFloat, model_validator

from ensemble.kernels.jit import jitable
from ensemble.settings import Table

_LOG_ROOT_TAU = math.log(math.tau) / 2
_NORMAL, _LOG_NORMAL, _GAMMA, _INVERSE_GAMMA, _UNIFORM = range(5)


class PriorFormula(NamedTuple):
    """A distribution, as kernels take it."""

    family: int
    first: float
    second: float
    """The mean and deviation (of the logarithm if lognormal), the shape and rate (of 1 / x if inverse), or the ends."""
    log_constant: float


@jitable
def log_density(prior: PriorFormula, x: float) -> tuple[float, float]:
    """Before truncation; and its derivative."""
    family, first, second, log_constant = prior
    if family == _NORMAL:
        score = (x - first) / second
        return log_constant - score * score / 2, -score / second
    if family == _UNIFORM:
        return log_constant, 0.0
    log_x = math.log(x)
    if family == _LOG_NORMAL:
        score = (log_x - first) / second
        return log_constant - score * score / 2 - log_x, -(score / second + 1) / x
    if family == _GAMMA:
        return log_constant + (first - 1) * log_x - second * x, (first - 1) / x - second
    return log_constant - (first + 1) * log_x - second / x, (second / x - first - 1) / x


@jitable
def cdf(prior: PriorFormula, x: float) -> float:
    """Before truncation."""
    family, first, second, _ = prior
    if family == _UNIFORM:
        return min(1.0, max(0.0, (x - first) / (second - first)))
    if family == _NORMAL:
        return math.erfc((first - x) / second / math.sqrt(2)) / 2
    if x <= 0:
        return 0.0
    if family == _LOG_NORMAL:
        return math.erfc((first - math.log(x)) / second / math.sqrt(2)) / 2
    return _gamma_tails(first, second * x)[0] if family == _GAMMA else _gamma_tails(first, second / x)[1]


@jitable
def _gamma_tails(shape: float, x: float) -> tuple[float, float]:
    """The regularised incomplete gamma functions P and Q, since kernels that are cached cannot call SciPy's."""
    if x == 0 or x == math.inf:
        return (0.0, 1.0) if x == 0 else (1.0, 0.0)
    factor = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    terms = 120 + int(12 * math.sqrt(shape))
    if x < shape + 1:
        series = 1.0
        for n in range(terms, 0, -1):
            series = 1 + series * x / (shape + n)
        return factor * series / shape, 1 - factor * series / shape
    fraction = x + 2 * terms + 1 - shape  # Legendre's continued fraction
    for n in range(terms, 0, -1):
        fraction = x + 2 * n - 1 - shape - n * (n - shape) / fraction
    return 1 - factor / fraction, factor / fraction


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

    @property
    @abstractmethod
    def formula(self) -> PriorFormula: ...

    def log_density(self, x: float) -> tuple[float, float]:
        """Before truncation; and its derivative."""
        return log_density(self.formula, x)

    def cdf(self, x: float) -> float:
        return cdf(self.formula, x)


class Normal(_Truncated):
    distribution: Literal["normal"] = "normal"
    mean: float
    sd: PositiveFloat

    @property
    def formula(self) -> PriorFormula:
        return PriorFormula(_NORMAL, self.mean, self.sd, -math.log(self.sd) - _LOG_ROOT_TAU)

    def quantile(self, level: float) -> float:
        return self.mean + self.sd * float(_special().ndtri(level))


class LogNormal(_Truncated):
    """`sigma` is the standard deviation of the natural logarithm."""

    distribution: Literal["lognormal"] = "lognormal"
    median: PositiveFloat
    sigma: PositiveFloat

    @property
    def formula(self) -> PriorFormula:
        return PriorFormula(_LOG_NORMAL, math.log(self.median), self.sigma, -math.log(self.sigma) - _LOG_ROOT_TAU)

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

    @property
    def formula(self) -> PriorFormula:
        return _gamma_formula(_GAMMA, self.shape, self._rate)

    def quantile(self, level: float) -> float:
        return float(_special().gammaincinv(self.shape, level)) / self._rate


class InverseGamma(_Truncated):
    """1 / x is gamma, with this shape and with `scale` as its rate."""

    distribution: Literal["inverse-gamma"] = "inverse-gamma"
    shape: PositiveFloat
    scale: PositiveFloat

    @property
    def formula(self) -> PriorFormula:
        return _gamma_formula(_INVERSE_GAMMA, self.shape, self.scale)

    def quantile(self, level: float) -> float:
        return self.scale / float(_special().gammainccinv(self.shape, level))


class Uniform(_Truncated):
    distribution: Literal["uniform"] = "uniform"
    lower: float
    upper: float

    @property
    def formula(self) -> PriorFormula:
        return PriorFormula(_UNIFORM, self.lower, self.upper, -math.log(self.upper - self.lower))

    def quantile(self, level: float) -> float:
        return self.lower + level * (self.upper - self.lower)


def _gamma_formula(family: int, shape: float, rate: float) -> PriorFormula:
    return PriorFormula(family, shape, rate, shape * math.log(rate) - math.lgamma(shape))


Distribution = Annotated[Normal | LogNormal | Gamma | InverseGamma | Uniform, Field(discriminator="distribution")]
Prior = Distribution | float
"""A number fixes the parameter."""
