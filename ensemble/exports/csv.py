"""The summary's rows as a table."""

import csv
from collections.abc import Iterator
from pathlib import Path

from ensemble.exports.common import Format, measure_name
from ensemble.forecast.stored import StoredForecast
from ensemble.io.write import as_text
from ensemble.report.summary import summarise
from ensemble.report.summary_types import Summary

_COLUMNS = {"magnitude", "probability", "probability_error", "expected_count"}
_COLUMNS |= {"count_lower", "count_median", "count_upper", "extrapolated"}
"""Of the summary's rows, which may also say what happened."""


def write_csv(forecast: StoredForecast, path: Path, horizon: str | None) -> None:
    wanted = forecast.asked_horizons(horizon)
    about = {"model": forecast.job["model"]["name"], "issued": forecast.job["catalog"]["end"]}
    rows = [
        about | {"horizon": span, "horizon_days": forecast.days[span]} | cells
        for span, cells in _rows(summarise(forecast.tree))
        if span in wanted
    ]
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0] | rows[-1]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: as_text(x) if isinstance(x, str) else x for key, x in row.items()} for row in rows)


def _rows(summary: Summary) -> Iterator[tuple[str, dict[str, object]]]:
    """Each after its horizon: one for each magnitude, and then one for each site and level."""
    for row in summary["forecast"]["rows"]:
        yield row["horizon"], {key: value for key, value in row.items() if key in _COLUMNS}
    if "shaking" not in summary:
        return
    sites = {site["name"]: site for site in summary["shaking"]["sites"]}
    for shaken in summary["shaking"]["rows"]:
        site = sites[shaken["site"]]
        cells: dict[str, object] = {
            "site": site["name"],
            "longitude": site["longitude"],
            "latitude": site["latitude"],
            "vs30": site["vs30"],
            "measure": measure_name(summary["shaking"]),
            "level": shaken["level"],
            "shaking_probability": shaken["probability"],
            "shaking_probability_error": shaken["probability_error"],
            "ten_percent_level": site["ten_percent_level"][shaken["horizon"]],
        }
        yield shaken["horizon"], cells


FORMAT = Format(
    name="csv",
    help="chances and counts for the whole region, and shaking at sites",
    suffix=".csv",
    signature="model,issued,horizon,horizon_days,",
    write=write_csv,
)
