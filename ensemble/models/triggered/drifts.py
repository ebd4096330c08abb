"""The drift of the aftershocks' rate and of the background, as parameters. `kernels.drift` has the process."""

from typing import NamedTuple, Self

from ensemble.inference.parameters import Parameter, Range, Values
from ensemble.inference.priors import LogNormal
from ensemble.kernels.drift import Drift

_VARIANCES, _MEMORIES = Range(1e-6, 100), Range(1, 1e7)
OF_AFTERSHOCKS = (
    Parameter(
        "drift_variance",
        "variance of the slow factor on the aftershocks' rate",
        "1",
        LogNormal(median=0.7, sigma=0.3),
        _VARIANCES,
    ),
    Parameter(
        "drift_memory", "aftershocks over which that factor drifts", "1", LogNormal(median=100, sigma=0.35), _MEMORIES
    ),
    Parameter("fast_variance", "variance of the fast factor on it", "1", LogNormal(median=0.3, sigma=0.25), _VARIANCES),
    Parameter("fast_memory", "aftershocks over which that factor drifts", "1", 3.0, _MEMORIES),
)
OF_BACKGROUND = (
    Parameter("background_variance", "variance of the factor on the background", "1", 0.15, _VARIANCES),
    Parameter("background_memory", "background events over which that factor drifts", "1", 500.0, _MEMORIES),
)


class Drifts(NamedTuple):
    aftershocks: Drift
    background: Drift

    @classmethod
    def of(cls, values: Values) -> Self:
        """A rate whose parameters are not among the values is steady."""
        return cls._make(
            Drift(*(float(values[each.name]) for each in own)) if own[0].name in values else Drift()
            for own in (OF_AFTERSHOCKS, OF_BACKGROUND)
        )

    def by_name(self) -> dict[str, float]:
        names = [each.name for each in (*OF_AFTERSHOCKS, *OF_BACKGROUND)]
        return dict(zip(names, [*self.aftershocks, *self.background[: len(OF_BACKGROUND)]], strict=True))

    @property
    def are_steady(self) -> bool:
        return not (self.aftershocks.variance or self.aftershocks.fast_variance or self.background.variance)
