"""Commands that read a store."""

import json
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ensemble.cli.decluster import decluster
from ensemble.cli.export import export
from ensemble.errors import EnsembleWarning, InputError

if TYPE_CHECKING:
    import xarray as xr

    from ensemble.report.summary_types import Summary

Json = Annotated[bool, typer.Option("--json", help="Print JSON for other programs.")]


def summary(store: Path, as_json: Json = False) -> None:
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
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="HTML, by default beside the store; or .png.")
    ] = None,
    template: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="An agency's name, sentences or translation.")
    ] = None,
) -> None:
    """Write a store's report, as one HTML file that needs no network, or its advisory as an image."""
    from ensemble.pipeline.result import open

    print(open(store).report(output, template=template))


def compare(
    stores: Annotated[list[Path], typer.Argument(metavar="STORE...")],
    harmonic_mean: Annotated[
        bool, typer.Option("--harmonic-mean", help="Add this unstable estimate of the evidence.")
    ] = False,
    backtests: Annotated[
        bool, typer.Option("--backtests", help="Compare backtests instead: the information gain over the last store.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Tabulate log L, AIC, BIC, evidence and Bayes factors of models fitted to the same data."""
    from ensemble.report.compare import compare, compare_backtests, comparison_sentences, comparison_table

    content: Mapping[str, object]
    if backtests:
        content, table, caption = compare_backtests(_trees(stores))
        sentences, doubts = [caption], []
    else:
        content = fits = compare(_trees(stores), harmonic=harmonic_mean)
        table, sentences, doubts = comparison_table(fits), comparison_sentences(fits), fits["warnings"]
    if as_json:
        print(json.dumps(content, indent=2, allow_nan=False))
    else:
        print_table(*table)
        print(*sentences, sep="\n")
    for warning in doubts:
        warnings.warn(warning, EnsembleWarning, stacklevel=1)


def blend(
    stores: Annotated[list[str], typer.Argument(metavar="STORE...")],
    output: Annotated[str, typer.Option("-o", "--output", metavar="STORE")],
    by: Annotated[
        Literal["stacking", "evidence"], typer.Option(help="Weigh by the backtests of --record, or by evidence.")
    ] = "stacking",
    record: Annotated[
        list[str] | None,
        typer.Option(metavar="STORE", help="Take the weights from these stores instead: one for each, in order."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace what the output holds.")] = False,
) -> None:
    """Make one forecast from several stores that were issued at the same time."""
    from ensemble.pipeline.blending import blend

    if any(Path(output).resolve() == Path(each).resolve() for each in (*stores, *(record or ()))):
        raise InputError(f"{output} is one of the stores being blended. Choose another name for the output.")
    trees, records = _trees(stores), _trees(record) if record else None
    blend(trees, Path(output), by=by, records=records, overwrite=overwrite)
    summary(Path(output))


def _trees(stores: Sequence[str | Path]) -> dict[str, "xr.DataTree"]:
    from ensemble.pipeline.result import open

    return {str(store): open(store)._groups for store in stores}


def print_summary(content: "Summary") -> None:
    from ensemble.report import advisory, shaking_wording, wording

    if "fit" in content:
        print(wording.data_sentence(content), wording.omissions_sentence(content), sep="\n")
        print_table(*wording.parameter_table(content))
        print(" ".join(wording.fit_sentences(content)), *wording.residual_sentences(content), sep="\n")
    else:
        print(" ".join(content["notes"]))
    if "score" in content:
        print(wording.score_sentence(content))
    if "backtest" in content:
        print(" ".join(wording.backtest_sentences(content)))
    if "mainshock_backtest" in content:
        print(wording.mainshock_backtest_sentence(content))
        print_table(*wording.mainshock_backtest_table(content))
    if "forecast" in content and "sequence" in content:
        print("", *(textwrap.fill(each, 100) for each in advisory.Advisory(content).paragraphs()), sep="\n")
    if "forecast" in content:
        print(f"\n{wording.forecast_heading(content)}")
        print_table(*wording.forecast_table(content))
        if note := wording.extrapolation_note(content):
            print(note)
        for sentence in wording.outcome_sentences(content):
            print(sentence)
    if "plans" in content and (plans := advisory.Advisory(content).plans):
        print(plans.heading)
        print_table(*plans.table())
        print(textwrap.fill(plans.key(), 100))
    if "shaking" in content:
        if content["shaking"]["sites"]:
            print(f"\n{shaking_wording.shaking_caption(content)}")
            print_table(*shaking_wording.shaking_table(content))
        print(" ".join(shaking_wording.shaking_sentences(content)))


def print_table(header: list[str], rows: list[list[str]]) -> None:
    """Never cut or wrapped to the terminal's width, so that no figure is lost in a log."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    print()
    for row in (header, ["-" * width for width in widths], *rows):
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        print("  ".join([row[0].ljust(widths[0]), *cells[1:]]))
    print()


COMMANDS = summary, report, export, decluster, compare, blend
