"""Depths: which were measured, and the events of a range of them."""

import math
from dataclasses import replace

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import isoformat
from ensemble.catalog.region import Floats
from ensemble.errors import InputError

_DEFAULT_DEPTHS = 10.0, 33.0, 35.0


def measured_depths(depth: Floats) -> Floats:
    """With NaN for the depths that agencies give an event when they cannot tell its own."""
    return np.where(np.isin(depth, _DEFAULT_DEPTHS), np.nan, depth)


def within_depths(catalog: Catalog, min_depth: float | None, max_depth: float | None) -> Catalog:
    """Both limits are inside. Events without a depth stay, and the others count as skipped rows."""
    if min_depth is None and max_depth is None:
        return catalog
    if np.isnan(catalog.depth).all():
        raise InputError(
            "catalog.min_depth and max_depth need depths, and the catalog has none. Name their column in "
            "[catalog.columns], or remove the limits."
        )
    shallow = catalog.depth < (-math.inf if min_depth is None else min_depth)
    deep = catalog.depth > (math.inf if max_depth is None else max_depth)
    if (shallow | deep).all():
        raise InputError(
            f"no events are left to fit. The {len(catalog):,} that were read lie {catalog.depth.min():g} to "
            f"{catalog.depth.max():g} km deep, and none between catalog.min_depth and max_depth. Widen those."
        )
    reasons = {"shallower than min_depth": shallow, "deeper than max_depth": deep}
    skipped = {reason: tuple(map(isoformat, catalog.time[rows])) for reason, rows in reasons.items() if rows.any()}
    return replace(catalog.take(~(shallow | deep)), skipped={**catalog.skipped, **skipped})
