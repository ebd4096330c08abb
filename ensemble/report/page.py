"""One HTML file that holds everything it needs."""

from collections.abc import Sequence
from pathlib import Path

import holoviews as hv
import xarray as xr
from bokeh.document import Document
from bokeh.embed import components
from bokeh.io.doc import patch_curdoc
from bokeh.models.layouts import LayoutDOM
from jinja2 import Environment

from ensemble.errors import InputError
from ensemble.files import REPORT, check_replaceable, whole
from ensemble.report import advisory, shaking_wording, wording
from ensemble.report.plots import sections
from ensemble.report.plots.shaking import shaking_figures
from ensemble.report.plots.style import bokeh_script
from ensemble.report.summary import summarise


def write_report(tree: xr.DataTree, path: Path, name: str) -> None:
    check_replaceable(path, REPORT)
    # HoloViews ties each plot to Bokeh's current document. The global one would keep them all, a few MB a report.
    document = Document()
    patched = patch_curdoc(document)
    patched.__enter__()
    try:
        _write(tree, path, name)
    finally:
        patched.__exit__(None, None, None)  # told of an error, Bokeh keeps the patch, and no later plot can be drawn


def _write(tree: xr.DataTree, path: Path, name: str) -> None:
    summary = summarise(tree)
    if "catalog" not in summary:
        raise InputError("the store has no finished fit to report on. Run its job again to finish it.")
    figures = {
        "forecast": list(sections.forecast_figures(tree, summary)) if "forecast" in summary else [],
        "shaking": list(shaking_figures(tree, advisory.main_horizon(summary))) if "shaking" in summary else [],
        "test": [*sections.outcome_figures(tree), *sections.model_figures(tree)],
        "fit": list(sections.fit_figures(tree)),
    }
    flat = [figure for part in figures.values() for figure in part]
    script, divs = _embedded([_rendered(figure.plot) for figure in flat]) if flat else ("", [])
    template = Path(__file__).with_name("page.html").read_text(encoding="utf-8")
    page = (
        Environment(autoescape=True)
        .from_string(template)
        .render(
            name=name,
            summary=summary,
            wording=wording,
            advisory=advisory,
            shaking_wording=shaking_wording,
            attrs=tree.attrs,
            figures=figures,
            divs={figure.title: div for figure, div in zip(flat, divs, strict=True)},
            library=[bokeh_script(name) for name in ("bokeh", "bokeh-widgets")],
            script=script,
        )
    )
    with whole(path, REPORT) as partial:
        partial.write_text(page, encoding="utf-8")


def _embedded(plots: Sequence[LayoutDOM]) -> tuple[str, Sequence[str]]:
    """Left to itself, Bokeh would walk through all the earlier plots again as it adds each to its document."""
    document = Document()
    with document.models.freeze():
        for plot in plots:
            document.add_root(plot)
    return components(plots)


def _rendered(plot: hv.core.Dimensioned | LayoutDOM) -> LayoutDOM:
    return hv.render(plot) if isinstance(plot, hv.core.Dimensioned) else plot
