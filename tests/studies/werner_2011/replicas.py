"""The replica study of Werner, Ide and Sornette (2011): estimates from many simulated records with noisy dates."""

import math
from enum import IntEnum

import numpy as np

from ensemble.executor import Executor
from ensemble.inference.density import Density
from ensemble.kernels.jit import Floats
from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.filters import DatedRecord
from ensemble.models.renewal.kernels.intervals import log_densities
from ensemble.models.renewal.likelihood import MarginalLikelihood
from ensemble.models.renewal.search import first_guess, search
from ensemble.streams import Stream

MU, SIGMA, WIDTH = 1.0, 0.125, 1.0
METHODS = "true dates", "OSIR", "benchmark"

_EVENTS = 100
_LOGNORMAL = FAMILIES["lognormal"]


class _ReplicaStream(IntEnum):
    RECORD = 0
    SEARCH = 1
    SCORE = 2


def simulate_record(events: int, rng: np.random.Generator) -> tuple[Floats, DatedRecord]:
    """The true dates, and the record of them. An exactly known event at 0 comes before the `events`."""
    true = np.append(0.0, rng.lognormal(MU, SIGMA, events).cumsum())
    spread = np.append(0.0, np.full(events, WIDTH / 2))
    return true, DatedRecord(true + spread * rng.uniform(-1, 1, events + 1), spread, gaussian=False)


def replicate(events: int, particles: int, stream: Stream) -> Floats:
    """For each of `METHODS`: mu, sigma and the maximum log-likelihood."""
    true, record = simulate_record(events, (stream / _ReplicaStream.RECORD).generator())
    parameters = _LOGNORMAL.parameters("day")
    density = Density(
        MarginalLikelihood(_LOGNORMAL, record, parameters, particles, stream / _ReplicaStream.SEARCH), priors=False
    )
    values = density.values(search(density, first_guess(_LOGNORMAL, record), curvature=False).point.position)
    # Scored with fresh random numbers, so that the search gains nothing from fitting its own.
    score = MarginalLikelihood(
        _LOGNORMAL, record, parameters, 8 * particles, stream / _ReplicaStream.SCORE
    ).log_likelihood(values)[0]
    return np.array([_as_exact(true), (values["mu"], values["sigma"], score), _as_exact(record.dates)])


def study(executor: Executor, replicas: int = 1000, particles: int = 512) -> Floats:
    """Shaped (replica, method, 3)."""
    tasks = [(_EVENTS, particles, Stream(1) / number) for number in range(replicas)]
    return np.array(list(executor.map(replicate, tasks, "Replicas")))


def describe(results: Floats) -> str:
    lines = [f"{'':<12}{'mu':>8}{'sd':>8}{'sigma':>9}{'sd':>8}", f"{'truth':<12}{MU:8.4f}{'':8}{SIGMA:9.4f}"]
    scores = {}
    for name, (mu, sigma, score) in zip(METHODS, results.transpose(1, 2, 0), strict=True):
        lines.append(f"{name:<12}{mu.mean():8.4f}{mu.std():8.4f}{sigma.mean():9.4f}{sigma.std():8.4f}")
        scores[name] = score
    wins = (scores["OSIR"] > scores["benchmark"]).mean()
    return "\n".join([*lines, f"OSIR scores higher than the benchmark in {wins:.1%} of {len(results):,} replicas."])


def _as_exact(dates: Floats) -> tuple[float, float, float]:
    intervals = np.diff(dates)
    logs = np.array([math.log(each) for each in intervals.tolist()])
    mu, sigma = float(logs.mean()), float(logs.std())
    return mu, sigma, float(log_densities(_LOGNORMAL.make(mu, sigma), intervals).sum())
