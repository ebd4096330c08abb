"""A table that stands among the figures of a report."""

from collections.abc import Sequence
from html import escape

from bokeh.models.widgets.markups import Div

# Bokeh hides its elements from the page's own style.
_STYLE = """
table { border-collapse: collapse; font: 14px/1.4 system-ui, sans-serif; font-variant-numeric: tabular-nums; }
th, td { text-align: right; padding: 0.2em 0.6em; }
th { vertical-align: bottom; }
td { border-top: 1px solid #ddd; white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
"""


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Div:
    def line(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    lines = [line(header, "th"), *(line(row, "td") for row in rows)]
    return Div(text=f"<table>{''.join(lines)}</table>", stylesheets=[_STYLE], disable_math=True)
