"""Shaking against recorded shaking, with all that is learned taken from the other set of records.

It draws docs/shaking-reliability.png anew.
"""

import numpy as np
import pandas as pd

from ensemble.bundled import ROOT
from tests.benchmarks.harness import reference_file, show
from tests.shaking.records import (
    INTENSITIES,
    LEVELS,
    PGA,
    SETS,
    compared,
    learn,
    log_loss,
    range_if_right,
    ratios,
    read_records,
)

EDGES = 0.001, 0.01, 0.03, 0.1, 0.3, 0.6, 1.0


def show_ratios(label, table):
    for level, row in ratios(table).iterrows():
        interval = f"{row['low']:.2f} to {row['high']:.2f}; {row['observed']:.0f} observed"
        show(f"{label}, {level}", f"{row['ratio']:.2f}", interval)
    show(f"{label}, log loss", f"{log_loss(table):.0f}")


def show_range_if_right(label, table):
    for level in LEVELS:
        low, high, missed = range_if_right(table, level)
        show(f"{label}, {level}, if right", f"{low:.2f} to {high:.2f}", f"the interval then misses 1 in {missed:.0%}")


def reliability(table):
    """The mean forecast and outcome in each bin of chance, and the outcome's 95% interval over earthquakes."""
    rows = []
    for _, members in table.groupby(pd.cut(table["expected"], EDGES), observed=True):
        sums = members.groupby("event")["observed"].agg(["sum", "size"]).to_numpy()
        resampled = sums[np.random.default_rng(1).integers(len(sums), size=(2000, len(sums)))].sum(axis=1)
        interval = np.quantile(resampled[:, 0] / resampled[:, 1], [0.025, 0.975])
        rows.append([members["expected"].mean(), members["observed"].mean(), *interval])
    return np.transpose(rows)


def draw(tables, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    panels = {"PGA 0.05, 0.1 and 0.2 g": PGA, "Intensity V, VI and VII": INTENSITIES}
    for axes, (title, levels) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        axes.plot([1e-3, 1], [1e-3, 1], color="0.6", linewidth=1)
        for name, table in tables.items():
            expected, observed, low, high = reliability(table[table["level"].isin(list(levels))])
            label = name.replace("-", " ").title()
            axes.errorbar(expected, observed, [observed - low, high - observed], fmt="o", markersize=4, label=label)
        axes.set(xscale="log", yscale="log", xlim=(1e-3, 1), ylim=(1e-3, 1), title=title, xlabel="Chance given")
    figure.axes[0].set_ylabel("Share of records that exceeded the level")
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=100)


def main():
    if (file := reference_file("motions-ridgecrest.csv")) is None:
        return
    records = {name: read_records(file.parent, name) for name in SETS}
    show("learned from both", "", learn(pd.concat(records.values())))
    tables = {}
    for name, other in (SETS, SETS[::-1]):
        learned = learn(records[other])
        show(f"learned from {other}", "", learned)
        tables[name] = compared(records[name], learned)
        show_ratios(name, tables[name])
        show_range_if_right(name, tables[name])
        show_ratios(f"{name} without its map", compared(records[name], learned, maps=False))
        show_ratios(f"{name} without the offset", compared(records[name], learned._replace(offset=0.0)))
    for column, label in (("listed_kind", "as GeoNet lists it"), ("kind", "by our rule")):
        for kind, table in tables["new-zealand"].groupby(column):
            show_ratios(f"new-zealand, {kind} {label}", table)
    show_range_if_right("new-zealand, interface", tables["new-zealand"].query("listed_kind == 'interface'"))
    draw(tables, ROOT / "docs/shaking-reliability.png")
