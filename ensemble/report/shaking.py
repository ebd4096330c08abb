"""The group /shaking in brief, and in plain words."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import xarray as xr

from ensemble.report.summary_types import ShakingRow, ShakingSummary, SiteSummary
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


def shaking_summary(group: xr.Dataset) -> ShakingSummary:
    """With a row for each site, horizon and level."""
    site = {str(name).removeprefix("site_"): each.to_numpy() for name, each in group.items() if "site" in each.dims}
    horizons, levels, names = (group[dim].to_numpy().tolist() for dim in ("horizon", "level", "site"))
    sources = group["site_vs30_source"].attrs["flag_meanings"].split()
    sites: list[SiteSummary] = [
        {
            "name": name,
            "longitude": float(site["longitude"][s]),
            "latitude": float(site["latitude"][s]),
            "vs30": float(site["vs30"][s]),
            "ten_percent_level": dict(zip(horizons, site["ten_percent_level"][:, s].tolist(), strict=True)),
            "vs30_source": sources[site["vs30_source"][s]],
        }
        for s, name in enumerate(names)
    ]
    rows: list[ShakingRow] = [
        {
            "site": name,
            "horizon": horizon,
            "level": level,
            "probability": float(site["probability"][h, n, s]),
            "probability_error": float(site["probability_error"][h, n, s]),
        }
        for s, name in enumerate(names)
        for h, horizon in enumerate(horizons)
        for n, level in enumerate(levels)
    ]
    vs30, source = (np.append(group[f"cell_{name}"], site[name]) for name in ("vs30", "vs30_source"))
    entries = {
        "vs30_ranges": _ranges(vs30, source, sources),
        "kinds": dict(zip(group["kind"].values.tolist(), group["kind_events"].values.tolist(), strict=True)),
        **{key: value for key, value in group.attrs.items() if key != "warnings"},
        "units": group["level"].attrs["units"],
        "horizons": horizons,
        "levels": levels,
        "resolved_range": list(group["cell_ten_percent_level"].attrs["resolved_range"]),
        "vs30_range": [float(vs30.min()), float(vs30.max())],
        "sites": sites,
        "rows": rows,
    }
    return cast(ShakingSummary, entries)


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


def site_probabilities(shaking: ShakingSummary, horizon: str) -> dict[str, dict[str, float]]:
    """Of the main level, by site and horizon. The site with the highest within `horizon` comes first."""
    level = main_level(shaking["measure"], shaking["levels"])
    by_site: dict[str, dict[str, float]] = {}
    for row in shaking["rows"]:
        if row["level"] == level:
            by_site.setdefault(row["site"], {})[row["horizon"]] = row["probability"]
    return dict(sorted(by_site.items(), key=lambda item: -item[1][horizon]))


def intensity_name(intensity: float) -> str:
    """As in "strong (VI)"."""
    whole = min(int(intensity + 0.5), max(INTENSITY_WORDS))
    return f"{INTENSITY_WORDS[whole]} ({NUMERALS[whole - 1]})"
