"""The ground-motion models on offer, and the default one for each kind of event."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ensemble.catalog.tectonics import KINDS, SLAB
from ensemble.kernels.jit import Floats
from ensemble.shaking.equations import (
    GRAVITY,
    PGA,
    PGV,
    SHORTEST_PERIOD,
    Lognormal,
    Scenarios,
    abrahamson_2016_interface,
    abrahamson_2016_slab,
    atkinson_boore_2006,
    boore_2014,
    ln,
)
from ensemble.shaking.kernels.ruptures import CRUSTAL, HYPOCENTRAL, INTERFACE, JOYNER_BOORE

Interval = tuple[float, float]
Equations = Callable[[float, Scenarios], Lognormal]

MODERATE_OFFSET = -0.38
"""Of ln PGA in moderate crustal events, from that of Boore et al. (2014). tests/studies/study_shaking.py learns it."""

_PGV_PERIOD, _PGV_SECONDS = 0.5, 1 / 20  # PGV is SA(0.5 s) / 20 (Bommer and Alarcón, 2006)


@dataclass(frozen=True)
class GroundMotionModel:
    name: str
    """Of its class in pygmm."""
    citation: str
    geometry: int
    magnitudes: Interval
    furthest: float
    vs30: Interval
    """These three are the ranges for which it was published."""
    equations: Equations | None = None
    """Without them, pygmm is called."""
    has_pgv: bool = True
    longest_period: float = 10.0
    largest_magnitude: float = 8.5
    """Its equations are followed up to here. A larger event counts as this."""
    depths: tuple[float, ...] = (0.0,)
    """Several, evenly spaced, if ln motion changes with depth besides through the distance."""
    log10_deviation: bool = False
    """Whether pygmm gives the paper's deviation of log10 motion as that of ln motion."""
    magnitude_corners: tuple[float, ...] = ()
    distance_corners: tuple[float, ...] = ()
    """Where its equations bend, besides the round values at which the pieces of every table end."""


class LogicBranch(NamedTuple):
    weight: float
    by_kind: tuple[GroundMotionModel, ...]
    """The model for each of KINDS."""

    @property
    def models(self) -> list[GroundMotionModel]:
        return list(dict.fromkeys(self.by_kind))


def evaluate(model: GroundMotionModel, period: float, scenarios: Scenarios) -> Lognormal:
    """`period` is in seconds, or PGA or PGV."""
    if period == PGV and not model.has_pgv:
        mean, deviation = evaluate(model, _PGV_PERIOD, scenarios)
        return Lognormal(mean + math.log(GRAVITY * _PGV_SECONDS), deviation)
    return model.equations(period, scenarios) if model.equations else _from_pygmm(model, period, scenarios)


# fmt: off
_CRUST = GroundMotionModel(
    "BooreStewartSeyhanAtkinson2014", "Boore et al. (2014)", JOYNER_BOORE, (3, 8.5), 300, (150, 1500), boore_2014,
    magnitude_corners=(6.2,), distance_corners=(105, 110),
)
_STABLE = GroundMotionModel(
    "AtkinsonBoore2006", "Atkinson and Boore (2006)", CRUSTAL, (3.5, 8), 1000, (180, 2000), atkinson_boore_2006,
    longest_period=5, magnitude_corners=(3.5,),
)
_INTERFACE = GroundMotionModel(
    "AbrahamsonGregorAddo2016", "Abrahamson et al. (2016) for plate interfaces", INTERFACE, (6, 8.4), 300, (150, 1500),
    abrahamson_2016_interface, has_pgv=False, largest_magnitude=9.5, magnitude_corners=(7.8, 7.9),
)
_SLAB = GroundMotionModel(
    "AbrahamsonGregorAddo2016", "Abrahamson et al. (2016) for slabs", HYPOCENTRAL, (5, 7.9), 300, (150, 1500),
    abrahamson_2016_slab, has_pgv=False, largest_magnitude=9.5, depths=(20.0, 70.0, 120.0),
)
MODELS = {
    each.name: each
    for each in (
        _INTERFACE,
        GroundMotionModel(
            "AbrahamsonSilvaKamai2014", "Abrahamson et al. (2014)", CRUSTAL, (3, 8.5), 300, (180, 1000),
            magnitude_corners=(4.75, 4.97, 5.25, 6.75, 7.2, 7.32),
        ),
        GroundMotionModel(
            "AkkarSandikkayaBommer2014", "Akkar et al. (2014)", JOYNER_BOORE, (4, 8), 200, (150, 1200),
            longest_period=4, magnitude_corners=(6.75,),
        ),
        _STABLE,
        _CRUST,
        GroundMotionModel(
            "CampbellBozorgnia2014", "Campbell and Bozorgnia (2014)", CRUSTAL, (3.3, 8.5), 300, (150, 1500),
            magnitude_corners=(4.75, 4.97, 5.25, 6.75, 7.32), distance_corners=(80,),
        ),
        GroundMotionModel(
            "ChiouYoungs2014", "Chiou and Youngs (2014)", CRUSTAL, (3.5, 8.5), 300, (180, 1500),
            magnitude_corners=(3.5, 4.75, 4.97, 5.25, 5.75, 6.25, 7.32),
        ),
        GroundMotionModel(
            "Idriss2014", "Idriss (2014)", CRUSTAL, (5, 8.5), 150, (450, 1200),
            has_pgv=False, magnitude_corners=(6.75,),
        ),
        # These two are for hard rock, and have no site term.
        GroundMotionModel(
            "PezeshkZandiehTavakoli2011", "Pezeshk et al. (2011)", CRUSTAL, (5, 8), 1000, (2000, 3000),
            has_pgv=False, log10_deviation=True, distance_corners=(69.68, 139.84),
        ),
        GroundMotionModel(
            "TavakoliPezeshk05", "Tavakoli and Pezeshk (2005)", CRUSTAL, (5, 8.2), 1000, (2000, 3000),
            has_pgv=False, longest_period=4, magnitude_corners=(7.15, 7.2), distance_corners=(130,),
        ),
    )
}
# fmt: on


def _continued(model: GroundMotionModel, period: float, scenarios: Scenarios) -> Lognormal:
    """Below its magnitudes and beyond its periods, motion changes from there as in Boore et al. (2014)."""
    nearest = scenarios._replace(magnitude=np.maximum(scenarios.magnitude, model.magnitudes[0]))
    nearest_period = min(period, model.longest_period)
    mean, deviation = evaluate(model, nearest_period, nearest)
    return Lognormal(mean + boore_2014(period, scenarios).mean - boore_2014(nearest_period, nearest).mean, deviation)


def moderate_share(period: float, magnitude: Floats) -> Floats:
    """Of MODERATE_OFFSET. Records show none in PGV, and too few of them are of small or of large events."""
    by_period = 0.0 if period == PGV else np.interp(ln(max(period, 0.2)), ln([0.2, 1]), [1, 0])
    return by_period * np.interp(magnitude, [3, 4.5, 6, 7], [0, 1, 1, 0])


def _any_crustal_event(period: float, scenarios: Scenarios) -> Lognormal:
    mean, deviation = boore_2014(period, scenarios)
    return Lognormal(mean + MODERATE_OFFSET * moderate_share(period, scenarios.magnitude), deviation)


def _any_interface_event(period: float, scenarios: Scenarios) -> Lognormal:
    """A small one is a thrust at a crustal depth. Over the unit of magnitude below its range, the models are joined."""
    least = _INTERFACE.magnitudes[0]
    small = boore_2014(period, scenarios._replace(magnitude=np.minimum(scenarios.magnitude, least - 1)))
    large = evaluate(_INTERFACE, period, scenarios._replace(magnitude=np.maximum(scenarios.magnitude, least)))
    return small.towards(large, np.clip(scenarios.magnitude - (least - 1), 0, 1))


def _for_all_events(model: GroundMotionModel, equations: Equations) -> GroundMotionModel:
    magnitudes = _CRUST.magnitudes[0], model.magnitudes[1]
    return replace(model, equations=equations, magnitudes=magnitudes, has_pgv=True, longest_period=10.0)


DEFAULT_BRANCH = LogicBranch(
    1.0,
    (
        _for_all_events(_CRUST, _any_crustal_event),
        _for_all_events(_INTERFACE, _any_interface_event),
        _for_all_events(_SLAB, partial(_continued, _SLAB)),
        _for_all_events(_STABLE, partial(_continued, _STABLE)),
    ),
)


def named_branch(name: str, weight: float) -> LogicBranch:
    """As it was published, for every kind."""
    by_kind = [MODELS[name]] * len(KINDS)
    if MODELS[name] is _INTERFACE:
        by_kind[SLAB] = _SLAB
    return LogicBranch(weight, tuple(by_kind))


def _from_pygmm(model: GroundMotionModel, period: float, scenarios: Scenarios) -> Lognormal:
    """For a vertical strike-slip fault."""
    import pygmm

    equations = getattr(pygmm, model.name)
    each_one = np.broadcast(scenarios.magnitude, scenarios.distance, scenarios.vs30)
    laws = []
    with _quiet():
        for magnitude, distance, vs30 in each_one:
            # Off the hanging wall, only one of the distances has an effect. Some models have a pole at 0.
            distances = {"dist_rup": max(distance, 1.0), "dist_jb": distance, "dist_x": -distance}
            scenario = pygmm.Scenario(mag=magnitude, v_s30=vs30, mechanism="SS", dip=90.0, **distances)
            laws.append(_law(equations(scenario), period))
    mean, deviation = np.transpose(laws).reshape(2, *each_one.shape)
    return Lognormal(mean, deviation * math.log(10) if model.log10_deviation else deviation)


def _law(found: Any, period: float) -> tuple[float, float]:
    if period == PGV:
        return math.log(max(found.pgv, 1e-300)), found.ln_std_pgv
    peak = math.log(max(found.pga, 1e-300)), found.ln_std_pga
    if period == PGA:
        return peak
    longer = found.periods > SHORTEST_PERIOD
    ln_periods = np.log(np.append(SHORTEST_PERIOD, found.periods[longer]))
    spectrum = np.log(np.maximum(found.spec_accels[longer], 1e-300)), found.ln_stds[longer]
    mean, deviation = (
        float(np.interp(math.log(period), ln_periods, np.append(*each))) for each in zip(peak, spectrum, strict=True)
    )
    return mean, deviation


@contextmanager
def _quiet() -> Iterator[None]:
    """pygmm warns of every scenario out of range, also through the root logger. Such events are counted instead."""
    before = logging.root.manager.disable
    handler = logging.NullHandler()  # without any, logging.warning would install one for good
    logging.root.addHandler(handler)
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)
        logging.root.removeHandler(handler)
