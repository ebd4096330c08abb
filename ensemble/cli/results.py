"""Commands that read a store."""

import json
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from ensemble.errors import EnsembleWarning


def summary(
    store: Path,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for other programs.")] = False,
) -> None:
    """Print a store's forecast, parameters and diagnostics."""
    from ensemble.pipeline.result import Result

    content = Result(store).summary()
    if as_json:
        print(json.dumps(content, indent=2, allow_nan=False))
    else:
        print_summary(content)
    for warning in content["warnings"]:
        warnings.warn(warning, EnsembleWarning, stacklevel=1)


def report(
    store: Path,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE.html", help="Default: beside the store.")
    ] = None,
) -> None:
    """Write a store's report, as one HTML file that needs no network."""
    from ensemble.pipeline.result import open

    print(open(store).report(output))


def compare(
    stores: Annotated[list[Path], typer.Argument(metavar="STORE...")],
    harmonic_mean: Annotated[
        bool, typer.Option("--harmonic-mean", help="Add this unstable estimate of the evidence.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON for other programs.")] = False,
) -> None:
    """Tabulate log L, AIC, BIC, evidence and Bayes factors of models fitted to the same data."""
    from ensemble.evaluate.compare import compare, comparison_sentences, comparison_table
    from ensemble.store.store import read

    content = compare({str(store): read(store) for store in stores}, harmonic=harmonic_mean)
    if as_json:
        print(json.dumps(content, indent=2, allow_nan=False))
    else:
        print_table(*comparison_table(content))
        print(*comparison_sentences(content), sep="\n")
    for warning in content["warnings"]:
        warnings.warn(warning, EnsembleWarning, stacklevel=1)


def print_summary(content: dict[str, Any]) -> None:
    from ensemble.evaluate import wording

    if "fit" in content:
        print(wording.data_sentence(content), wording.omissions_sentence(content), sep="\n")
        print_table(*wording.parameter_table(content))
        print(" ".join(wording.fit_sentences(content)))
    if "score" in content:
        print(wording.score_sentence(content))
    if "backtest" in content:
        print(" ".join(wording.backtest_sentences(content)))
    if "forecast" in content:
        print(f"\n{wording.forecast_heading(content)}")
        print_table(*wording.forecast_table(content))


def print_table(header: list[str], rows: list[list[str]]) -> None:
    """Never cut or wrapped to the terminal's width, so that no figure is lost in a log."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    print()
    for row in (header, ["-" * width for width in widths], *rows):
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        print("  ".join([row[0].ljust(widths[0]), *cells[1:]]))
    print()


COMMANDS = summary, report, compare
