"""The USGS's operational model: Reasenberg and Jones (1989), with the priors of Page et al. (2016).

Events of at least m come at the rate 10^(a + M - m) (t + c)^-p, anywhere in the zone. Only a is estimated.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import xarray as xr
from pydantic import field_validator

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import Mainshock
from ensemble.catalog.observations import Observations
from ensemble.core.batch import BATCH_EVENTS, DIRECT, Batch
from ensemble.core.gutenberg_richter import LN10
from ensemble.core.model import PointProcess, Rates
from ensemble.core.sequence import Extrapolation, Focus
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range, Values, with_priors
from ensemble.inference.priors import Normal, Prior
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.kernels.sphere import RADIUS, within
from ensemble.models.aftershocks.completeness import completeness
from ensemble.models.aftershocks.extrapolation import PoissonExtrapolation
from ensemble.models.aftershocks.kernels.omori_sequence import omori_catalogs, omori_integrals
from ensemble.models.aftershocks.kernels.plane import unproject
from ensemble.models.aftershocks.regimes import REGIMES, Completeness, completeness_of, regime_at
from ensemble.models.aftershocks.zones import SequenceTable, focus_group, reach_of
from ensemble.settings import Choice, unknown
from ensemble.streams import Stream
from ensemble.variables import variable

A_GRID = np.round(np.linspace(-4.5, -0.5, 401), 2)
FIRST_UPDATE = 0.125
"""Days. An earlier forecast rests on the prior alone."""


class ReasenbergJonesOptions(SequenceTable):
    family = "reasenberg_jones"

    regime: str | None = None
    """By default, the USGS's for the epicentre."""

    @field_validator("regime")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and name.upper() not in REGIMES:
            raise ValueError(unknown("regime", name, list(REGIMES)))
        return name and name.upper()

    def for_mainshock(self, mainshock: Mainshock) -> Self:
        return self.model_copy(update={"regime": self.regime or regime_at(mainshock.longitude, mainshock.latitude)})

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        yield from super().fallbacks(observations)
        yield Choice("model.regime", self.regime, "the USGS's for the epicentre", is_implied=True)

    def threshold(self, known: Catalog, mainshock: Mainshock, step: float) -> float:
        """The USGS's; or the file's, if it is cut off higher."""
        assert self.regime is not None
        usual = completeness_of(self.regime, mainshock.longitude, mainshock.latitude).least
        own = completeness(known, mainshock, step)
        return own if own > usual and known.magnitude.min() > usual else usual

    def area(self, focus: Focus, threshold: float) -> Circle:
        return Circle(focus.mainshock.longitude, focus.mainshock.latitude, reach_of(focus))

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> "ReasenbergJones":
        focus = self.focus_of(observations)
        assert self.regime is not None
        regime = REGIMES[self.regime]
        prior = Normal(mean=regime.a, sd=regime.spread(focus.mainshock.magnitude))
        defaults = [
            Parameter("a", "productivity", "1", prior, Range(-4.505, -0.495)),
            Parameter("p", "Omori exponent", "1", regime.p, Range(0.0, 5.0)),
            Parameter("c", "Omori offset", "day", regime.c, Range(1e-6, 100.0)),
        ]
        parameters = with_priors(defaults, priors)
        if free := [each.name for each in parameters[1:] if not each.fixed]:
            raise InputError(f"[priors]: reasenberg-jones estimates only a. Give {free[0]} as a number.")
        usual = completeness_of(self.regime, focus.mainshock.longitude, focus.mainshock.latitude)
        raised = usual._replace(least=max(usual.least, observations.min_magnitude))
        return ReasenbergJones(replace(observations, whole=None), parameters, focus, raised)


@dataclass(frozen=True, eq=False)
class ReasenbergJones(PointProcess):
    observations: Observations
    parameters: Sequence[Parameter]
    own_focus: Focus
    completeness: Completeness

    @property
    def focus(self) -> Focus:
        return self.own_focus

    @property
    def has_places(self) -> bool:
        return True

    @property
    def covers(self) -> Sequence[str]:
        return ["times", "above the completeness of the time"]

    @property
    def scored(self) -> bool:
        return False

    def rates(self, values: Values, later: Observations) -> Rates | None:
        """None: events outside the zone, or larger than the catalog's completeness allows for, have no rate."""
        return None

    def completeness_at(self, days: float) -> float:
        return max(self.completeness.least, self.completeness.falling(self.focus.mainshock.magnitude, days))

    @cached_property
    def counted(self) -> Floats:
        """The times of the events that the likelihood counts."""
        events, time = self.observations.events, self.observations.time
        inside = (time > 0) & within(np.array(events.longitude), np.array(events.latitude), *self.focus.zone)
        pairs = zip(time[inside].tolist(), events.magnitude[inside].tolist(), strict=True)
        return np.array([days for days, magnitude in pairs if magnitude >= self.completeness_at(days) - 1e-9])

    def log_likelihood(self, values: Values) -> tuple[float, None]:
        a, p, c = values["a"], values["p"], values["c"]
        of_times = sum(
            LN10 * (self.focus.mainshock.magnitude - self.completeness_at(days)) - p * math.log(days + c)
            for days in self.counted.tolist()
        )
        return of_times + LN10 * a * len(self.counted) - 10**a * self.exposure(c, p), None

    def exposure(self, c: float, p: float) -> float:
        """The expected number of counted events if a were 0, by Simpson's rule in log time."""
        mainshock, duration = self.focus.mainshock.magnitude, self.observations.duration
        settled = self.completeness.settles(mainshock)
        interior_gaps = self.observations.interior_gaps.clip(0, duration)
        edges = np.unique([1e-12, min(settled, duration), duration, *interior_gaps.ravel()]).clip(1e-12).tolist()
        total = 0.0
        for start, stop in pairwise(edges):
            if any(first <= (start + stop) / 2 < last for first, last in interior_gaps.tolist()):
                continue
            panels, span = 400, math.log(stop / start)
            for n in range(panels + 1):
                days = start * math.exp(span * n / panels)
                rate = 10 ** (mainshock - self.completeness_at(days)) * (days + c) ** -p
                total += (1 if n in (0, panels) else 4 if n % 2 else 2) * rate * days * span / (3 * panels)
        return total

    @cached_property
    def grid_posterior(self) -> Floats:
        """The probability of each value of A_GRID."""
        a, p, c = self.parameters
        inside = np.array([a.support.contains(each) for each in A_GRID.tolist()])
        log_weights = np.array([a.distribution.log_density(each)[0] for each in A_GRID[inside].tolist()])
        if self.observations.duration >= FIRST_UPDATE:
            exposure = self.exposure(c.first_guess(), p.first_guess())
            log_weights += LN10 * A_GRID[inside] * len(self.counted) - exposure * exps(LN10 * A_GRID[inside])
        weights = np.zeros(len(A_GRID))
        weights[inside] = exps(log_weights - log_weights.max())
        return weights / weights.sum()

    def sample(self, chains: int, draws: int, stream: Stream) -> dict[str, Floats]:
        """Shaped (chain, draw). The posterior is exact on its grid, and a chain is a shuffled, stratified sample."""
        columns = {each.name: np.full((chains, draws), each.first_guess()) for each in self.parameters}
        if not self.parameters[0].fixed:
            cumulative = np.cumsum(self.grid_posterior)
            for chain in range(chains):
                rng = (stream / chain).generator()
                levels = (rng.permutation(draws) + rng.random(draws)) / draws
                columns["a"][chain] = A_GRID[np.searchsorted(cumulative, levels).clip(max=len(A_GRID) - 1)]
        return columns

    def sequence_group(self) -> xr.Dataset:
        counted = len(self.counted) if self.observations.duration >= FIRST_UPDATE else 0
        group = focus_group(self.focus, self.observations)
        group = group.assign(counted_events=variable((), counted, "events in the likelihood"))
        group.attrs["notes"] = [f"The likelihood counts {counted:,} events, above the completeness of their time."]
        group.attrs["completeness"] = list(self.completeness)
        if self.parameters[0].fixed:
            return group
        return group.assign(
            a=variable("a", A_GRID, "productivity"),
            a_probability=variable("a", self.grid_posterior, "posterior probability"),
        )

    def scale(self, values: Values) -> float:
        """Events from the threshold up come at this times (t + c)^-p a day."""
        return 10 ** (values["a"] + self.focus.mainshock.magnitude - self.observations.min_magnitude)

    def shares_above(self, levels: Floats, draws: Sequence[Values]) -> Floats:
        return exps(-LN10 * np.maximum(levels - self.observations.min_magnitude, 0.0))

    @property
    def extrapolation(self) -> Extrapolation:
        return _FromOmori(self)

    def simulate(
        self, draws: Sequence[tuple[Values, int]], horizon: float, cap: int, rng: np.random.Generator
    ) -> Iterator[Batch]:
        (mainshock, zone), observations = self.focus, self.observations
        start, chord = observations.duration, 2 * RADIUS * math.sin(zone.radius / (2 * RADIUS))
        c, p = draws[0][0]["c"], draws[0][0]["p"]
        scales = np.repeat([self.scale(values) for values, _ in draws], [number for _, number in draws])
        while len(scales):
            sizes, capped, events = omori_catalogs(scales, start, start + horizon, c, p, cap, BATCH_EVENTS, rng)
            days, excess, x, y = events
            longitude, latitude = unproject(chord * x, chord * y, zone.longitude, zone.latitude)
            if step := observations.magnitude_step:
                excess = step * np.floor(excess / step)
            magnitude, origin = np.round(observations.min_magnitude + excess, 9), np.full(len(days), DIRECT, np.int8)
            depth = None if math.isnan(mainshock.depth) else np.full(len(days), mainshock.depth)
            yield Batch(sizes, capped, days - start, longitude, latitude, magnitude, origin, depth)
            scales = scales[len(sizes) :]


class _FromOmori(PoissonExtrapolation):
    def __init__(self, model: ReasenbergJones) -> None:
        super().__init__(model.observations, b_value=1.0, b_value_spread=0.0)
        self._model = model

    def expected(self, batch: Batch, draws: Sequence[tuple[Values, int]], edges: Floats) -> Floats:
        scales = np.repeat([self._model.scale(values) for values, _ in draws], [number for _, number in draws])
        integrals = omori_integrals(self._model.observations.duration + edges, draws[0][0]["c"], draws[0][0]["p"])
        return np.outer(scales, integrals)
