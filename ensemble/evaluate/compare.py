"""Models side by side, provided that their likelihoods are densities of the same data."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from ensemble.errors import InputError
from ensemble.evaluate.summary import Summary, finite, summarise
from ensemble.evaluate.wording import Grid, moment
from ensemble.inference.evidence import harmonic_mean

_COLUMNS = {"places": ["longitude", "latitude"], "magnitudes": ["magnitude"]}
_FIGURES = "log_likelihood", "aic", "bic", "log_evidence", "log_evidence_error"


def compare(trees: Mapping[str, xr.DataTree], *, harmonic: bool = False) -> Summary:
    """One row for each named store. Differences and Bayes factors are against the best that has the figure."""
    for name, tree in trees.items():
        if "fit" not in tree.attrs["stages"]:
            raise InputError(f"{name} has no finished fit. Run its job again to finish it.")
    (first, reference), *others = trees.items()
    for name, tree in others:
        if difference := _difference(reference, tree):
            raise InputError(f"{first} and {name} cannot be compared: {difference}")
    events = int(reference["observed_data"]["target"].sum())
    units = {name: tree["observed_data"].attrs.get("likelihood_unit_days", 1.0) for name, tree in trees.items()}
    converted = [name for name, days in units.items() if days != 1] if len(set(units.values())) > 1 else []
    rows, warnings = [], []
    for name, tree in trees.items():
        summary = summarise(tree)
        row = {"store": name, "model": summary["model"]} | {key: summary["fit"].get(key) for key in _FIGURES}
        row["parameters"] = tree["mle"].attrs.get("free_parameters") if "mle" in tree else None
        if harmonic:
            kept = "sample_stats" in tree and "total_log_likelihood" in tree["sample_stats"]
            draws = tree["sample_stats"]["total_log_likelihood"].to_numpy() if kept else None
            row["log_harmonic_mean"] = None if draws is None else harmonic_mean(draws)
        if not all(each.get("converged", True) for each in summary["parameters"].values()):
            warnings.append(f"The chains of {name} have not converged. Raise its fit.draws.")
        if not summary["fit"].get("maximum_found", True):
            warnings.append(f"The search for the maximum of {name} did not settle, so its log L may be too low.")
        rows.append(_shifted(row, -events * math.log(units[name])) if name in converted else row)
    _against_best(rows)
    if harmonic:
        warnings.append("The harmonic mean is unstable, and usually too high. Rely on the evidence.")
    data = {"covers": _covers(reference), "events": events, "converted_to_days": converted}
    return dict(finite(data | {"rows": rows, "warnings": warnings}))


def comparison_table(comparison: Summary) -> Grid:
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
    shown = [key for key in columns if any(row.get(key) is not None for row in rows)]
    cells = [
        [row["store"], row["model"], *("–" if row[key] is None else format(row[key], columns[key][1]) for key in shown)]
        for row in rows
    ]
    return Grid(["Store", "Model", *(columns[key][0] for key in shown)], cells)


def comparison_sentences(comparison: Summary) -> list[str]:
    sentences = [f"The likelihoods cover {comparison['events']:,} events: {', '.join(comparison['covers'])}."]
    if converted := comparison["converted_to_days"]:
        sentences.append(f"The figures of {', '.join(converted)} are converted to densities per day.")
    weighed = [row for row in comparison["rows"] if row["log_evidence"] is not None]
    if len(weighed) > 1:
        best, second = sorted(weighed, key=lambda row: -row["log_evidence"])[:2]
        gap = -second["log_bayes_factor"]
        factor = f"{math.exp(gap):.4g}" if gap < 700 else f"e^{gap:.0f}"
        # The grades of Kass and Raftery (1995).
        grade = "weak" if gap < 1 else "positive" if gap < 3 else "strong" if gap < 5 else "very strong"
        sentences.append(f"The Bayes factor of {best['store']} over {second['store']} is {factor}: {grade} evidence.")
    if len(weighed) < len(comparison["rows"]):
        sentences.append("A store has a Bayes factor if its job sets fit.evidence = true.")
    return sentences


def _shifted(row: dict[str, Any], gain: float) -> dict[str, Any]:
    factors = {"log_likelihood": 1, "log_evidence": 1, "log_harmonic_mean": 1, "aic": -2, "bic": -2}
    return row | {key: row[key] + factor * gain for key, factor in factors.items() if row.get(key) is not None}


def _against_best(rows: list[dict[str, Any]]) -> None:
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
    return list(tree["observed_data"].attrs.get("likelihood_covers", ["unrecorded data"]))


def _difference(one: xr.DataTree, other: xr.DataTree) -> str | None:
    """How the data differ, with the remedy. History may differ: it is a condition, and no part of the data."""
    covers, catalogs = _covers(one), [tree.attrs["job"]["catalog"] for tree in (one, other)]
    if covers != _covers(other):
        remedy = "Choose models of the same data"
        if {tuple(covers), tuple(_covers(other))} == {("times",), ("times", "places")}:
            remedy += '; poisson covers times alone with model.background = "none"'
        return f"one likelihood covers {', '.join(covers)}, and the other {', '.join(_covers(other))}. {remedy}."
    kinds = {word for each in covers for word in each.split()}
    keys = [
        "time_unit",
        "start",
        "end",
        "gaps",
        *["region"] * ("places" in kinds),
        *["min_magnitude"] * ("magnitudes" in kinds),
    ]
    for key in keys:
        if catalogs[0].get(key) != catalogs[1].get(key):
            values = [moment(each[key]) if key in ("start", "end") else each.get(key, "not set") for each in catalogs]
            shown = "differs" if key == "region" else f"is {values[0]} in one and {values[1]} in the other"
            return f"catalog.{key} {shown}. Set it alike in both jobs."
    data = [tree["observed_data"].to_dataset().compute() for tree in (one, other)]
    data = [each.isel(event=each["target"].to_numpy()) for each in data]
    remedy = "Fit both to one catalog, with the same region and min_magnitude."
    if data[0].sizes["event"] != data[1].sizes["event"]:
        return (
            f"one is fitted to {data[0].sizes['event']:,} events and the other to {data[1].sizes['event']:,}. {remedy}"
        )
    # Further columns, such as regions or dating errors, are stored only for models that use them.
    unused = {"depth", *(name for kind, names in _COLUMNS.items() if kind not in kinds for name in names)}
    for name in sorted(map(str, set(data[0].data_vars) & set(data[1].data_vars) - unused)):
        if not data[0][name].variable.equals(data[1][name].variable):
            return f"their events differ in {name}. {remedy}"
    return None
