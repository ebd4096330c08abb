"""A summary in words and tables, the same in the terminal and in the report."""

from scipy.special import bdtr

from ensemble.report.formatting import (
    TextTable,
    counted,
    format_horizon,
    format_magnitude,
    format_number,
    format_probability,
    format_time,
)
from ensemble.report.outcomes import TAIL
from ensemble.report.summary_types import ForecastRow, Outcome, Summary
from ensemble.report.summary_warnings import unconverged
from ensemble.scoring.mainshock_record import MeanScore

_MOST_MISSES = 3


def _of_magnitude(magnitude: float | None) -> str:
    """What follows "events"."""
    return "" if magnitude is None else f" of {format_magnitude(magnitude)}"


def data_sentence(summary: Summary) -> str:
    catalog = summary["catalog"]
    size = _of_magnitude(catalog["min_magnitude"])
    start, end = (format_time(catalog[key], catalog["time_unit"]) for key in ("start", "end"))
    history = f", with {counted(catalog['history'], 'earlier event')} as history" if catalog["history"] else ""
    events = counted(catalog["fitted"], "event")
    return f"The {summary['model']} model was fitted to {events}{size} from {start} to {end}{history}."


def omissions_sentence(summary: Summary) -> str:
    catalog = summary["catalog"]
    parts = [f"{count:,} {reason}" for reason, count in (catalog["skipped"] | catalog["left_out"]).items()]
    return f"Left out: {'; '.join(parts)}." if parts else ""


def forecast_heading(summary: Summary) -> str:
    forecast = summary["forecast"]
    issued = format_time(forecast["issued"], summary["catalog"]["time_unit"])
    zone = f", for a circle of {summary['sequence']['zone_radius']:,.0f} km radius" if "sequence" in summary else ""
    return f"Forecast issued {issued}, from {forecast['catalogs']:,} simulated catalogs{zone}"


def forecast_table(summary: Summary) -> TextTable:
    forecast = summary["forecast"]
    header = ["Within", "Magnitude", "Chance of one or more"]
    has_counts = "count_median" in forecast["rows"][0]
    if has_counts:
        header += ["Median count", "95% count range"]
    if any("happened" in row for row in forecast["rows"]):
        header.append("Happened")
    rows = []
    for row in forecast["rows"]:
        first = row["magnitude"] == forecast["rows"][0]["magnitude"]
        size = format_magnitude(row["magnitude"]) + ("*" if row.get("extrapolated") else "")
        cells = [format_horizon(row["horizon"]) if first else "", size]
        cells.append(format_probability(row["probability"], forecast["catalogs"]))
        if has_counts:
            cells += [f"{row['count_median']:,}", _count_range(row)]
        rows.append([*cells, _outcome_cell(row)])
        if row["magnitude"] == forecast["rows"][-1]["magnitude"] and "larger" in forecast:
            larger = format_probability(forecast["larger"][row["horizon"]], forecast["catalogs"])
            outcome = forecast.get("larger_outcomes", {}).get(row["horizon"], {})
            label = "≥ largest" if summary.get("sequence", {}).get("is_swarm") else "≥ mainshock"
            rows.append(["", label, larger, "", "", _outcome_cell(outcome)])
    return TextTable(header, [row[: len(header)] for row in rows])


def _count_range(row: ForecastRow) -> str:
    low, high = row["count_lower"], row["count_upper"]
    return f"{low:,} to {high:,}" if high > low else f"{low:,}"


def _outcome_cell(row: Outcome) -> str:
    if "happened" not in row:
        return "–"
    text = f"{row['observed']:,}" if "observed" in row else "yes" if row["happened"] else "no"
    if row.get("incomplete"):
        text = f"≥ {text}"
    return f"{text} ({row['verdict']})" if is_outside(row) else text


def is_outside(row: Outcome) -> bool:
    """Whether a row of the forecast has an outcome that its 95% range left out."""
    return row.get("verdict") in ("below", "above")


def _judged(summary: Summary) -> list[tuple[str, ForecastRow]]:
    """The forecast's rows whose outcome is known, each with what follows "events" in a sentence."""
    forecast = summary["forecast"]
    rows = [(_of_magnitude(row["magnitude"]), row) for row in forecast["rows"] if row.get("verdict")]
    for horizon, outcome in forecast.get("larger_outcomes", {}).items():
        row: ForecastRow = {
            "horizon": horizon,
            "magnitude": None,
            "probability": forecast["larger"][horizon],
            **outcome,
        }
        rows.append((" at least as large as the mainshock", row))
    return rows


def has_missed(summary: Summary) -> bool:
    return any(is_outside(row) for _, row in _judged(summary))


def outcome_sentences(summary: Summary) -> list[str]:
    """How the forecast turned out, with the worst misses first. There are none if that is not known."""
    judged = _judged(summary)
    missed = sorted((each for each in judged if is_outside(each[1])), key=lambda each: each[1]["tail_probability"])
    has_ranges = any("count_lower" in row for _, row in judged)
    sentences = []
    if missed:
        failed = "fell outside the forecast's 95% range" if has_ranges else "had been given a chance under 2.5%"
        sentences.append(f"What happened {failed} in {len(missed)} of {counted(len(judged), 'case')}.")
        sentences += [_miss(size, row, summary["forecast"]["catalogs"]) for size, row in missed[:_MOST_MISSES]]
        if len(missed) > _MOST_MISSES:
            sentences.append("The table marks the others.")
        sentences.append("A right forecast misses up to 1 case in 20, and cases that share events miss together.")
    elif judged:
        cases = f"in all {len(judged)} cases that are known" if len(judged) > 1 else "in the one case that is known"
        held = "lay within the forecast's 95% range" if has_ranges else "had been given a chance of 2.5% or more"
        sentences.append(f"What happened {held} {cases}.")
    if any(row.get("incomplete") for row in summary["forecast"]["rows"]):
        sentences.append("The catalog has a gap after the issue, so counts marked ≥ can only show a forecast too low.")
    return sentences


def _miss(size: str, row: ForecastRow, catalogs: int) -> str:
    within = f"Within {format_horizon(row['horizon'])}"
    if "count_lower" not in row:
        given = format_probability(row["probability"], catalogs)
        return f"{within}, the chance of an event{size} was {given}, and {'one' if row['happened'] else 'none'} came."
    is_below, tail = row["verdict"] == "below", row["tail_probability"]
    rarity = f"{'fewer' if is_below else 'more'} than in any of the {catalogs:,} simulated catalogs"
    if tail:
        rarity = f"and the chance of so {'few' if is_below else 'many'} was {format_probability(tail, catalogs)}"
    events = f"event{size} was" if _count_range(row) == "1" else f"events{size} were"
    return f"{within}, {_count_range(row)} {events} forecast; {row['observed']:,} happened, {rarity}."


def residual_sentences(summary: Summary) -> list[str]:
    """One for each check that the residuals fail."""
    residuals = summary.get("residuals")
    if residuals is None:
        return []
    sentences = []
    if residuals["outside"]:
        departure = residuals["largest_departure"]
        when = format_time(residuals["largest_departure_time"], summary["catalog"]["time_unit"])
        sentences.append(
            f"The residuals leave their 95% band: at {when} the events so far were {abs(departure):,.0f} "
            f"{'above' if departure > 0 else 'below'} its centre, where it allows "
            f"{residuals['band']:,.0f}. So the rate changes in a way that the model lacks."
        )
    if residuals["total_outside"]:
        sentences.append(
            f"The model expects {format_number(residuals['expected_events'])} events where the residuals count "
            f"{residuals['events']:,}, which is outside the 95% range."
        )
    if residuals["ks_p_value"] < 0.05:
        sentences.append(
            "The waits between events do not follow the model: rescaled by its rate, they are not exponential "
            f"(Kolmogorov-Smirnov p = {residuals['ks_p_value']:.2g})."
        )
    return sentences


def doubts(summary: Summary) -> list[str]:
    """Every check that failed, to stand beside the numbers that it puts in doubt."""
    sentences = [*summary["warnings"], *residual_sentences(summary)]
    if "forecast" in summary and has_missed(summary):
        sentences.append(" ".join(outcome_sentences(summary)[:2]))
    if (record := summary.get("backtest")) and record["coverage"] is not None:
        held = round(record["coverage"] * record["forecasts"])
        if bdtr(held, record["forecasts"], 1 - 2 * TAIL) < TAIL:
            sentences.append(f"In its backtest, the 95% count range held only {record['coverage']:.0%} of the time.")
    return sentences


def parameter_meanings(summary: Summary) -> dict[str, str]:
    return {
        name: each["long_name"] + ("" if each["units"] == "1" else f" ({each['units']})")
        for name, each in summary["parameters"].items()
    }


def parameter_table(summary: Summary) -> TextTable:
    sampled = "chains" in summary["fit"]
    maximised = "aic" in summary["fit"]
    header = ["Parameter"]
    if sampled:
        header += ["Median", "95% interval", "R-hat", "Bulk ESS", "Tail ESS"]
    if maximised:
        header += ["MLE", "± s.e."]
    rows = []
    for name, each in summary["parameters"].items():
        row = [name]
        if sampled:
            row += [
                format_number(each["median"]),
                f"{format_number(each['lower'])} to {format_number(each['upper'])}",
                f"{each['r_hat']:.3f}" if each.get("r_hat") else "–",
                format_number(each.get("ess_bulk"), 1),
                format_number(each.get("ess_tail"), 1),
            ]
        if maximised:
            error = each.get("standard_error") or None
            # Without a standard error the maximum lies at a limit, or anywhere, and the posterior says more.
            row += [format_number(None if sampled and not error else each.get("mle")), format_number(error, 2)]
        rows.append(row)
    return TextTable(header, rows)


def fit_sentences(summary: Summary) -> list[str]:
    fit = summary["fit"]
    sentences = []
    if "chains" in fit:
        verdict = "did not converge" if unconverged(summary) else "converged"
        sentences.append(f"{counted(fit['chains'], 'chain')} of {fit['draws']:,} draws {verdict}.")
    if fit.get("divergences"):
        sentences.append(f"The trajectory diverged in {fit['divergences']:,} of the draws.")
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
            f"In the {format_horizon(row['horizon'])} that followed, {counted(row['cells'], 'cell')} had an event of "
            f"{format_magnitude(row['magnitude'])} ({format_number(row['expected_cells'])} expected). "
            f"The Brier score per cell is {format_number(row['brier_score'])}, "
            f"and {format_number(row['poisson_brier_score'])} for each cell's own Poisson rate; "
            f"the log scores are {format_number(row['log_score'])} and {format_number(row['poisson_log_score'])}."
        )
    if "expected_events" not in score:
        return "This model has no intensity, so only its counts are set beside what happened."
    if not score["events"]:
        return f"No event followed, in a time in which the model expects {format_number(score['expected_events'])}."
    parts = {"temporal": (temporal := score["temporal"])}
    if "spatial" in score:
        spatial = score["spatial"]
        parts |= {"spatial": spatial, "sum": None if temporal is None or spatial is None else temporal + spatial}
    figures = ", ".join(f"{name} {'-inf' if value is None else f'{value:.3f}'}" for name, value in parts.items())
    return (
        f"Log-likelihood per event on the {counted(score['events'], 'event')} that followed: {figures}. "
        f"Updated after each of them, unlike a forecast, the model expects {format_number(score['expected_events'])}."
    )


def backtest_sentences(summary: Summary) -> list[str]:
    record = summary["backtest"]
    size = _of_magnitude(record["magnitude"])
    expected = "" if record["expected_events"] is None else f" ({format_number(record['expected_events'])} expected)"
    sentences = [
        f"Backtest: {counted(record['forecasts'], 'forecast')} of {format_horizon(record['horizon'])}, "
        f"with {counted(record['events'], 'event')}{size}{expected}.",
        f"For whether there is any, the log score is {format_number(record['log_score'])}, the Brier score "
        f"{format_number(record['brier_score'])} and the best R-score {format_number(record['r_score'], 2)}.",
    ]
    if record["coverage"] is not None:
        sentences.append(f"The 95% count range held {record['coverage']:.1%} of the time.")
    if (share := record["coverage_after_m5"]) is not None:
        count = record["forecasts_after_m5"]
        sentences.append(f"Just after an M ≥ 5 it held in {round(share * count)} of {count}.")
    if record["csep"]:
        rates = [f"{name.replace('_', '-')} {x['passed']:,} of {x['tested']:,}" for name, x in record["csep"].items()]
        sentences.append(f"CSEP tests passed at the 5% level: {', '.join(rates)}.")
    return sentences


def extrapolation_note(summary: Summary) -> str:
    if not any(row.get("extrapolated") for row in summary["forecast"]["rows"]):
        return ""
    least = summary["catalog"]["min_magnitude"]
    return f"* Extrapolated with a b-value near 1: the model sees only the events of M ≥ {least:g}."


def mainshock_backtest_sentence(summary: Summary) -> str:
    record = summary["mainshock_backtest"]
    horizons = ", ".join(map(format_horizon, record["horizons"]))
    return (
        f"Backtest: {record['forecasts']:,} forecasts after {record['mainshocks']:,} mainshocks, for the number of "
        f"events of {format_magnitude(record['magnitude'])} within {horizons}. The first forecasts expected "
        f"{record['larger_expected']:.1f} mainshocks to be followed by one at least as large, and "
        f"{record['larger_observed']} were."
    )


def mainshock_backtest_table(summary: Summary) -> TextTable:
    record = summary["mainshock_backtest"]
    scores: list[tuple[str, MeanScore | None, str]] = [("Log score (higher is better)", record["log_score"], ".3f")]
    scores += [(f"  after {format_horizon(lag)}", each, ".3f") for lag, each in record["log_score_by_lag"].items()]
    scores += [
        ("CRPS of log(1 + count) (lower is better)", record["crps"], ".3f"),
        ("Outcomes in the 95% range", record["in_95_range"], ".1%"),
        ("Outcomes in the 50% range", record["in_50_range"], ".1%"),
        ("Log gain of the maps over a uniform zone, per event", record["spatial_gain"], ".3f"),
    ]
    rows = [
        [name, f"{x['mean']:{form}}", f"{x['lower']:{form}} to {x['upper']:{form}}"] for name, x, form in scores if x
    ]
    return TextTable(["Score", "Mean", "95% interval"], rows)
