"""The simulated experiments of Werner, Ide and Sornette (2011), as datasets that `figures.py` draws."""

import numpy as np
import xarray as xr

from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.models.renewal.comparison import COMPARED, compare_filters
from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.filters import assimilate, benchmark, log_likelihood
from ensemble.models.renewal.kernels.filtering import DATE, WEIGHT
from ensemble.models.renewal.kernels.intervals import log_densities
from ensemble.streams import Stream
from tests.studies.werner_2011.replicas import METHODS, MU, SIGMA, WIDTH, simulate_record

_LOGNORMAL = FAMILIES["lognormal"]
_TRUTH = _LOGNORMAL.make(MU, SIGMA)
_SHOWN = 2, 10, 18, 500, 1000  # events
_BINS = 25
_RECORDS = 100  # over which log-likelihoods are averaged


def experiments(replicas: Floats, events: int = 10_000, particles: int = 2000) -> dict[str, xr.Dataset]:
    """`replicas` is the result of `replicas.study`. The longest record has so many `events`."""
    stream = Stream(2)
    _, record = simulate_record(min(100, events), (stream / 0).generator())
    return {
        "step": one_step(particles, stream / 1),
        "comparison": compare_filters(_TRUTH, record, particles, stream / 2),
        "posteriors": posteriors([each for each in _SHOWN if each <= events], particles, stream / 3),
        "realisations": xr.concat(
            [scores(min(100, events), particles, stream / 4 / n) for n in range(min(_RECORDS, len(replicas)))], "record"
        ),
        "scores": scores(events, particles, stream / 5),
        "surfaces": xr.concat([surface(count, stream / 6 / count) for count in (min(200, events), 10)], "events"),
        "replicas": xr.Dataset(
            {name: (("replica", "approach"), replicas[..., n]) for n, name in enumerate(("mu", "sigma", "score"))},
            {"approach": list(METHODS)},
            {"mu": MU, "sigma": SIGMA},
        ),
    }


def one_step(particles: int, stream: Stream) -> xr.Dataset:
    """The densities of the fifth event's true date: its two forecasts, its dating, and its posterior."""
    rng = stream.generator()
    true, record = simulate_record(5, rng)
    before = assimilate(_TRUTH, record.part(slice(-1)), particles, rng, "osir")
    time = record.dates[-2] + np.linspace(1.0, 4.6, 361)
    forecast = np.array([(before.weights * exps(log_densities(_TRUTH, each - before.dates))).sum() for each in time])
    dating = (np.abs(time - record.dates[-1]) <= WIDTH / 2) / WIDTH
    densities = {
        "benchmark": exps(log_densities(_TRUTH, time - record.dates[-2])),
        "forecast": forecast,
        "dating": dating,
        "posterior": forecast * dating / ((forecast * dating).sum() * (time[1] - time[0])),
    }
    dates = {"true": float(true[-1]), "stated": float(record.dates[-1])}
    return xr.Dataset({name: ("time", each) for name, each in densities.items()}, {"time": time}, dates)


def posteriors(shown: list[int], particles: int, stream: Stream) -> xr.Dataset:
    """Each filter's weighted histogram of the true date less the stated one; NaN once it has collapsed."""
    true, record = simulate_record(shown[-1], stream.generator())
    edges = np.linspace(-WIDTH / 2, WIDTH / 2, _BINS + 1)
    density = np.full((len(COMPARED), len(shown), _BINS), np.nan)
    for n, method in enumerate(COMPARED):
        history = np.zeros((len(true), 2, particles))
        assimilate(_TRUTH, record, particles, (stream / n).generator(), method, history=history)
        for row, event in zip(density[n], shown, strict=True):
            if (weights := history[event, WEIGHT]).any():
                row[:] = np.histogram(history[event, DATE] - record.dates[event], edges, weights=weights)[0]
    variables = {
        "density": (("approach", "event", "offset"), density * _BINS / WIDTH),
        "true": ("event", (true - record.dates)[shown]),
    }
    return xr.Dataset(variables, {"approach": list(COMPARED), "event": shown, "offset": (edges[1:] + edges[:-1]) / 2})


def scores(events: int, particles: int, stream: Stream) -> xr.Dataset:
    """Each event's log predictive density, by each method, at the true parameters."""
    rng = stream.generator()
    true, record = simulate_record(events, rng)
    columns = {"true dates": log_densities(_TRUTH, np.diff(true)), "benchmark": benchmark(_TRUTH, record)[1:]}
    for method in ("osis", "osir"):
        columns[method.upper()] = assimilate(_TRUTH, record, particles, rng, method).log_predictive[1:]
    return xr.Dataset({name: ("event", each) for name, each in columns.items()}, {"event": np.arange(1, events + 1)})


def surface(events: int, stream: Stream) -> xr.Dataset:
    """OSIR's log-likelihood of one record on a grid, and the estimates that take its true or stated dates as exact."""
    true, record = simulate_record(events, stream.generator())
    mus = MU + np.linspace(-0.6, 0.6, 21) / events**0.5
    sigmas = np.linspace(0.02, 0.3, 29)
    # Every node has the same random numbers.
    grid = [
        [log_likelihood(_LOGNORMAL.make(mu, sigma), record, 128, (stream / 0).generator()) for mu in mus]
        for sigma in sigmas
    ]
    log_intervals = np.log(np.diff([true, record.dates]))
    variables = {
        "log_likelihood": (("row", "column"), grid),
        "mu": ("column", mus),
        "sigma": ("row", sigmas),
        "exact_mu": ("approach", log_intervals.mean(axis=1)),
        "exact_sigma": ("approach", log_intervals.std(axis=1)),
    }
    coordinates = {"events": events, "approach": ["true dates", "benchmark"]}
    return xr.Dataset(variables, coordinates, {"mu": MU, "sigma": SIGMA})
