"""A summary in words and tables, the same in the terminal and in the report."""

import re
from typing import NamedTuple

from ensemble.evaluate.summary import Summary

_UNITS = {"h": "hour", "d": "day", "w": "week", "y": "year"}


class Grid(NamedTuple):
    """A table of text."""

    header: list[str]
    rows: list[list[str]]


def chance(probability: float, catalogs: int) -> str:
    """An ensemble can show neither that something is impossible nor that it is certain."""
    if probability * catalogs < 0.5:
        return f"< 1 in {catalogs:,}"
    if probability < 0.001:
        return f"1 in {float(f'{1 / probability:.2g}'):,.0f}"
    if probability < 0.0995:
        return f"{100 * probability:.{1 if probability >= 0.00995 else 2}f}%"
    if probability < 0.99 or (probability < 1 and catalogs < 1000):
        return f"{min(99, 100 * probability):.0f}%"
    if catalogs < 1000:
        return f"> {100 * (catalogs - 1) // catalogs}%"
    return f"{100 * probability:.1f}%" if probability <= 0.999 else "> 99.9%"


def span(horizon: str) -> str:
    """ "7d" as "7 days"."""
    number, unit = horizon[:-1], _UNITS[horizon[-1]]
    return f"{number} {unit}{'' if number == '1' else 's'}"


def level(magnitude: float | None) -> str:
    return "any event" if magnitude is None or magnitude != magnitude else f"M ≥ {magnitude:g}"


def moment(time: str | float, unit: str | None = None) -> str:
    if isinstance(time, str):
        return re.sub(r"(:00)?(\.\d+)?Z$", " UTC", time.replace("T", " "))
    return f"{unit[:-1] if unit else ''} {time:.8g}".strip()


def number(value: float | None, digits: int = 3) -> str:
    if value is None:
        return "–"
    return f"{value:,.0f}" if 10**digits / 10 <= abs(value) < 1e7 else f"{value:#.{digits}g}".rstrip(".")


def data_sentence(summary: Summary) -> str:
    catalog = summary["catalog"]
    size = "" if catalog["min_magnitude"] is None else f" of {level(catalog['min_magnitude'])}"
    start, end = (moment(catalog[key], catalog["time_unit"]) for key in ("start", "end"))
    history = f", with {catalog['history']:,} earlier events as history" if catalog["history"] else ""
    return (
        f"The {summary['model']} model was fitted to {catalog['fitted']:,} events{size} from {start} to {end}{history}."
    )


def omissions_sentence(summary: Summary) -> str:
    catalog = summary["catalog"]
    parts = [f"{count:,} {reason}" for reason, count in (catalog["skipped"] | catalog["left_out"]).items()]
    return f"Left out: {'; '.join(parts)}." if parts else ""


def forecast_heading(summary: Summary) -> str:
    forecast = summary["forecast"]
    issued = moment(forecast["issued"], summary["catalog"]["time_unit"])
    return f"Forecast issued {issued}, from {forecast['catalogs']:,} simulated catalogs"


def forecast_table(summary: Summary) -> Grid:
    forecast, rows = summary["forecast"], []
    for row in forecast["rows"]:
        first = row["magnitude"] == forecast["rows"][0]["magnitude"]
        cells = [span(row["horizon"]) if first else "", level(row["magnitude"])]
        cells.append(chance(row["probability"], forecast["catalogs"]))
        if "count_median" in row:
            low, high = row["count_lower"], row["count_upper"]
            cells += [f"{row['count_median']:,}", f"{low:,} to {high:,}" if high > low else f"{low:,}"]
        rows.append(cells)
    header = ["Within", "Magnitude", "Chance of one or more", "Median count", "95% count range"]
    return Grid(header[: len(rows[0])], rows)


def headline(summary: Summary) -> str:
    """The forecast in two sentences."""
    forecast = summary["forecast"]
    rows = [row for row in forecast["rows"] if row["horizon"] == forecast["rows"][-1]["horizon"]]
    first = rows[0]
    size = "" if first["magnitude"] is None else f" of {level(first['magnitude'])}"
    text = f"Within {span(first['horizon'])}, "
    if first.get("count_median", 0) > 1:
        text += f"expect {first['count_lower']:,} to {first['count_upper']:,} earthquakes{size} (95% range), "
        text += f"with a median of {first['count_median']:,}."
    else:
        text += f"the chance of an earthquake{size} is {chance(first['probability'], forecast['catalogs'])}."
    odds = [f"{chance(row['probability'], forecast['catalogs'])} for {level(row['magnitude'])}" for row in rows[1:]]
    if len(odds) > 1:
        odds = [", ".join(odds[-3:-1]), odds[-1]]
    return f"{text} The chance of at least one is {' and '.join(odds)}." if odds else text


def parameter_table(summary: Summary) -> Grid:
    sampled, maximised = "chains" in summary["fit"], "aic" in summary["fit"]
    header = ["Parameter", *["Median", "95% interval", "R-hat", "Bulk ESS", "Tail ESS"] * sampled]
    rows = []
    for name, each in summary["parameters"].items():
        row = [name]
        if sampled:
            row += [number(each["median"]), f"{number(each['lower'])} to {number(each['upper'])}"]
            row += [
                f"{each['r_hat']:.3f}" if each.get("r_hat") else "–",
                number(each.get("ess_bulk"), 1),
                number(each.get("ess_tail"), 1),
            ]
        rows.append(row + [number(each.get("mle")), number(each.get("standard_error") or None, 2)] * maximised)
    return Grid(header + ["MLE", "± s.e."] * maximised, rows)


def fit_sentences(summary: Summary) -> list[str]:
    fit = summary["fit"]
    sentences = []
    if "chains" in fit:
        passed = all(each.get("converged", True) for each in summary["parameters"].values())
        verdict = "converged" if passed else "did not converge"
        sentences.append(f"{fit['chains']} chains of {fit['draws']:,} draws {verdict}.")
    if "background_share" in fit:
        sentences.append(f"{fit['background_share']:.0%} of the events are background.")
    if fit.get("supercritical_share") and "chains" in fit:
        sentences.append(f"{fit['supercritical_share']:.2%} of the draws are supercritical.")
    if fit.get("log_likelihood") is not None:
        sentences.append(f"Maximum log L {fit['log_likelihood']:.3f}, AIC {fit['aic']:.2f}, BIC {fit['bic']:.2f}.")
    if fit.get("log_evidence") is not None:
        error = "" if fit["log_evidence_error"] is None else f" ± {fit['log_evidence_error']:.3f}"
        sentences.append(f"Log evidence {fit['log_evidence']:.3f}{error}.")
    return sentences + summary["notes"]


def score_sentence(summary: Summary) -> str:
    score = summary["score"]
    if "rows" in score:
        row = next(each for each in score["rows"] if each["horizon"] == score["rows"][-1]["horizon"])
        return (
            f"In the {span(row['horizon'])} that followed, {row['cells']:,} cells had an event of "
            f"{level(row['magnitude'])} ({number(row['expected_cells'])} expected). The Brier score per cell is "
            f"{number(row['brier_score'])}, and {number(row['poisson_brier_score'])} for each cell's own Poisson rate; "
            f"the log scores are {number(row['log_score'])} and {number(row['poisson_log_score'])}."
        )
    parts = {name: score[name] for name in ("temporal", "spatial") if name in score}
    if len(parts) > 1:
        parts["sum"] = None if None in parts.values() else sum(parts.values())
    figures = ", ".join(f"{name} {'-inf' if value is None else f'{value:.3f}'}" for name, value in parts.items())
    return (
        f"Log-likelihood per event on the {score['events']:,} events that followed "
        f"({number(score['expected_events'])} expected): {figures}."
    )


def backtest_sentences(summary: Summary) -> list[str]:
    record = summary["backtest"]
    size = "" if record["magnitude"] is None else f" of {level(record['magnitude'])}"
    sentences = [
        f"Backtest: {record['forecasts']:,} forecasts of {span(record['horizon'])}, "
        f"with {record['events']:,} events{size}"
        + ("." if record["expected_events"] is None else f" ({number(record['expected_events'])} expected)."),
        f"For whether there is any, the log score is {number(record['log_score'])}, the Brier score "
        f"{number(record['brier_score'])} and the best R-score {number(record['r_score'], 2)}.",
    ]
    if record["coverage"] is not None:
        sentences.append(f"The 95% count range held {record['coverage']:.1%} of the time.")
        if count := record["forecasts_after_m5"]:
            sentences.append(f"Just after an M ≥ 5 it held in {round(record['coverage_after_m5'] * count)} of {count}.")
    if record["csep"]:
        rates = [f"{name.replace('_', '-')} {x['passed']:,} of {x['tested']:,}" for name, x in record["csep"].items()]
        sentences.append(f"CSEP tests passed at the 5% level: {', '.join(rates)}.")
    return sentences
