"""The summary of shaking in sentences and a table, the same in the terminal and in the report."""

from ensemble.evaluate.advisory import horizon_among
from ensemble.evaluate.shaking import intensity_name, level_phrase, main_level
from ensemble.evaluate.summary import Summary
from ensemble.evaluate.wording import TextTable, format_horizon, format_magnitude, format_probability

_MOST_SITES = 40
_NAMED_SITES = 3
_SETTINGS = {
    "active": "active crust",
    "stable": "stable crust",
    "subduction": "a subduction zone",
    "volcanic": "a volcanic area",
}


def main_horizon(summary: Summary) -> str:
    """That of a sequence's advisory, or else the longest."""
    horizons = summary["shaking"]["horizons"]
    return horizon_among(horizons, summary["sequence"]["days_since"]) if "sequence" in summary else str(horizons[-1])


def shaking_headline(summary: Summary) -> str:
    """The chances at the sites that have the highest."""
    shaking = summary["shaking"]
    horizon = main_horizon(summary)
    odds = [
        f"{format_probability(chances[horizon], shaking['catalogs'])} in {name}"
        for name, chances in list(_chances(shaking).items())[:_NAMED_SITES]
    ]
    if not odds:
        return "There is no town or other site near this forecast. The maps show its shaking."
    listed = f"{', '.join(odds[:-1])} and {odds[-1]}" if len(odds) > 1 else odds[0]
    return f"Within {format_horizon(horizon)}, the chance of {_main_phrase(shaking)} is {listed}."


def shaking_caption(summary: Summary) -> str:
    """Of the table."""
    shaking = summary["shaking"]
    text = f"The chance of {_main_phrase(shaking)}, once or more."
    if shaking["measure"] == "mmi" and main_level("mmi", shaking["levels"]) == 6:
        text += " At intensity VI everyone feels it, things fall from shelves, and plaster and weak walls can crack."
    if len(shaking["sites"]) > _MOST_SITES:
        text += f" These are the {_MOST_SITES} highest of {len(shaking['sites']):,} sites; the CSV export has all."
    return text


def shaking_table(summary: Summary) -> TextTable:
    shaking = summary["shaking"]
    horizons = shaking["horizons"]
    reached = {site["name"]: site["ten_percent_level"][horizons[-1]] for site in shaking["sites"]}
    rows = [
        [
            "".join(letter if letter.isprintable() else " " for letter in name),
            *(format_probability(chances[horizon], shaking["catalogs"]) for horizon in horizons),
            _reached_level(shaking, reached[name]),
        ]
        for name, chances in list(_chances(shaking).items())[:_MOST_SITES]
    ]
    within = [f"Within {format_horizon(horizon)}" for horizon in horizons]
    return TextTable(["Place", *within, f"Level with a 10% chance in {format_horizon(horizons[-1])}"], rows)


def shaking_sentences(summary: Summary) -> list[str]:
    """What the figures rest on."""
    shaking = summary["shaking"]
    low, high = shaking["vs30_range"]
    ground = f"Vs30 is {low:,.0f} m/s everywhere" if low == high else f"Vs30 is from {low:,.0f} to {high:,.0f} m/s"
    if low == high >= 760:
        ground += ", which is rock: soft ground shakes more"
    fewer = f" ({shaking['map_catalogs']:,} for the maps)" if shaking["map_catalogs"] < shaking["catalogs"] else ""
    conversion = " Intensity follows Worden et al. (2012)." if shaking["measure"] == "mmi" else ""
    return [
        f"Shaking counts the events of {format_magnitude(shaking['min_magnitude'])} within the region, in "
        f"{shaking['catalogs']:,} simulated catalogs{fewer}.",
        f"The setting is {_SETTINGS[shaking['tectonic_setting']]}.",
        f"Ground motion follows {shaking['ground_motion']}.{conversion}",
        f"{ground}.",
        "These forecasts have not been tested against recorded shaking.",
        *shaking["caveats"],
    ]


def _main_phrase(shaking: Summary) -> str:
    return level_phrase(shaking["measure"], shaking["units"], main_level(shaking["measure"], shaking["levels"]))


def _chances(shaking: Summary) -> dict[str, dict[str, float]]:
    """Of the main level, by site and horizon. The site with the highest comes first."""
    level = main_level(shaking["measure"], shaking["levels"])
    chances: dict[str, dict[str, float]] = {}
    for row in shaking["rows"]:
        if row["level"] == level:
            chances.setdefault(row["site"], {})[row["horizon"]] = row["probability"]
    return dict(sorted(chances.items(), key=lambda item: -item[1][shaking["horizons"][-1]]))


def _reached_level(shaking: Summary, level: float | None) -> str:
    if shaking["measure"] == "mmi":
        return "weak at most" if level is None else intensity_name(level)
    if level is None:
        return f"< {shaking['resolved_range'][0]:g} {shaking['units']}"
    return f"{float(f'{level:.2g}'):g} {shaking['units']}"
