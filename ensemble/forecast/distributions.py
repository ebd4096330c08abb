"""Whole distributions of counts from a stored forecast, also at magnitudes that it was not asked for."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ensemble.forecast.blocks import BLOCK
from ensemble.forecast.smaller_counts import with_smaller
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Ints

_ROWS = 100 * BLOCK


class CountDistribution(NamedTuple):
    values: Ints
    catalogs: Ints
    """The distinct counts, ascending, and how many catalogs have each."""
    probability: float
    """Of one or more."""

    @classmethod
    def of(cls, parts: Iterable[np.ndarray]) -> "CountDistribution":
        values, catalogs = np.empty(0, np.int64), np.empty(0, np.int64)
        for part in parts:
            values, index = np.unique(np.append(values, part), return_inverse=True)
            catalogs = np.bincount(index, np.append(catalogs, np.ones(len(part)))).astype(np.int64)
        return cls(values, catalogs, float(catalogs[values > 0].sum() / catalogs.sum()))

    def quantiles(self, levels: Sequence[float]) -> list[int]:
        """For each, the least count whose cumulative probability reaches it."""
        reached = np.searchsorted(np.cumsum(self.catalogs), np.array(levels) * self.catalogs.sum() - 1e-6)
        return list(self.values[reached].tolist())

    def share_from(self, count: int) -> float:
        return float(self.catalogs[self.values >= count].sum() / self.catalogs.sum())


def larger_distribution(forecast: StoredForecast, horizon: str, mainshock: float) -> CountDistribution:
    if "larger_count" in forecast.group:
        counts = _stored(forecast, "larger_count", horizon=(index := forecast.horizons.index(horizon)))
        return counts._replace(probability=float(forecast.group["larger_probability"][index]))
    return distribution_at(forecast, horizon, mainshock)


def distribution_at(forecast: StoredForecast, horizon: str, magnitude: float) -> CountDistribution:
    """From the stored counts, or else from the kept catalogs, or else by Gutenberg-Richter from the nearest counts."""
    index, levels = forecast.horizons.index(horizon), forecast.levels
    if (same := np.abs(levels - magnitude) < 1e-6).any():
        counts = _stored(forecast, "count", horizon=index, magnitude=int(same.argmax()))
        # A very large forecast has rows for its first catalogs only.
        return counts._replace(probability=float(forecast.group["probability"][index, same.argmax()]))
    if forecast.has("kept catalogs") and magnitude >= forecast.job["catalog"]["min_magnitude"] - 1e-9:
        counts = CountDistribution.of(_kept_counts(forecast, forecast.days[horizon], magnitude))
    else:
        counts = CountDistribution.of([_by_gutenberg_richter(forecast, index, magnitude)])
    # These are only some of the catalogs behind the stored chances, so the answer is held between its neighbours.
    stored = forecast.group["probability"].to_numpy()[index]
    low, high = stored[levels > magnitude].max(initial=0.0), stored[levels < magnitude].min(initial=1.0)
    return counts._replace(probability=float(min(high, max(low, counts.probability))))


def _stored(forecast: StoredForecast, name: str, **at: int) -> CountDistribution:
    column = forecast.group[name].isel(at)
    return CountDistribution.of(column[first : first + _ROWS].to_numpy() for first in range(0, len(column), _ROWS))


def _kept_counts(forecast: StoredForecast, days: float, magnitude: float) -> Iterable[np.ndarray]:
    for events in forecast.kept("time", "magnitude", "longitude", "latitude"):
        chosen = (events.columns["time"] < days) & (events.columns["magnitude"] >= magnitude - 1e-9)
        if forecast.zone is not None:
            chosen &= forecast.zone.contains(events.columns["longitude"], events.columns["latitude"])
        yield events.where(chosen).counts()


def _by_gutenberg_richter(forecast: StoredForecast, horizon: int, magnitude: float) -> np.ndarray:
    counts = forecast.group["count"][:_ROWS, horizon].to_numpy().astype(np.int64)
    levels, rng = forecast.levels.tolist(), np.random.default_rng(forecast.job.get("seed", 1))
    b_value = forecast.b_value if forecast.zone is None else 1.0
    if magnitude < levels[0]:
        return with_smaller(counts[:, 0], 10 ** (b_value * (levels[0] - magnitude)), rng)
    below = int(np.searchsorted(levels, magnitude)) - 1
    top = forecast.group.attrs.get("max_magnitude", np.inf) + forecast.job["catalog"]["magnitude_step"]
    upper, above = (levels[below + 1], counts[:, below + 1]) if below + 1 < len(levels) else (top, 0)
    beyond, reaching = (10 ** (-b_value * (each - levels[below])) for each in (upper, magnitude))
    share = max(0.0, reaching - beyond) / (1 - beyond) if beyond < 1 else 0.0
    return above + rng.binomial(counts[:, below] - above, share)
