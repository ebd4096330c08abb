"""How a result shows itself in a notebook."""

import xarray as xr

from ensemble.report.advisory import Advisory
from ensemble.report.html import environment
from ensemble.report.summary import summarise


def card(tree: xr.DataTree, name: str) -> str:
    groups = {key: names for key in sorted(tree.children) if (names := sorted(map(str, tree[key].data_vars)))}
    summary = summarise(tree)
    advisory = Advisory(summary) if "forecast" in summary else None
    return environment().get_template("card.html").render(name=name, summary=summary, advisory=advisory, groups=groups)
