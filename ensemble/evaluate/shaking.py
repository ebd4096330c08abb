"""The group /shaking in brief, and in plain words."""

from typing import Any

import xarray as xr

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
NUMERALS = "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"
_DAMAGING = 6.0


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
    return {
        **{key: value for key, value in group.attrs.items() if key != "warnings"},
        "units": group["level"].attrs["units"],
        "horizons": horizons,
        "levels": levels,
        "resolved_range": list(group["cell_ten_percent_level"].attrs["resolved_range"]),
        "vs30_range": [min(vs30), max(vs30)],
        "sites": sites,
        "rows": rows,
    }


def main_level(measure: str, levels: list[float]) -> float:
    """The one that is shown first: the nearest to where damage begins, or else the middle one."""
    return min(levels, key=lambda level: abs(level - _DAMAGING)) if measure == "mmi" else levels[len(levels) // 2]


def level_label(measure: str, units: str, level: float) -> str:
    """As in "intensity VI" or "PGA 0.1 g"."""
    if measure != "mmi":
        return f"{measure.upper()} {level:g} {units}"
    return f"intensity {NUMERALS[int(level) - 1] if level == int(level) else format(level, 'g')}"


def level_phrase(measure: str, units: str, level: float) -> str:
    """As in "damaging shaking (intensity VI or more)"."""
    label = level_label(measure, units, level)
    if measure != "mmi":
        return f"shaking of {label} or more"
    word = "damaging" if _nearest_intensity(level) == _DAMAGING else INTENSITY_WORDS[_nearest_intensity(level)]
    return f"{'any' if level < 1.5 else word} shaking ({label} or more)"


def intensity_name(intensity: float) -> str:
    """As in "strong (VI)". It is rounded down, so that it is reached with at least the same chance."""
    whole = int(intensity)
    return f"{INTENSITY_WORDS[whole]} ({NUMERALS[whole - 1]})"


def _nearest_intensity(intensity: float) -> int:
    return min(int(intensity + 0.5), max(INTENSITY_WORDS))
