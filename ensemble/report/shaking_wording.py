"""The summary of shaking in sentences and a table, the same in the terminal and in the report."""

from ensemble.report.advisory import Advisory
from ensemble.report.formatting import TextTable, format_horizon, format_magnitude, format_probability, printable
from ensemble.report.shaking import intensity_name, main_level, site_probabilities
from ensemble.report.summary_types import ShakingSummary, Summary
from ensemble.shaking.measures import start_of_numeral

_MOST_SITES = 40
_KINDS = {
    "crust": "in active crust",
    "interface": "on a plate interface",
    "slab": "within a slab",
    "stable": "in stable crust",
}
_GROUND = {
    "given": "as given",
    "map": "from the bundled maps",
    "typical": "as is typical, where no map has a value",
}


def shaking_caption(summary: Summary) -> str:
    """Of the table."""
    shaking = summary["shaking"]
    text = f"The chance of {Advisory(summary).shaking_level}, once or more, from any earthquake nearby."
    if shaking["measure"] == "mmi" and main_level("mmi", shaking["levels"]) == start_of_numeral("VI"):
        text += " At intensity VI everyone feels it, things fall from shelves, and plaster and weak walls can crack."
    if len(shaking["sites"]) > _MOST_SITES:
        text += f" These are the {_MOST_SITES} highest of {len(shaking['sites']):,} sites; the CSV export has all."
    return text


def shaking_table(summary: Summary) -> TextTable:
    shaking = summary["shaking"]
    horizons = shaking["horizons"]
    sites = {site["name"]: site for site in shaking["sites"]}
    rows = [
        [
            printable(name),
            *(format_probability(by_horizon[horizon], shaking["catalogs"]) for horizon in horizons),
            _reached_level(shaking, sites[name]["ten_percent_level"][horizons[-1]]),
            f"{sites[name]['vs30']:,.0f} ({sites[name]['vs30_source']})",
        ]
        for name, by_horizon in list(site_probabilities(shaking, horizons[-1]).items())[:_MOST_SITES]
    ]
    within = [f"Within {format_horizon(horizon)}" for horizon in horizons]
    return TextTable(
        ["Place", *within, f"Level with a 10% chance in {format_horizon(horizons[-1])}", "Vs30, m/s"], rows
    )


def shaking_sentences(summary: Summary) -> list[str]:
    """What the figures rest on."""
    shaking = summary["shaking"]
    fewer = f" ({shaking['map_catalogs']:,} for the maps)" if shaking["map_catalogs"] < shaking["catalogs"] else ""
    conversion = " Intensity follows Worden et al. (2012)." if shaking["measure"] == "mmi" else ""
    counted = (
        f"Shaking counts the events of {format_magnitude(shaking['min_magnitude'])} within the region, in "
        f"{shaking['catalogs']:,} simulated catalogs{fewer}."
    )
    models = f"Ground motion follows {shaking['ground_motion']}.{conversion}"
    added = []
    if shaking["smallest_magnitude"] < shaking["min_magnitude"]:
        added.append(f"smaller events from M {shaking['smallest_magnitude']:g}")
    if shaking["margin_km"]:
        added.append(f"the events within {shaking['margin_km']:g} km of the region")
    if added:
        counted += f" It adds {', and '.join(added)}."
    ground = "; ".join(f"{_span(span)}, {_GROUND[source]}" for source, span in shaking["vs30_ranges"].items())
    return [counted, *_kind_sentence(shaking), models, f"Vs30 is {ground}.", *shaking["caveats"]]


def _kind_sentence(shaking: ShakingSummary) -> list[str]:
    """None, if no event was simulated."""
    total = sum(shaking["kinds"].values())
    shares = [(count / total, _KINDS[kind]) for kind, count in shaking["kinds"].items() if count]
    if len(shares) < 2:
        return [f"All simulated events are {where}." for _, where in shares]
    (most, commonest), *others = sorted(shares, reverse=True)
    parts = [f"{'under 1%' if share < 0.01 else format(share, '.0%')} {where}" for share, where in others]
    first = "over 99%" if most > 0.99 else format(most, ".0%")
    return [f"Of the simulated events, {first} are {commonest}, {', '.join(parts)}."]


def _span(vs30: list[float]) -> str:
    low, high = vs30
    return f"{low:,.0f} m/s" if low == high else f"{low:,.0f} to {high:,.0f} m/s"


def _reached_level(shaking: ShakingSummary, level: float | None) -> str:
    if shaking["measure"] == "mmi":
        return "weak at most" if level is None else intensity_name(level)
    if level is None:
        return f"< {shaking['resolved_range'][0]:g} {shaking['units']}"
    return f"{float(f'{level:.2g}'):g} {shaking['units']}"
