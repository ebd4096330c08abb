"""A block as rows of /forecast and /simulations."""

import zlib
from collections.abc import Mapping

import numpy as np

from ensemble.forecast.blocks import BLOCK, Block, Plan
from ensemble.variables import Variable, places, variable

Columns = dict[str, np.ndarray]
MOST_ROWS = 2000 * BLOCK
"""Later catalogs are in the sums only, unless they are kept."""
EVENT_CHUNK = 1 << 17
BY_KEPT_CATALOG = "event_count", "draw"
"""The other variables of /simulations are by event."""


def row_count(plan: Plan) -> int:
    """The catalogs that have a row in /forecast."""
    return min(plan.catalogs, max(MOST_ROWS, BLOCK * -(-plan.keep // BLOCK)))


def count_columns(block: Block) -> Columns:
    larger = {} if block.larger is None else {"larger_count": block.larger}
    return {"count": block.counts, "capped": block.capped} | larger


def count_variables(plan: Plan) -> dict[str, Variable]:
    """Without any rows."""
    counts = np.empty((0, len(plan.horizons), len(plan.levels)), np.int32)
    variables = {
        "count": variable(("catalog", "horizon", "magnitude"), counts, "number of events"),
        "capped": variable("catalog", np.empty(0, bool), "whether the catalog was stopped at max_events"),
    }
    if plan.focus is not None:
        meaning = "number of events at least as large as the mainshock"
        variables["larger_count"] = variable(("catalog", "horizon"), counts[:, :, 0], meaning)
    return variables


def kept_columns(block: Block) -> Columns:
    if (kept := block.kept) is None:
        return {}
    columns: Columns = {"event_count": kept.sizes, "draw": block.draw[: len(kept.sizes)], "time": kept.time}
    columns |= {"longitude": (kept.longitude + 180) % 360 - 180, "latitude": kept.latitude}
    columns |= {"magnitude": kept.magnitude, "origin": kept.origin}
    return columns | ({} if kept.depth is None else {"depth": kept.depth})


def kept_variables(columns: Columns) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """Those by catalog, and those by event."""
    by_catalog = {
        "event_count": variable("catalog", columns["event_count"], "events in the catalog", sample_dimension="event"),
        "draw": variable("catalog", columns["draw"], "posterior draw: chain * draws + draw"),
    }
    by_event = {
        "time": variable("event", columns["time"], "time after the forecast was issued", "day"),
        **places("event", columns["longitude"], columns["latitude"]),
        "magnitude": variable("event", columns["magnitude"], "magnitude"),
        "origin": variable(
            "event", columns["origin"], "origin", flag_values=[0, 1, 2], flag_meanings="background direct later"
        ),
    }
    if "depth" in columns:
        by_event["depth"] = variable("event", columns["depth"], "depth", "km")
    return by_catalog, by_event


def checksum(columns: Mapping[str, np.ndarray]) -> int:
    total = 0
    for name in sorted(columns):
        total = zlib.crc32(np.ascontiguousarray(columns[name]).data, total)
    return total
