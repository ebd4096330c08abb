"""What the site adds to the Markdown files: the sidebar, the API reference and the commands' help."""

import inspect
import shutil
from pathlib import Path

import typer.main
from sphinx.application import Sphinx
from typer.testing import CliRunner

import ensemble
from ensemble.cli import app as program

_SIDEBAR = {
    "Start here": "tutorial contents choosing-a-model notebooks glossary",
    "Using it": "catalogs declustering aftershocks swarms injection forecasts shaking reports testing-forecasts "
    "comparison watch exports python clusters",
    "Models": "models/*",
    "Reference": "job-file commands command-reference api store",
    "Evidence": "validation performance papers bibliography /data/README",
    "Extending it": "adding-a-model adding-a-feature architecture scaling /CHANGELOG /CONTRIBUTING",
}
_RETURNED = (
    "ensemble.report.plots.accessor.Plots",
    "ensemble.pipeline.magnitudes.MagnitudeEstimate",
    "ensemble.forecast.questions.Answer",
    "ensemble.models.custom.base.ModelData",
    "ensemble.models.custom.check.ModelCheck",
)
_INTERNAL_MEMBERS = "build, model_config"


def _directive(name: str, *lines: str) -> str:
    return "\n".join(["", f"```{{{name}}}", *lines, "```", ""])


def sidebar() -> str:
    trees = []
    for caption, names in _SIDEBAR.items():
        pages = [name if name.startswith("/") else f"/docs/{name}" for name in names.split()]
        trees.append(_directive("toctree", ":hidden:", ":glob:", f":caption: {caption}", "", *pages))
    return "".join(trees)


def notebooks() -> str:
    return _directive("toctree", ":hidden:", ":glob:", "", "/notebooks/*")


def api() -> str:
    public = {f"ensemble.{name}": getattr(ensemble, name) for name in ensemble.__all__ if not name.startswith("_")}
    functions = [f".. autofunction:: {name}\n" for name, each in public.items() if inspect.isfunction(each)]
    classes = [name for name, each in public.items() if inspect.isclass(each)]
    sections = {
        "Functions": functions,
        "Classes": list(map(_class, classes)),
        "Objects that these give you": list(map(_class, _RETURNED)),
    }
    return "".join(f"\n## {title}\n{_directive('eval-rst', *entries)}" for title, entries in sections.items())


def _class(name: str) -> str:
    """Without the constructor's arguments, which are not public."""
    return f".. autoclass:: {name}()\n   :members:\n   :exclude-members: {_INTERNAL_MEMBERS}\n"


def commands() -> str:
    sections = []
    for name in typer.main.get_command(program).commands:
        shown = CliRunner().invoke(program, [name, "--help"], prog_name="ensemble", terminal_width=90).output
        sections.append(f"\n## ensemble {name}\n\n```text\n{shown}```\n")
    return "".join(sections)


_ADDED = {"README": sidebar, "docs/notebooks": notebooks, "docs/api": api, "docs/command-reference": commands}


def _add_to_page(_: Sphinx, page: str, source: list[str]) -> None:
    if page in _ADDED:
        source[0] += _ADDED[page]()


def _pages_to_make_again(*_: object) -> list[str]:
    return list(_ADDED)


def _load_bokeh(app: Sphinx, page: str, *_: object) -> None:
    if page.startswith("notebooks/"):
        app.add_js_file("bokeh.min.js")


def _write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copyfile(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", _add_to_page)
    app.connect("env-get-outdated", _pages_to_make_again)
    app.connect("html-page-context", _load_bokeh)
    app.connect("build-finished", _write_index)
