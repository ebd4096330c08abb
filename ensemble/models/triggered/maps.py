"""Where the direct aftershocks of observed events are expected."""

from collections.abc import Iterator, Sequence

import numpy as np

from ensemble.catalog.region import KM_PER_DEGREE, Grid
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Bools, Floats, Ints
from ensemble.kernels.smoothing import spread_gaussians, spread_over_cells
from ensemble.models.triggered.aftershock_term import AftershockTerm
from ensemble.models.triggered.kernels.expected import window_integrals
from ensemble.models.triggered.kernels.timeline import exponential_areas, exponential_rates
from ensemble.models.triggered.windows import lag_windows

_MINOR = 5e-4  # share of the aftershocks
_SPENT = 10.0  # e-folds in a window, beyond which an exponential leaves nothing for the next
_LASTING = 0.05  # e-folds in all the windows, below which exponentials are joined


def aftershocks_in_cells(draws: Sequence[AftershockTerm], start: Floats, stop: Floats, grid: Grid) -> Floats:
    """Expected numbers by time window and cell, averaged over draws.

    A source's number of aftershocks is averaged over all the draws. Its spatial density is averaged over as many
    of them as its share of the aftershocks deserves.
    """
    expected = _expected_anywhere(draws, start, stop)
    share = (expected / expected.sum(axis=0).clip(1e-300)).max(axis=1)
    copies = np.ceil(share * 8 * len(draws)).clip(0, len(draws)).astype(int)
    source = np.arange(len(copies)).repeat(copies)
    return _spread(draws, source, expected[source] / copies[source, None], share[source] < _MINOR, grid) * grid.coverage


def successive_maps(term: AftershockTerm, edges: Floats, grid: Grid) -> Iterator[Floats]:
    """For each of some equal windows: the expected numbers by cell, from the sources that act as it begins.

    The decay is a mixture of exponentials. So the past is a map for each, of the aftershocks that it has yet to give,
    and a source is spread over the cells only when it begins to act, and when it stops.
    """
    sources, days = term.history.sources, float(edges[1] - edges[0])
    productivity = term.truncated_terms(anywhere=True).terms.productivity
    reach = 5 * (edges[-1] - min(edges[0], sources.time.min(initial=edges[0])) + 1)
    rates, (_, _, log_c, p, taper_rate, *_) = exponential_rates(reach), term.coefficients
    areas, rates = exponential_areas(reach, rates, log_c, p, taper_rate)[0], rates + taper_rate
    given = areas * (1 - exps(-rates * days))
    # A layer is one exponential; or else all that hardly differ within these windows, or all that are spent in one.
    slowest = np.searchsorted(rates, taper_rate + _LASTING / (edges[-1] - edges[0]))
    fastest = min(int(np.searchsorted(rates, _SPENT / days)), len(rates) - 1)
    layers = np.unique(np.append(0, np.arange(slowest, fastest + 1)))
    fading = exps(-rates[layers] * days)[:, None, None]

    to_come, were_acting = np.zeros((len(layers), *grid.shape)), np.zeros(sources.size, bool)
    for number, now in enumerate(edges[:-1].tolist()):
        acting = sources.acting_at(now) & (sources.time < now)
        changed = np.flatnonzero(acting != were_acting)
        left = exps(-np.outer(now - sources.time[changed], rates).ravel()).reshape(-1, len(rates))
        weight = np.add.reduceat(left * given, layers, axis=1) * productivity[changed, None]
        weight[were_acting[changed]] *= -1
        total = weight.sum(axis=1)
        to_come *= fading
        to_come += _spread([term], changed, weight, (total < _MINOR * total.sum()) & (number == 0), grid)
        were_acting = acting
        yield to_come.sum(axis=0).clip(0) * grid.coverage


def _spread(draws: Sequence[AftershockTerm], source: Ints, weight: Floats, minor: Bools, grid: Grid) -> Floats:
    """The sources' densities over whole cells, with weights shaped (source, layer). The minor ones are merged."""
    densities = _densities(draws, source)
    if draws[0].coefficients.gaussian:
        return spread_gaussians(densities, weight, grid.east, grid.north)
    if minor.any():
        merged_densities, merged_weight = _merged(densities[minor], weight[minor], grid)
        densities = np.vstack([densities[~minor], merged_densities])
        weight = np.vstack([weight[~minor], merged_weight])
    return spread_over_cells(densities, weight, grid.east, grid.north)


def _expected_anywhere(draws: Sequence[AftershockTerm], start: Floats, stop: Floats) -> Floats:
    """Shaped (source, window)."""
    sources = draws[0].history.sources
    productivities = [draw.truncated_terms(anywhere=True).terms.productivity for draw in draws]
    expected = np.zeros((sources.size, len(start)))
    for column in range(len(start)):
        windows = lag_windows(sources, np.arange(sources.size), start[column], stop[column], np.ones(sources.size))
        for draw, productivity in zip(draws, productivities, strict=True):
            integral = window_integrals(draw.coefficients, windows, productivity).by_source
            expected[:, column] += productivity * integral.clip(0) / len(draws)
    return expected


def _densities(draws: Sequence[AftershockTerm], source: Ints) -> Floats:
    """Rows of longitude, latitude, D and rho for these sources, which take the draws in turn."""
    sources = draws[0].history.sources
    spatial = np.array([(c.min_width2, c.log_d, c.gamma, c.rho) for c in (draw.coefficients for draw in draws)])
    min_width2, log_d, gamma, rho = spatial[np.arange(len(source)) % len(draws)].T
    width2 = min_width2 + exps(log_d + gamma * sources.width_excess[source])
    return np.column_stack([sources.longitude[source], sources.latitude[source], width2, rho])


def _merged(densities: Floats, weight: Floats, grid: Grid) -> tuple[Floats, Floats]:
    """Densities of like width in one cell, as one at their centre."""
    longitude, latitude, width2, _ = densities.T
    width_class = (logs(width2.copy()) // 2).clip(-49, 49)
    column, row = np.floor((densities[:, :2] - [grid.east[0], grid.north[0]]).T / (grid.east[1] - grid.east[0]))
    _, group = np.unique(row + 1j * (column * 100 + width_class), return_inverse=True)
    mass = weight.sum(axis=1)
    group_mass = np.bincount(group, mass)

    def mean(column: Floats) -> Floats:
        return np.bincount(group, mass * column) / group_mass.clip(1e-300)

    mean_longitude, mean_latitude, mean_width2, mean_rho = map(mean, densities.T)
    # Their scatter about the centre widens the merged density, as it would a Gaussian.
    scatter = ((longitude - mean_longitude[group]) ** 2 + (latitude - mean_latitude[group]) ** 2) * KM_PER_DEGREE**2
    merged = np.column_stack([mean_longitude, mean_latitude, mean_width2 + mean(scatter) / 4, mean_rho])
    return merged, np.array([np.bincount(group, column) for column in weight.T], np.float64).T
