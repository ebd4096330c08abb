"""The equations of the default ground-motion models, on whole arrays. Their coefficients are read from pygmm.

pygmm itself takes a millisecond for each magnitude, distance and Vs30, which is too slow for a map of Vs30.
Each function takes a period in seconds, `PGA` or `PGV`.
"""

import csv
import math
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats

PGV, PGA = -1.0, 0.0
"""In place of a period, as in the tables of coefficients."""
SHORTEST_PERIOD = 0.01
"""Seconds. There, spectral acceleration is PGA."""
GRAVITY = 980.665  # cm/s^2

_LN10 = math.log(10)
_BOORE, _ABRAHAMSON = "boore_stewart_seyhan_atkinson-2014", "abrahamson_gregor_addo_2016"
_ATKINSON, _ATKINSON_SITE = "atkinson_boore_2006-bc", "atkinson_boore_2006-site"


class Lognormal(NamedTuple):
    """Of ln motion, in g or in cm/s."""

    mean: Floats
    deviation: Floats

    def towards(self, other: "Lognormal", share: float | Floats) -> "Lognormal":
        return Lognormal(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


class Scenarios(NamedTuple):
    """Arrays that broadcast. Lengths are in km, and Vs30 is in m/s."""

    magnitude: Floats
    distance: Floats
    vs30: Floats
    depth: float


def ln(x: ArrayLike) -> Floats:
    """The same bits on every processor."""
    return logs(np.array(x, float).ravel()).reshape(np.shape(x))


def exp(x: ArrayLike) -> Floats:
    return exps(np.array(x, float).ravel()).reshape(np.shape(x))


def boore_2014(period: float, scenarios: Scenarios) -> Lognormal:
    """Boore et al. (2014), with an unspecified mechanism and no basin term. The distance is Joyner and Boore's."""
    magnitude, distance, vs30, _ = scenarios

    def on_rock(c: SimpleNamespace) -> Floats:
        excess = magnitude - c.M_h
        source = c.e_0 + np.where(excess <= 0, c.e_4 * excess + c.e_5 * excess * excess, c.e_6 * excess)
        r = np.sqrt(distance * distance + c.h * c.h)
        return source + (c.c_1 + c.c_2 * (magnitude - c.M_ref)) * ln(r / c.R_ref) + c.c_3 * (r - c.R_ref)

    rock_pga = exp(on_rock(_coefficients(_BOORE)[PGA]))

    def law(c: SimpleNamespace) -> Lognormal:
        linear = c.c * ln(np.minimum(vs30, c.V_c) / c.V_ref)
        softening = c.f_4 * (exp(c.f_5 * (np.minimum(vs30, 760) - 360)) - exp(c.f_5 * (760 - 360)))
        large = np.clip(magnitude - 4.5, 0, 1)
        far = np.clip(ln(np.maximum(distance, c.R_1) / c.R_1) / ln(c.R_2 / c.R_1), 0, 1)
        soft = np.clip(ln(c.V_2 / vs30) / ln(c.V_2 / c.V_1), 0, 1)
        between = c.tau_1 + (c.tau_2 - c.tau_1) * large
        within = c.phi_1 + (c.phi_2 - c.phi_1) * large + c.dphi_R * far - c.dphi_V * soft
        mean = on_rock(c) + linear + softening * ln(1 + rock_pga / c.f_3)
        return Lognormal(mean, np.sqrt(between * between + within * within))

    return _at_period(_BOORE, period, law)


def atkinson_boore_2006(period: float, scenarios: Scenarios) -> Lognormal:
    """Atkinson and Boore (2006), for a stress of 140 bars. The distance is to the rupture."""
    magnitude, distance, vs30, _ = scenarios
    r = np.maximum(distance, 1.0)
    log_r = ln(r) / _LN10
    near, middle = np.maximum(1 - log_r, 0), np.minimum(log_r, math.log10(70))
    far = np.maximum(log_r - math.log10(140), 0)

    def on_rock(c: SimpleNamespace) -> Lognormal:
        """In cm/s^2 or cm/s."""
        source = c.c_1 + c.c_2 * magnitude + c.c_3 * magnitude * magnitude
        spreading = (c.c_4 + c.c_5 * magnitude) * middle + (c.c_6 + c.c_7 * magnitude) * far
        log10_motion = source + spreading + (c.c_8 + c.c_9 * magnitude) * near + c.c_10 * r
        return Lognormal(_LN10 * log10_motion, np.array(_LN10 * 0.3))

    ln_rock_pga = np.maximum(on_rock(_coefficients(_ATKINSON)[PGA]).mean, math.log(60))

    def site_term(c: SimpleNamespace) -> Lognormal:
        very_soft = np.clip(ln(vs30 / 300) / ln(180 / 300), 0, 1)
        soft = np.clip(ln(vs30 / 760) / ln(300 / 760), 0, 1)
        nonlinear = (c.b_1 - c.b_2) * very_soft + c.b_2 * soft
        return Lognormal(c.b_lin * ln(vs30 / 760) + nonlinear * (ln_rock_pga - math.log(100)), np.zeros(()))

    rock = _at_period(_ATKINSON, period, on_rock)
    unit = 1.0 if period == PGV else GRAVITY
    return Lognormal(rock.mean + _at_period(_ATKINSON_SITE, period, site_term).mean - math.log(unit), rock.deviation)


def abrahamson_2016_interface(period: float, scenarios: Scenarios) -> Lognormal:
    """The distance is to the rupture."""
    return _abrahamson_2016(period, scenarios, in_slab=False)


def abrahamson_2016_slab(period: float, scenarios: Scenarios) -> Lognormal:
    """The distance is to the hypocentre."""
    return _abrahamson_2016(period, scenarios, in_slab=True)


def _abrahamson_2016(period: float, scenarios: Scenarios, *, in_slab: bool) -> Lognormal:
    """Abrahamson et al. (2016), in the forearc. It has no PGV."""
    magnitude, distance, vs30, depth = scenarios

    def without_site(c: SimpleNamespace) -> Floats:
        if not in_slab:
            periods, shifts = ln([0.3, 0.5, 1, 2, 3]), [0.2, 0.1, 0, -0.1, -0.2]
            shift, spreading, slab_term = (
                float(np.interp(ln(max(c.period, SHORTEST_PERIOD)), periods, shifts)),
                c.t_2,
                0.0,
            )
        else:
            shift, spreading, slab_term = -0.3, c.t_2 + c.t_14, c.t_10 + c.t_11 * (min(depth, 120) - 60)
        excess = magnitude - (7.8 + shift)
        source = c.t_1 + c.t_4 * shift + np.where(excess <= 0, c.t_4, c.t_5) * excess + c.t_13 * (10 - magnitude) ** 2
        saturated = distance + c.c_4 * exp(c.t_9 * (magnitude - 6))
        return source + (spreading + c.t_3 * (magnitude - 7.8)) * ln(saturated) + c.t_6 * distance + slab_term

    c = _coefficients(_ABRAHAMSON)[PGA]
    rock_pga = exp(without_site(c) + (c.t_12 + c.b * c.n) * ln(1000 / c.v_lin))

    def law(c: SimpleNamespace) -> Lognormal:
        ln_ratio = ln(np.minimum(vs30, 1000) / c.v_lin)
        nonlinear = ln((rock_pga + c.c * exp(c.n * ln_ratio)) / (rock_pga + c.c))
        site = c.t_12 * ln_ratio + c.b * np.where(vs30 < c.v_lin, nonlinear, c.n * ln_ratio)
        return Lognormal(without_site(c) + site, np.sqrt(c.phi * c.phi + c.tau * c.tau))

    return _at_period(_ABRAHAMSON, period, law)


def _at_period(table: str, period: float, law: Callable[[SimpleNamespace], Lognormal]) -> Lognormal:
    """Linear in ln period between the table's own."""
    rows = _coefficients(table)
    if period in rows:
        return law(rows[period])
    shorter = max(each for each in rows if each < period)
    longer = min(each for each in rows if each > period)
    start = max(shorter, SHORTEST_PERIOD)
    return law(rows[shorter]).towards(law(rows[longer]), ln(period / start) / ln(longer / start))


@cache
def _coefficients(table: str) -> dict[float, SimpleNamespace]:
    """By period. pygmm is not imported, which would take a second."""
    package = find_spec("pygmm")
    assert package is not None
    assert package.origin is not None
    lines = Path(package.origin).with_name("data").joinpath(f"{table}.csv").read_text(encoding="utf-8").splitlines()
    lines = [line.removeprefix("#") for line in lines if line.startswith("#period") or not line.startswith("#")]
    rows = [SimpleNamespace(**{name: float(text) for name, text in row.items()}) for row in csv.DictReader(lines)]
    return {row.period: row for row in rows}
