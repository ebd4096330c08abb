"""The ground-motion models on offer. Their equations are pygmm's; here is only what is needed to call them."""

import logging
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from ensemble.catalog.tectonics import Setting
from ensemble.kernels.jit import Floats
from ensemble.kernels.ruptures import CRUSTAL, HYPOCENTRAL, INTERFACE, JOYNER_BOORE
from ensemble.shaking.measures import GRAVITY

Motion = Literal["pga", "pgv"]
Interval = tuple[float, float]

INTRASLAB_DEPTH = 50.0
"""Km. Below it, an event is taken to lie within a slab."""

_VERTICAL_STRIKE_SLIP = {"mechanism": "SS", "dip": 90.0}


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
    has_pgv: bool = True
    largest_magnitude: float = 8.5
    """Its equations are followed up to here. A larger event counts as this."""
    depths: tuple[float, ...] = (0.0,)
    """Two, if ln motion changes linearly with depth between them, besides through the distance."""
    scenario: Mapping[str, object] = field(default_factory=dict)
    log10_deviation: bool = False
    """Whether pygmm gives the paper's deviation of log10 motion as that of ln motion."""
    magnitude_corners: tuple[float, ...] = ()
    distance_corners: tuple[float, ...] = ()
    """Where its equations bend, besides the round values at which the pieces of every table end."""

    def motion_for(self, measure: str) -> Motion:
        """Intensity follows from velocity where the model gives it."""
        return "pga" if measure == "pga" or not self.has_pgv else "pgv"


class LogicBranch(NamedTuple):
    weight: float
    shallow: GroundMotionModel
    deep: GroundMotionModel | None
    """For the events below INTRASLAB_DEPTH, if they have a model of their own."""

    @property
    def models(self) -> list[GroundMotionModel]:
        return [self.shallow] if self.deep is None else [self.shallow, self.deep]


_INTERFACE = GroundMotionModel(
    "AbrahamsonGregorAddo2016",
    "Abrahamson et al. (2016) for plate interfaces",
    INTERFACE,
    (3, 8.5),
    300,
    (150, 1500),
    has_pgv=False,
    largest_magnitude=9.5,
    scenario={"event_type": "interface"},
)
_INTRASLAB = GroundMotionModel(
    "AbrahamsonGregorAddo2016",
    "Abrahamson et al. (2016) for slabs",
    HYPOCENTRAL,
    (3, 8.5),
    300,
    (150, 1500),
    has_pgv=False,
    largest_magnitude=9.5,
    depths=(INTRASLAB_DEPTH, 120.0),
    scenario={"event_type": "intraslab"},
)
# fmt: off
MODELS = {
    each.name: each
    for each in (
        _INTERFACE,
        GroundMotionModel(
            "AbrahamsonSilvaKamai2014", "Abrahamson et al. (2014)", CRUSTAL, (3, 8.5), 300, (180, 1000),
            scenario=_VERTICAL_STRIKE_SLIP, magnitude_corners=(4.75, 4.97, 5.25, 6.75, 7.2, 7.32),
        ),
        GroundMotionModel(
            "AkkarSandikkayaBommer2014", "Akkar et al. (2014)", JOYNER_BOORE, (4, 8), 200, (150, 1200),
            scenario=_VERTICAL_STRIKE_SLIP, magnitude_corners=(6.75,),
        ),
        GroundMotionModel(
            "AtkinsonBoore2006", "Atkinson and Boore (2006)", CRUSTAL, (3.5, 8), 1000, (180, 2000),
            log10_deviation=True,
        ),
        GroundMotionModel(
            "BooreStewartSeyhanAtkinson2014", "Boore et al. (2014)", JOYNER_BOORE, (3, 8.5), 300, (150, 1500),
            scenario={"mechanism": "U"}, magnitude_corners=(6.2,), distance_corners=(105, 110),
        ),
        GroundMotionModel(
            "CampbellBozorgnia2014", "Campbell and Bozorgnia (2014)", CRUSTAL, (3.3, 8.5), 300, (150, 1500),
            scenario=_VERTICAL_STRIKE_SLIP, magnitude_corners=(4.75, 4.97, 5.25, 6.75, 7.32), distance_corners=(80,),
        ),
        GroundMotionModel(
            "ChiouYoungs2014", "Chiou and Youngs (2014)", CRUSTAL, (3.5, 8.5), 300, (180, 1500),
            scenario=_VERTICAL_STRIKE_SLIP, magnitude_corners=(3.5, 4.75, 4.97, 5.25, 5.75, 6.25, 7.32),
        ),
        GroundMotionModel(
            "Idriss2014", "Idriss (2014)", CRUSTAL, (5, 8.5), 150, (450, 1200),
            has_pgv=False, scenario=_VERTICAL_STRIKE_SLIP, magnitude_corners=(6.75,),
        ),
        # These two are for hard rock, and have no site term.
        GroundMotionModel(
            "PezeshkZandiehTavakoli2011", "Pezeshk et al. (2011)", CRUSTAL, (5, 8), 1000, (2000, 3000),
            has_pgv=False, log10_deviation=True, distance_corners=(69.68, 139.84),
        ),
        GroundMotionModel(
            "TavakoliPezeshk05", "Tavakoli and Pezeshk (2005)", CRUSTAL, (5, 8.2), 1000, (2000, 3000),
            has_pgv=False, magnitude_corners=(7.15, 7.2), distance_corners=(130,),
        ),
    )
}
# fmt: on
_DEFAULTS: dict[Setting, str] = {
    "active": "BooreStewartSeyhanAtkinson2014",
    "volcanic": "BooreStewartSeyhanAtkinson2014",
    "stable": "AtkinsonBoore2006",
    "subduction": "AbrahamsonGregorAddo2016",
}


def default_branch(setting: Setting, measure: str) -> LogicBranch:
    """Deep events get the model for slabs in any setting, if it gives the measure: no crustal model suits them."""
    return LogicBranch(1.0, MODELS[_DEFAULTS[setting]], None if measure == "pgv" else _INTRASLAB)


def named_branch(name: str, weight: float) -> LogicBranch:
    model = MODELS[name]
    return LogicBranch(weight, model, _INTRASLAB if model is _INTERFACE else None)


def evaluate(
    model: GroundMotionModel, vs30: float, depth: float, magnitudes: Sequence[float], distances: Sequence[float]
) -> Floats:
    """The mean and the deviation of ln PGA in g, then of ln PGV in cm/s: (magnitude, distance, 2, 2)."""
    import pygmm

    equations = _equations(model)
    values = np.zeros((len(magnitudes), len(distances), 2, 2))
    fixed = {"v_s30": vs30, **model.scenario} | ({"depth_hyp": depth} if model.geometry == HYPOCENTRAL else {})
    with _quiet():
        for row, magnitude in enumerate(magnitudes):
            for column, distance in enumerate(distances):
                found = equations(pygmm.Scenario(mag=magnitude, **_distances(model, distance), **fixed))
                values[row, column, 0] = _ln(found.pga), found.ln_std_pga
                if model.has_pgv:
                    values[row, column, 1] = _ln(found.pgv), found.ln_std_pgv
    if model.log10_deviation:
        values[..., 1] *= math.log(10)
    return values


def _ln(motion: float) -> float:
    return math.log(max(motion, 1e-300))


def _distances(model: GroundMotionModel, distance: float) -> dict[str, float]:
    if model.geometry == JOYNER_BOORE:
        return {"dist_jb": distance}
    if model.geometry == HYPOCENTRAL:
        return {"dist_hyp": distance}
    # Off the hanging wall, the other distances have no effect. Some models have a pole at 0.
    return {"dist_rup": max(distance, 1.0), "dist_jb": distance, "dist_x": -distance}


def _equations(model: GroundMotionModel) -> Any:
    import pygmm

    if model.name != "AtkinsonBoore2006":
        return getattr(pygmm, model.name)

    class AsPublished(pygmm.AtkinsonBoore2006):
        """pygmm 0.8 divides the velocity by g. It also adds the stress factor of 2011, with min in place of log2."""

        PGV_SCALE = GRAVITY

        def _calc_stress_factor(self) -> float:
            return 0.0

    return AsPublished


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
