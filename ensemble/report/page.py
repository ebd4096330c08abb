"""The report: an advisory that needs no script, and after it the details and their figures."""

from pathlib import Path

import xarray as xr

from ensemble.errors import InputError
from ensemble.files import REPORT, check_replaceable, whole
from ensemble.forecast.stored import region_of
from ensemble.report import shaking_wording
from ensemble.report.advisory import Advisory
from ensemble.report.html import SiteIssue, environment
from ensemble.report.phrases import Phrases, load_phrases
from ensemble.report.plots import sections
from ensemble.report.plots.advisory_map import advisory_map
from ensemble.report.plots.embedding import embedded, own_document
from ensemble.report.plots.injection import injection_figure
from ensemble.report.plots.picture import screenshot
from ensemble.report.plots.shaking import shaking_figures
from ensemble.report.plots.style import BOKEH_FILE, bokeh_script
from ensemble.report.summary import summarise
from ensemble.report.summary_types import Summary

_IMAGE_SIZE = 940, 2400  # pixels, before the blank part is cut off


def write_report(
    tree: xr.DataTree, path: Path, name: str, phrases: Phrases | None = None, issue: SiteIssue | None = None
) -> None:
    """A file that ends in .png is an image of the advisory. The page of an `issue` leaves Bokeh to its site."""
    summary = summarise(tree)
    if "catalog" not in summary:
        raise InputError("the store has no finished fit to report on. Run its job again to finish it.")
    advisory = advisory_of(tree, summary, phrases or load_phrases()) if "forecast" in summary else None
    template = environment().get_template("report.html")
    values = {"name": name, "summary": summary, "advisory": advisory, "map": advisory and advisory_map(tree, advisory)}
    if path.suffix.lower() == ".png":
        if advisory is None:
            raise InputError(f"{path}: an advisory needs a forecast, and this store has none. Add [forecast].")
        return screenshot(template.render(values), path, *_IMAGE_SIZE, scale=2)
    check_replaceable(path, REPORT)
    with own_document():
        figures = {
            "plans": [injection_figure(tree)] if "plans" in summary else [],
            "forecast": list(sections.forecast_figures(tree, summary)) if advisory else [],
            "shaking": list(shaking_figures(tree, advisory.horizon)) if advisory and "shaking" in summary else [],
            "test": [*sections.outcome_figures(tree), *sections.model_figures(tree)],
            "fit": list(sections.fit_figures(tree)),
        }
        script, shown = embedded(figures)
    library = BOKEH_FILE if issue else bokeh_script()
    page = template.render(
        values,
        issue=issue,
        attrs=tree.attrs,
        shaking_wording=shaking_wording,
        figures=shown,
        library=library,
        script=script,
    )
    with whole(path, REPORT) as partial:
        partial.write_text(page, encoding="utf-8")


def advisory_of(tree: xr.DataTree, summary: Summary, phrases: Phrases) -> Advisory:
    """With the local time of its region, if it has one."""
    if tree.attrs["job"]["catalog"].get("region"):
        west, east, south, north = region_of(tree).bounds
        phrases = phrases.at((west + east) / 2, (south + north) / 2)
    return Advisory(summary, phrases)
