"""Models side by side, provided that their likelihoods are densities of the same data."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict

import xarray as xr

from ensemble.errors import InputError
from ensemble.inference.evidence import harmonic_mean
from ensemble.report.double_use import double_use_warnings
from ensemble.report.formatting import TextTable, counted, format_number, format_time
from ensemble.report.summary import finite, summarise
from ensemble.report.summary_warnings import unconverged
from ensemble.scoring.mainshock_record import follows_mainshocks, log_score_gains
from ensemble.scoring.record import information_gains

_COLUMNS = {"places": ["longitude", "latitude"], "magnitudes": ["magnitude"]}
_FIGURES = "log_likelihood", "aic", "bic", "log_evidence", "log_evidence_error"
Row = dict[str, Any]
"""A store's `store` and `model`, and a number or None for each column of `comparison_table`."""


class Comparison(TypedDict):
    covers: list[str]
    events: int
    converted_to_days: list[str]
    fair: bool
    rows: list[Row]
    warnings: list[str]


def compare(trees: Mapping[str, xr.DataTree], *, harmonic: bool = False) -> Comparison:
    """One row for each named store. Differences and Bayes factors are against the best that has the figure."""
    for name, tree in trees.items():
        if "fit" not in tree.attrs["stages"]:
            raise InputError(f"{name} has no finished fit. Run its job again to finish it.")
    (first, reference), *others = trees.items()
    for name, tree in others:
        if difference := _difference(reference, tree):
            raise InputError(f"{first} and {name} cannot be compared: {difference}")
    events = int(reference["observed_data"]["target"].sum())
    unit_days = {name: tree["observed_data"].attrs["likelihood_unit_days"] for name, tree in trees.items()}
    units_differ = len(set(unit_days.values())) > 1
    converted = [name for name, days in unit_days.items() if units_differ and days != 1]
    rows, warnings = [], []
    for name, tree in trees.items():
        summary = summarise(tree)
        row: Row = {"store": name, "model": summary["model"]} | {key: summary["fit"].get(key) for key in _FIGURES}
        row["parameters"] = tree["mle"].attrs["free_parameters"] if "mle" in tree else None
        if harmonic:
            row["log_harmonic_mean"] = _log_harmonic_mean(tree)
        if name in converted:
            row = _shifted(row, -events * math.log(unit_days[name]))
        rows.append(row)
        if unconverged(summary):
            warnings.append(f"The chains of {name} have not converged. Raise its fit.draws.")
        if not summary["fit"].get("maximum_found", True):
            warnings.append(f"The search for the maximum of {name} did not settle, so its log L may be too low.")
    _against_best(rows)
    double_uses = list(double_use_warnings(trees))
    warnings += double_uses
    if harmonic:
        warnings.append("The harmonic mean is unstable, and usually too high. Rely on the evidence.")
    covers, fair = _covers(reference), not double_uses
    return finite(
        Comparison(covers=covers, events=events, converted_to_days=converted, fair=fair, rows=rows, warnings=warnings)
    )


def compare_backtests(trees: Mapping[str, xr.DataTree]) -> tuple[Mapping[str, object], TextTable, str]:
    """The gain of each store over the last: as plain data, and as a table with its caption."""
    for name, tree in trees.items():
        if "backtest" not in tree.attrs["stages"]:
            raise InputError(f"{name} has no finished backtest. Add [backtest] to its job, and run it.")
    backtests = {name: tree["backtest"].to_dataset() for name, tree in trees.items()}
    last = list(trees)[-1]
    if any(map(follows_mainshocks, backtests.values())):
        means = log_score_gains(backtests)
        rows = [[name, f"{x['mean']:.3f}", f"{x['lower']:.3f} to {x['upper']:.3f}"] for name, x in means.items()]
        table = TextTable(["Store", "Gain in log score", "95% interval"], rows)
        caption = f"Over {last}, for each forecast. The intervals come from resampling mainshocks."
        return {"rows": [{"store": name, **mean} for name, mean in means.items()]}, table, caption
    gains = information_gains(backtests)
    rows = [
        [x["store"], format_number(x["gain"]), f"{format_number(x['lower'])} to {format_number(x['upper'])}"]
        for x in gains["rows"]
    ]
    caption = f"Over {last}, in natural log units, for {gains['terms']}, on {counted(gains['events'], 'event')}."
    return gains, TextTable(["Store", "Information gain per event", "95% interval"], rows), caption


def comparison_table(comparison: Comparison) -> TextTable:
    """Columns that no store has are left out."""
    columns = {
        "parameters": ("Parameters", "d"),
        "log_likelihood": ("log L", ".3f"),
        "aic": ("AIC", ".2f"),
        "delta_aic": ("ΔAIC", ".2f"),
        "bic": ("BIC", ".2f"),
        "delta_bic": ("ΔBIC", ".2f"),
        "log_evidence": ("log evidence", ".3f"),
        "log_evidence_error": ("± s.e.", ".3f"),
        "log_bayes_factor": ("log Bayes factor", ".3f"),
        "bayes_factor": ("Bayes factor", ".4g"),
        "log_harmonic_mean": ("log harmonic mean", ".3f"),
    }
    rows = comparison["rows"]
    table = TextTable(["Store", "Model"], [[row["store"], row["model"]] for row in rows])
    for key, (heading, style) in columns.items():
        if all(row.get(key) is None for row in rows):
            continue
        table.header.append(heading)
        for cells, row in zip(table.rows, rows, strict=True):
            cells.append("–" if row[key] is None else format(row[key], style))
    return table


def comparison_sentences(comparison: Comparison) -> list[str]:
    sentences = [f"The likelihoods cover {counted(comparison['events'], 'event')}: {', '.join(comparison['covers'])}."]
    if converted := comparison["converted_to_days"]:
        sentences.append(f"The figures of {', '.join(converted)} are converted to densities per day.")
    weighed = [row for row in comparison["rows"] if row["log_evidence"] is not None]
    if len(weighed) > 1:
        best, second = sorted(weighed, key=lambda row: -row["log_evidence"])[:2]
        gap = -second["log_bayes_factor"]
        factor = f"{math.exp(gap):.4g}" if gap < 700 else f"e^{gap:.0f}"
        verdict = (
            f": {_grade(gap)} evidence" if comparison["fair"] else ", but a fit uses its events twice: see the warning"
        )
        sentences.append(f"The Bayes factor of {best['store']} over {second['store']} is {factor}{verdict}.")
    if len(weighed) < len(comparison["rows"]):
        sentences.append("A store has a Bayes factor if its job sets fit.evidence = true.")
    return sentences


def _shifted(row: Row, gain: float) -> Row:
    """The row of a log-likelihood that is higher by `gain`."""
    factors = {"log_likelihood": 1, "log_evidence": 1, "log_harmonic_mean": 1, "aic": -2, "bic": -2}
    return row | {key: row[key] + factor * gain for key, factor in factors.items() if row.get(key) is not None}


def _log_harmonic_mean(tree: xr.DataTree) -> float | None:
    if "sample_stats" not in tree or "total_log_likelihood" not in tree["sample_stats"]:
        return None
    return harmonic_mean(tree["sample_stats"]["total_log_likelihood"].to_numpy())


def _grade(log_bayes_factor: float) -> str:
    """In the words of Kass and Raftery (1995)."""
    for limit, grade in ((1, "weak"), (3, "positive"), (5, "strong")):
        if log_bayes_factor < limit:
            return grade
    return "very strong"


def _against_best(rows: list[Row]) -> None:
    for key, name, best in (
        ("aic", "delta_aic", min),
        ("bic", "delta_bic", min),
        ("log_evidence", "log_bayes_factor", max),
    ):
        known = [row[key] for row in rows if row[key] is not None]
        for row in rows:
            row[name] = None if row[key] is None else row[key] - best(known)
    for row in rows:
        row["bayes_factor"] = None if row["log_bayes_factor"] is None else math.exp(row["log_bayes_factor"])


def _covers(tree: xr.DataTree) -> list[str]:
    return list(tree["observed_data"].attrs["likelihood_covers"])


def _difference(one: xr.DataTree, other: xr.DataTree) -> str | None:
    """How the data differ, with the remedy. History may differ: it is a condition, and no part of the data."""
    covers = _covers(one)
    if covers != _covers(other):
        remedy = "Choose models of the same data"
        if {tuple(covers), tuple(_covers(other))} == {("times",), ("times", "places")}:
            remedy += '; poisson covers times alone with model.background = "none"'
        return f"one likelihood covers {', '.join(covers)}, and the other {', '.join(_covers(other))}. {remedy}."
    kinds = {word for each in covers for word in each.split()}
    return _difference_in_settings(one, other, kinds) or _difference_in_events(one, other, kinds)


def _difference_in_settings(one: xr.DataTree, other: xr.DataTree, kinds: set[str]) -> str | None:
    catalogs = [tree.attrs["job"]["catalog"] for tree in (one, other)]
    keys = ["time_unit", "start", "end", "gaps"]
    if "places" in kinds:
        keys.append("region")
    if "magnitudes" in kinds:
        keys.append("min_magnitude")
    for key in keys:
        if catalogs[0].get(key) == catalogs[1].get(key):
            continue
        values = [format_time(each[key]) if key in ("start", "end") else each.get(key, "not set") for each in catalogs]
        shown = "differs" if key == "region" else f"is {values[0]} in one and {values[1]} in the other"
        return f"catalog.{key} {shown}. Set it alike in both jobs."
    return None


def _difference_in_events(one: xr.DataTree, other: xr.DataTree, kinds: set[str]) -> str | None:
    first, second = _fitted_events(one), _fitted_events(other)
    remedy = "Fit both to one catalog, with the same region and min_magnitude."
    if first.sizes["event"] != second.sizes["event"]:
        return f"one is fitted to {first.sizes['event']:,} events and the other to {second.sizes['event']:,}. {remedy}"
    # Further columns, such as regions or dating errors, are stored only for models that use them.
    shared = set(first.data_vars) & set(second.data_vars)
    unused = {"depth", *(name for kind, names in _COLUMNS.items() if kind not in kinds for name in names)}
    for name in sorted(map(str, shared - unused)):
        if not first[name].variable.equals(second[name].variable):
            return f"their events differ in {name}. {remedy}"
    return None


def _fitted_events(tree: xr.DataTree) -> xr.Dataset:
    events = tree["observed_data"].to_dataset().compute()
    return events.isel(event=events["target"].to_numpy())
