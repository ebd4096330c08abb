"""The renewal model by quadrature, from SciPy's distributions. It shares no code with the package."""

from typing import NamedTuple

import numpy as np
from scipy import stats

DISTRIBUTIONS = {
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "bpt": lambda mean_interval, aperiodicity: stats.invgauss(aperiodicity**2, scale=mean_interval / aperiodicity**2),
    "weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    "gamma": lambda mean_interval, shape: stats.gamma(shape, scale=mean_interval / shape),
    "exponential": lambda mean_interval: stats.expon(scale=mean_interval),
}
VALUES = {
    "lognormal": dict(mu=4.4, sigma=0.5),
    "bpt": dict(mean_interval=95.0, aperiodicity=0.5),
    "weibull": dict(scale=105.0, shape=2.2),
    "gamma": dict(mean_interval=95.0, shape=4.5),
    "exponential": dict(mean_interval=95.0),
}
# An invented record, with an exact date in the middle and ranges that overlap.
DATES = np.array([1000.0, 1110, 1165, 1300, 1385, 1430, 1570, 1660])
ERRORS = np.array([50.0, 44, 36, 0, 40, 30, 60, 38])
END = 1790.0


class Exact(NamedTuple):
    log_predictive: np.ndarray
    log_quiet: float
    nodes: list
    filtered: list
    smoothed: list

    @property
    def log_likelihood(self):
        return self.log_predictive.sum() + self.log_quiet

    def moments(self, weights):
        mean = np.array([w @ x for w, x in zip(weights, self.nodes, strict=True)])
        return mean, np.sqrt([w @ (x - m) ** 2 for w, x, m in zip(weights, self.nodes, mean, strict=True)])

    def survival(self, distribution, end, lead):
        x = self.nodes[-1]
        return self.smoothed[-1] @ (distribution.sf(end + lead - x) / distribution.sf(end - x))


def quadrature(distribution, dates, spread, gaussian, end=None, cells=300, datings=None):
    """Forward and backward passes over a grid of cells about each date.

    `datings` are functions that give each true date's density, which is 0 beyond the date ± its spread.
    """
    nodes, filtered, kernels, log_predictive = [], [], [], [0.0]
    for event, (date, error) in enumerate(zip(dates, spread, strict=True)):
        edges = date + error * (6 if gaussian else 1) * np.linspace(-1, 1, cells + 1)
        x = (edges[1:] + edges[:-1]) / 2 if error else np.array([date])
        seen = 1.0 if not error else stats.norm.pdf(date, x, error) if gaussian else 1 / (2 * error)
        if datings and error:
            seen = datings[event](x)
        if not nodes:
            weights = seen * np.ones(len(x))
        else:
            before = nodes[-1][:, None]
            kernels.append(
                seen * (np.diff(distribution.cdf(edges - before)) if error else distribution.pdf(x - before))
            )
            weights = filtered[-1] @ kernels[-1]
            log_predictive.append(np.log(weights.sum()))
        nodes.append(x)
        filtered.append(weights / weights.sum())
    future = [np.ones(len(nodes[-1])) if end is None else distribution.sf(end - nodes[-1])]
    for kernel in reversed(kernels):
        back = kernel @ future[0]
        future.insert(0, back / back.max())
    smoothed = [f * b / (f @ b) for f, b in zip(filtered, future, strict=True)]
    return Exact(np.array(log_predictive), np.log(filtered[-1] @ future[-1]), nodes, filtered, smoothed)
