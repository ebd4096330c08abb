"""`ensemble catalog`: what was read and skipped, Mc and b."""

import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from ensemble.errors import InputError, SettingError

if TYPE_CHECKING:
    import numpy as np

    from ensemble.catalog.catalog import Catalog
    from ensemble.catalog.magnitudes import BValue

_PLACES_SHOWN = 8

Files = Annotated[list[Path], typer.Argument(help="Catalog files in any format; several are merged.")]
TimeUnit = Annotated[
    Literal["seconds", "minutes", "hours", "days", "years"] | None,
    typer.Option(help="Times are plain numbers in this unit."),
]
Columns = Annotated[
    list[str] | None, typer.Option(metavar="OURS=THEIRS", help="Name a column, as in magnitude=ML or time=1.")
]
DateOrder = Annotated[Literal["dmy", "mdy", "ymd"] | None, typer.Option(help="How to read 01/02/2024.")]
TimeZone = Annotated[
    str | None, typer.Option(metavar="ZONE", help="Of the file's times that name none, as in Asia/Shanghai or +08:00.")
]
Swap = Annotated[bool, typer.Option("--swap-coordinates", help="Latitude and longitude stand in each other's place.")]
Keep = Annotated[bool, typer.Option("--keep-non-earthquakes", help="Keep quarry blasts, explosions and the like.")]


def catalog(
    files: Files,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Write the events as clean CSV.")] = None,
    time_unit: TimeUnit = None,
    column: Columns = None,
    date_order: DateOrder = None,
    swap_coordinates: Swap = False,
    keep_non_earthquakes: Keep = False,
    time_zone: TimeZone = None,
) -> None:
    """Show what a catalog holds: events read and skipped, completeness and b-value."""
    from ensemble.io.read import read_catalog
    from ensemble.io.write import write_catalog

    if output and output.exists() and any(file.exists() and output.samefile(file) for file in files):
        raise InputError(f"{output}: is one of the files being read. Choose another name for the output.")
    try:
        events = read_catalog(
            files,
            time_unit=time_unit,
            columns=parse_columns(column),
            date_order=date_order,
            swap_coordinates=swap_coordinates or None,
            keep_non_earthquakes=keep_non_earthquakes,
            time_zone=time_zone,
        )
    except InputError as error:
        raise with_option_names(error) from None
    if output:
        write_catalog(events, output)
    for label, text in (*_contents(events), *_statistics(events)):
        typer.echo(f"{label:<13}{text}")


def parse_columns(pairs: list[str] | None) -> dict[str, str] | None:
    """The values of `--column` as the `columns` setting."""
    columns = {}
    for pair in pairs or []:
        ours, _, theirs = pair.partition("=")
        if not theirs:
            raise InputError(f"--column {pair}: give our name and the file's, as in --column magnitude=ML.")
        columns[ours.strip()] = theirs.strip()
    return columns or None


def with_option_names(error: InputError) -> InputError:
    """Add how to give, on the command line, the settings that would help."""
    if not isinstance(error, SettingError) or not error.settings:
        return error
    columns = " ".join(f"--column {shlex.quote(f'{ours}={theirs}')}" for ours, theirs in error.columns.items())
    named = {"columns": columns or "--column OURS=THEIRS"}
    flags = [named.get(each, f"--{each.replace('_', '-')}") for each in error.settings]
    return InputError(f"{error} On the command line: {', '.join(flags)}.")


def _time_text(time: "np.datetime64 | np.float64") -> str:
    return f"{time.astype('datetime64[s]')}Z" if time.dtype.kind == "M" else f"{time:g}"


def _contents(events: "Catalog") -> Iterator[tuple[str, str]]:
    import numpy as np

    from ensemble.catalog.local import to_local

    yield "Events", f"{len(events):,}"
    for index, note in enumerate(events.notes):
        yield "" if index else "Read as", note
    for index, (reason, places) in enumerate(events.skipped.items()):
        shown = "; ".join(places[:_PLACES_SHOWN]) + ("; ..." if len(places) > _PLACES_SHOWN else "")
        yield "" if index else "Skipped", f"{len(places):,} {reason}: {shown}"
    if not len(events):
        return
    yield "Time", f"{_time_text(events.time[0])} to {_time_text(events.time[-1])} {events.time_unit or ''}".rstrip()
    columns = {"latitude": (events.latitude, ""), "longitude": (events.longitude, "")}
    if events.origin is not None:
        east, north = to_local(events.longitude, events.latitude, events.origin)
        columns = {"east": (east.round(9), " km"), "north": (north.round(9), " km")}
    for name, (values, unit) in (
        columns | {"depth": (events.depth, " km"), "magnitude": (events.magnitude, "")}
    ).items():
        known = np.sort(values)
        known = known[np.isfinite(known)]
        if name == "longitude" and len(known) > 1 and np.diff(known).max() > 180:
            known = np.roll(known, -1 - int(np.argmax(np.diff(known))))  # West to east across the dateline.
        missing = f" ({len(events) - len(known):,} missing)" if len(known) < len(events) else ""
        yield name.capitalize(), f"{known[0]:g} to {known[-1]:g}{unit}{missing}" if len(known) else "not given"


def _estimate_text(b: "BValue") -> str:
    return "none" if math.isnan(b.value) else f"{b.value:.3f} +/- {b.error:.3f}"


def _statistics(events: "Catalog") -> Iterator[tuple[str, str]]:
    from ensemble.catalog import magnitudes

    magnitude = events.magnitude
    step = magnitudes.detect_step(magnitude)
    mc = magnitudes.estimate_mc(magnitude, step)
    if math.isnan(mc):
        return
    yield "Step", f"{step:g}" if step else "0 (continuous magnitudes)"
    stable = magnitudes.mc_b_stability(magnitude, step)
    yield "Mc", f"{mc:g} suggested"
    yield "", f"{magnitudes.mc_max_curvature(magnitude, step):g} by maximum curvature, uncorrected"
    yield "", f"{'none' if math.isnan(stable) else f'{stable:g}'} by b-stability"
    b = magnitudes.b_value(magnitude, mc, step)
    yield "b-value", f"{_estimate_text(b)} by maximum likelihood, {b.events:,} events from M {mc:g}"
    positive = magnitudes.b_positive(magnitude, mc, step)
    yield "", f"{_estimate_text(positive)} by b-positive, {positive.events:,} rises in magnitude"
    history = magnitudes.mc_over_time(events.time, magnitude, step, windows=10)
    if len(history.mc) > 1:
        for index, (start, end, value) in enumerate(zip(*history, strict=True)):
            yield "" if index else "Mc over time", f"{value:<5g} {_time_text(start)} to {_time_text(end)}"


def as_keys(
    time_unit: str | None,
    column: list[str] | None,
    date_order: str | None,
    swap_coordinates: bool,
    keep_non_earthquakes: bool,
    time_zone: str | None,
) -> dict[str, object]:
    """The reading flags as keys of [catalog], with None for those that were not given."""
    return {
        "time_unit": time_unit,
        "columns": parse_columns(column),
        "date_order": date_order,
        "swap_coordinates": swap_coordinates or None,
        "keep_non_earthquakes": keep_non_earthquakes or None,
        "time_zone": time_zone,
    }
