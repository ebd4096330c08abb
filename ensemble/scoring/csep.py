"""The CSEP catalog tests (Savran et al., 2020), computed by pyCSEP.

Its tests read only a catalog's counts by cell and by magnitude. They are given those directly, because building
its own catalog objects would take hundreds of times as long as simulating them.
"""

import contextlib
import io
import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Grid
from ensemble.core.batch import Batch
from ensemble.kernels.jit import Bools, Floats, Ints

TESTS = "number", "magnitude", "spatial", "pseudo_likelihood"
_BINS = 60  # of 0.1 magnitude units


class _BinnedCatalog(NamedTuple):
    """Stands in for a pyCSEP catalog. The number test needs only its first field."""

    event_count: int
    cell: Ints = np.empty(0, np.int64)
    magnitude_bin: Ints = np.empty(0, np.int64)
    cells: int = 0
    name: str = ""

    def spatial_counts(self) -> Ints:
        return np.bincount(self.cell, minlength=self.cells)

    def magnitude_counts(self) -> Ints:
        return np.bincount(self.magnitude_bin, minlength=_BINS)


class _CatalogForecast(list[_BinnedCatalog]):
    """Stands in for pyCSEP's class of this name."""

    name = ""
    min_magnitude = 0.0
    expected_rates = SimpleNamespace()
    region = SimpleNamespace(magnitudes=np.arange(_BINS))


def csep_quantiles(
    kept: Batch, counts: np.ndarray, happened: Catalog, threshold: float, grid: Grid | None, rate: Floats | None
) -> list[float]:
    """The p-value of each of `TESTS`: two-sided for the number, and on the side of misfit for the others.

    The number test takes all the `counts`. The others take the `kept` catalogs, and need an event to have happened.
    """
    from csep.core import catalog_evaluations as tests

    results = dict.fromkeys(TESTS, math.nan)
    observed = _binned(happened, threshold, grid)
    tails = tests.number_test(_CatalogForecast(map(_BinnedCatalog, counts.tolist())), observed).quantile
    results["number"] = min(1.0, 2 * min(tails))
    counted = ~(kept.magnitude < threshold)
    if not len(happened) or not counted.any():
        return list(results.values())

    mean_rate = np.ones(1) if rate is None else rate.ravel() * (counts.mean() / rate.sum())
    forecast = _split(_binned(kept, threshold, grid), counted, kept.sizes, mean_rate)
    with contextlib.redirect_stdout(io.StringIO()):
        if not math.isnan(threshold):
            results["magnitude"] = tests.magnitude_test(forecast, observed).quantile[0]
        for name, test in (("spatial", tests.spatial_test), ("pseudo_likelihood", tests.pseudolikelihood_test)):
            result = None if grid is None else test(forecast, observed)
            if result and result.status != "not-valid":
                results[name] = result.quantile[1]
    return [float(each) for each in results.values()]


def _binned(events: Catalog | Batch, threshold: float, grid: Grid | None) -> _BinnedCatalog:
    tenths = np.nan_to_num((events.magnitude - threshold) * 10 + 1e-6)
    magnitude_bin = tenths.astype(np.int64).clip(0, _BINS - 1)
    if grid is None:
        return _BinnedCatalog(len(tenths), np.zeros_like(magnitude_bin), magnitude_bin, 1)
    return _BinnedCatalog(len(tenths), grid.locate(events.longitude, events.latitude), magnitude_bin, grid.areas.size)


def _split(events: _BinnedCatalog, counted: Bools, event_counts: Ints, mean_rate: Floats) -> _CatalogForecast:
    """The `counted` ones of `events`, which are catalogs of these lengths, end to end."""
    cell = events.cell[counted]
    magnitude_bin = events.magnitude_bin[counted]
    counted_before = np.append(0, np.cumsum(counted))
    cuts = counted_before[np.cumsum(event_counts)[:-1]]
    forecast = _CatalogForecast(
        _BinnedCatalog(len(own_cells), own_cells, own_bins, events.cells)
        for own_cells, own_bins in zip(np.split(cell, cuts), np.split(magnitude_bin, cuts), strict=True)
    )
    histogram = np.bincount(magnitude_bin, minlength=_BINS) / len(forecast)
    forecast.expected_rates = SimpleNamespace(
        sum=mean_rate.sum, spatial_counts=lambda: mean_rate, magnitude_counts=lambda: histogram
    )
    return forecast
