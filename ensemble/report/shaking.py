"""The group /shaking in brief, and in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ensemble.shaking.measures import NUMERALS

INTENSITY_WORDS = {
    1: "not felt",
    2: "weak",
    3: "weak",
    4: "light",
    5: "moderate",
    6: "strong",
    7: "very strong",
    8: "severe",
    9: "violent",
    10: "extreme",
}
"""As on the USGS's ShakeMaps."""
_DAMAGING = 6


def shaking_summary(group: xr.Dataset) -> dict[str, Any]:
    """With a row for each site, horizon and level."""
    names = "probability", "probability_error", "ten_percent_level", "longitude", "latitude", "vs30"
    probability, error, level_10, *about_sites = (group[f"site_{name}"].to_numpy() for name in names)
    horizons, levels = group["horizon"].to_numpy().tolist(), group["level"].to_numpy().tolist()
    sites = [
        {"name": name}
        | {key: float(values[s]) for key, values in zip(names[3:], about_sites, strict=True)}
        | {"ten_percent_level": dict(zip(horizons, level_10[:, s].tolist(), strict=True))}
        for s, name in enumerate(group["site"].to_numpy().tolist())
    ]
    rows = [
        {"site": site["name"], "horizon": horizon, "level": level}
        | {"probability": float(probability[h, n, s]), "probability_error": float(error[h, n, s])}
        for s, site in enumerate(sites)
        for h, horizon in enumerate(horizons)
        for n, level in enumerate(levels)
    ]
    vs30 = [*group["cell_vs30"].to_numpy().ravel().tolist(), *about_sites[-1].tolist()]
    method = {}
    if "kind_events" in group:  # a store of 0.2.0 has one setting, and only given values of Vs30
        sources = group["site_vs30_source"].attrs["flag_meanings"].split()
        at_sites, at_cells = (group[f"{kind}_vs30_source"].to_numpy() for kind in ("site", "cell"))
        for site, source in zip(sites, at_sites.tolist(), strict=True):
            site["vs30_source"] = sources[source]
        method["vs30_ranges"] = _ranges(np.array(vs30), np.append(at_cells, at_sites), sources)
        method["kinds"] = dict(zip(group["kind"].values.tolist(), group["kind_events"].values.tolist(), strict=True))
    return method | {
        **{key: value for key, value in group.attrs.items() if key != "warnings"},
        "units": group["level"].attrs["units"],
        "horizons": horizons,
        "levels": levels,
        "resolved_range": list(group["cell_ten_percent_level"].attrs["resolved_range"]),
        "vs30_range": [min(vs30), max(vs30)],
        "sites": sites,
        "rows": rows,
    }


def _ranges(vs30: np.ndarray, source: np.ndarray, names: list[str]) -> dict[str, list[float]]:
    """The least and the largest value from each source that was used."""
    by_source = {name: vs30[source == number] for number, name in enumerate(names)}
    return {name: [float(each.min()), float(each.max())] for name, each in by_source.items() if len(each)}


def main_level(measure: str, levels: list[float]) -> float:
    """The one that is shown first: the nearest to where damage begins, or else the middle one."""
    if measure != "mmi":
        return levels[len(levels) // 2]
    return min(levels, key=lambda level: (abs(level - (_DAMAGING - 0.5)), -level))


def level_label(about: Mapping[Any, Any], units: str, level: float) -> str:
    """As in "intensity VI", "intensity 6.0" or "PGA 0.1 g". `about` has the measure, and any period."""
    if about["measure"] == "sa":
        return f"SA({about['period']:g} s) {level:g} {units}"
    if about["measure"] != "mmi":
        return f"{about['measure'].upper()} {level:g} {units}"
    return f"intensity {NUMERALS[int(level)] if level % 1 == 0.5 else float(level)}"


def level_phrase(about: Mapping[Any, Any], units: str, level: float) -> str:
    """As in "damaging shaking (intensity VI or more)"."""
    label = level_label(about, units, level)
    if about["measure"] != "mmi":
        return f"shaking of {label} or more"
    word = "damaging" if _rounded(level) == _DAMAGING else INTENSITY_WORDS[_rounded(level)]
    return f"{'any' if level < 1.5 else word} shaking ({label} or more)"


def intensity_name(intensity: float) -> str:
    """As in "strong (VI)"."""
    whole = _rounded(intensity)
    return f"{INTENSITY_WORDS[whole]} ({NUMERALS[whole - 1]})"


def _rounded(intensity: float) -> int:
    return min(int(intensity + 0.5), max(INTENSITY_WORDS))
