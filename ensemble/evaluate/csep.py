"""The CSEP catalog tests (Savran et al., 2020), computed by pyCSEP.

Its tests read only a catalog's counts by cell and by magnitude. They are given those directly, because building
its own catalog objects would take hundreds of times as long as simulating them.
"""

import contextlib
import io
import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.region import Grid
from ensemble.core.batch import Batch
from ensemble.kernels.jit import Floats, Ints

TESTS = "number", "magnitude", "spatial", "pseudo_likelihood"
_BINS = 60  # of 0.1 magnitude units


class _Counted(NamedTuple):
    event_count: int
    cell: Ints | None = None
    cells: int = 0
    size: Any = None
    name: str = ""

    def spatial_counts(self) -> Ints:
        assert self.cell is not None
        return np.bincount(self.cell, minlength=self.cells)

    def magnitude_counts(self) -> Ints:
        return np.bincount(self.size, minlength=_BINS)


class _Forecast(list[_Counted]):
    name, min_magnitude, expected_rates = "", 0.0, SimpleNamespace()
    region = SimpleNamespace(magnitudes=np.arange(_BINS))


def csep_quantiles(
    kept: Batch, counts: np.ndarray, happened: Catalog, threshold: float, grid: Grid | None, rate: Floats | None
) -> list[float]:
    """The p-value of each of `TESTS`: two-sided for the number, and on the side of misfit for the others.

    The number test takes all the `counts`. The others take the `kept` catalogs, and need an event to have happened.
    """
    from csep.core import catalog_evaluations as tests

    def binned(events: Any) -> tuple[Any, Any]:
        size = np.nan_to_num((events.magnitude - threshold) * 10 + 1e-6).astype(np.int64).clip(0, _BINS - 1)
        return grid.locate(events.longitude, events.latitude) if grid else size * 0, size

    cells, results = grid.areas.size if grid else 1, dict.fromkeys(TESTS, math.nan)
    cell, size = binned(happened)
    observed = _Counted(len(happened), cell, cells, size)
    results["number"] = min(
        1.0, 2 * min(tests.number_test(_Forecast(map(_Counted, counts.tolist())), observed).quantile)
    )
    chosen = ~(kept.magnitude < threshold)
    if not len(happened) or not chosen.any():
        return list(results.values())
    cell, size = (each[chosen] for each in binned(kept))
    cuts = np.append(0, np.cumsum(chosen))[np.cumsum(kept.sizes)[:-1]]
    parts = zip(np.split(cell, cuts), np.split(size, cuts), strict=True)
    forecast = _Forecast(_Counted(len(own), own, cells, sizes) for own, sizes in parts)
    mean = np.ones(1) if rate is None else rate.ravel() * (counts.mean() / rate.sum())
    histogram = np.bincount(size, minlength=_BINS) / len(forecast)
    forecast.expected_rates = SimpleNamespace(
        sum=mean.sum, spatial_counts=lambda: mean, magnitude_counts=lambda: histogram
    )
    with contextlib.redirect_stdout(io.StringIO()):
        if not math.isnan(threshold):
            results["magnitude"] = tests.magnitude_test(forecast, observed).quantile[0]
        for name, test in (("spatial", tests.spatial_test), ("pseudo_likelihood", tests.pseudolikelihood_test)):
            if grid is not None and (result := test(forecast, observed)) and result.status != "not-valid":
                results[name] = result.quantile[1]
    return [float(each) for each in results.values()]
