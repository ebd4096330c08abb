"""What a floatCSEP model folder runs for each window: `python -m ensemble.pipeline.floatcsep FOLDER`."""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ensemble.catalog.durations import parse_timestamp
from ensemble.errors import InputError
from ensemble.exports.floatcsep import unadjusted
from ensemble.exports.registry import EXPORT
from ensemble.files import whole
from ensemble.io.read import read_catalog
from ensemble.job.load import load_job, parse_setting
from ensemble.pipeline.run import run
from ensemble.runtime.cluster import ClientLike

_SHORT_KEYS = {"n_sims": "forecast.catalogs"}
_MOST_GAP = 0.25  # between the threshold and the smallest event, in magnitude units


def run_window(folder: Path, client: "ClientLike | None" = None) -> Path:
    """Fit to input/catalog.csv, and write the forecast for the window of input/args.txt."""
    start, end, settings = _arguments(folder / "input" / "args.txt")
    workers, mag_min = settings.pop("workers", None), settings.pop("mag_min", None)
    settings |= {} if mag_min is None else {"catalog.min_magnitude": mag_min}
    window = {"catalog.end": start, "forecast.horizons": f"{float((end - start) / np.timedelta64(1, 'h')):.9f}h"}
    job, events = load_job(folder / "job.toml", settings | window), read_catalog(folder / "input" / "catalog.csv")
    assert job.forecast is not None
    least, smallest = job.catalog.min_magnitude, float(events.magnitude.min(initial=np.inf))
    line = job.catalog.adjust_magnitudes
    if line is not None and least is not None:
        least = float(unadjusted(least, line)) if mag_min is None else least
        settings["catalog.min_magnitude"] = round(float(line.slope * least + line.intercept), 9)
    if least is not None and not least - (job.catalog.magnitude_step or 0) <= smallest <= least + _MOST_GAP:
        raise InputError(
            f"the model forecasts M ≥ {least:g}, but the experiment's catalog starts at M {smallest:g}. Set mag_min "
            "in the model's func_kwargs to the experiment's."
        )
    catalogs = job.forecast.catalogs
    more: dict[str, Any] = {"forecast.keep_catalogs": catalogs}
    if job.catalog.start is not None and len(events) and events.time[0] > job.catalog.start:
        more["catalog.start"] = events.time[0]  # years that the experiment's catalog lacks were not quiet ones
    target = folder / "forecasts" / f"ensemble_{start.astype('datetime64[D]')}_{end.astype('datetime64[D]')}.csv"
    with tempfile.TemporaryDirectory() as scratch:
        job = load_job(folder / "job.toml", settings | window | more)
        result = run(job, Path(scratch, "window.zarr"), catalog=events, client=client, workers=workers, progress=False)
        if (kept := result.tree["simulations"].sizes["catalog"]) < catalogs:
            raise InputError(
                f"the catalogs are so large that only {kept:,} of {catalogs:,} could be kept. Lower n_sims, or raise "
                "mag_min, in the model's func_kwargs."
            )
        if line is None:
            return result.export("csep-catalogs", target)
        rows = pd.read_csv(result.export("csep-catalogs", Path(scratch, "adjusted.csv")), dtype=str)
    with whole(target, EXPORT) as partial:
        rows.assign(mag=unadjusted(rows["mag"].astype(float), line)).to_csv(partial, index=False)
    return target


def _arguments(path: Path) -> tuple[np.datetime64, np.datetime64, dict[str, Any]]:
    try:
        lines = [line for line in path.read_text(encoding="utf-8").splitlines() if line.strip()[:1] not in ("", "#")]
        given = dict(map(parse_setting, lines))
        start, end = (parse_timestamp(given.pop(key)) for key in ("start_date", "end_date"))
        if isinstance(start, float) or isinstance(end, float) or not start < end:
            raise ValueError("they must be dates, with the start first")
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{path}: cannot read start_date and end_date ({error}). floatCSEP writes them.") from None
    given.pop("force", None)  # floatCSEP's own
    return start, end, {_SHORT_KEYS.get(key, key): value for key, value in given.items()}


if __name__ == "__main__":
    try:
        print(run_window(Path(sys.argv[1])))
    except InputError as problem:
        print(f"error: {problem}", file=sys.stderr)
        sys.exit(2)
