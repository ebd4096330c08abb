"""The posterior of one sequence, and draws from it."""

from typing import NamedTuple

import numpy as np

from ensemble.executor import Executor
from ensemble.inference import crank_nicolson
from ensemble.inference.checkpoints import Checkpoints
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Draws, FitStream
from ensemble.inference.targets import LogDensity, TargetDensity
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.kernels.numba_internals import type_fingerprint
from ensemble.models.aftershocks.kernels.likelihood import scratch_for
from ensemble.models.aftershocks.kernels.posterior import PosteriorData, log_density, parameter_rows
from ensemble.models.aftershocks.kernels.records import Parameters
from ensemble.models.aftershocks.kernels.tables import Tables
from ensemble.models.aftershocks.model import Aftershocks
from ensemble.models.aftershocks.parameters import DRIFT
from ensemble.models.aftershocks.priors import NormalPrior
from ensemble.streams import Stream

_COMPILED: dict[bytes, LogDensity] = {}
"""By the types of the data. To look it up anew takes as long as a small sequence's round of draws."""


class Posterior(NamedTuple):
    tables: Tables
    prior: StudentTProposal
    """The normal prior's mean and Cholesky factor. The lag comes last, as a standard normal score."""

    @classmethod
    def of(cls, tables: Tables, prior: NormalPrior) -> "Posterior":
        covariance = np.eye(len(prior.mean) + 1)
        covariance[:-1, :-1] = prior.covariance
        return cls(tables, StudentTProposal.of(np.append(prior.mean, 0.0), covariance))

    def target(self) -> TargetDensity:
        """Each task needs its own, for the scratch."""
        data = PosteriorData(self.tables, self.prior.centre, self.prior.inverse_scale, scratch_for(self.tables))
        types = type_fingerprint(data)
        if types not in _COMPILED:
            _COMPILED[types] = TargetDensity.compiled(log_density, data).function
        return TargetDensity(_COMPILED[types], data)

    def parameters_at(self, positions: Floats) -> Floats:
        """The `Parameters` at each position, as rows."""
        events = self.tables.events
        return parameter_rows(np.array(positions), events.duration - events.recorded_until)


def sample(
    model: Aftershocks, chains: int, draws: int, stream: Stream, executor: Executor, checkpoints: Checkpoints | None
) -> tuple[list[Draws], dict[str, Floats]]:
    """The chains; and each quantity's draws, shaped (chain, draw)."""
    posterior = Posterior.of(model.tables, model.prior)
    free = [n for n in range(len(Parameters._fields)) if not model.parameters[n].fixed]
    _, finished = crank_nicolson.sample(
        posterior,
        posterior.prior,
        chains,
        draws,
        stream,
        executor,
        parameters_at=lambda positions: posterior.parameters_at(positions)[:, free],
        checkpoints=checkpoints,
    )
    rows = np.array([posterior.parameters_at(chain.positions) for chain in finished])
    columns = {name: rows[:, :, n] for n, name in enumerate(Parameters._fields)}
    columns |= {name: np.full((chains, draws), value) for name, value in model.fixed.items()}
    for_drift = [(stream / FitStream.PRIOR_DRAWS / chain).generator() for chain in range(chains)]
    columns["drift"] = np.array([exps(DRIFT * rng.standard_normal(draws)) for rng in for_drift])
    odds = columns["branching_odds"]
    return finished, columns | {"branching_ratio": odds / (1 + odds)}
