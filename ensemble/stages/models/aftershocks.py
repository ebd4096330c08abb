"""The fit of `aftershocks`: its posterior, and the group /sequence."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ensemble.core.fitted import FittedModel
from ensemble.core.model import quantities
from ensemble.inference.chains import Arrays, ChainProgress, Checkpoints, Renamed, Round, run_chains
from ensemble.inference.diagnostics import SUPERCHAINS, diagnose, has_converged
from ensemble.inference.groups import Groups, posterior_group, stats_group
from ensemble.inference.sampler import Draws, FitStream
from ensemble.inference.settings import FitTable
from ensemble.kernels.arrays import exps
from ensemble.kernels.jit import Floats
from ensemble.models.aftershocks.covariates import NAMES
from ensemble.models.aftershocks.describing import history_group, sequence_group
from ensemble.models.aftershocks.kernels.posterior import parameter_rows
from ensemble.models.aftershocks.kernels.records import Constants, Parameters
from ensemble.models.aftershocks.kernels.sampler import crank_nicolson_chain
from ensemble.models.aftershocks.kernels.tables import Tables
from ensemble.models.aftershocks.learned import LearnedPriors, NormalPrior
from ensemble.models.aftershocks.model import Aftershocks
from ensemble.models.aftershocks.options import AftershocksOptions
from ensemble.models.aftershocks.parameters import DRIFT
from ensemble.models.aftershocks.sampling import TunedSampler, dispersed_start, finer, posterior_for, warm_up
from ensemble.models.aftershocks.zones import focus_group
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models.sequence import check_sampled
from ensemble.stages.roles import Fitter, Roles, RunContext
from ensemble.streams import Stream
from ensemble.variables import variable

_DRAWS_PER_ROUND = 1000
_SETTLING_DRAWS = 30
_FEWEST_REVIEWED = 2000  # draws, in all chains together
_TESTED_BELOW = 1.05  # magnitude units


class _ChainWork(NamedTuple):
    tables: Tables
    prior: NormalPrior
    sampler: TunedSampler
    stream: Stream


def own_roles(table: AftershocksOptions, defaults: Roles) -> Roles:
    return defaults._replace(fitter=AftershocksFitter(table.priors))


class AftershocksFitter(Fitter[Aftershocks]):
    refits_every_issue = True

    def __init__(self, priors: Callable[[], LearnedPriors]) -> None:
        self._priors = priors

    def check(self, model: Aftershocks, settings: FitTable) -> None:
        check_sampled("aftershocks", settings)

    def estimate(self, model: Aftershocks, settings: FitTable, context: RunContext) -> Groups:
        chains = sample(model, settings, context.stream, context.cluster, context.store)
        sequence = focus_group(model.focus, model.observations).assign(
            parameter=variable("parameter", list(NAMES), "parameter"),
            constant=variable("constant", list(Constants._fields), "constant"),
            constant_value=variable("constant", np.array(model.constants), "what all sequences share"),
            prior_mean=variable("parameter", model.prior.mean, "of the logarithm, for a lognormal parameter"),
            prior_covariance=variable(("parameter", "other_parameter"), model.prior.covariance, "likewise"),
        )
        magnitude, smallest = model.focus.mainshock.magnitude, float(self._priors().past.magnitude.min())
        if magnitude < smallest - _TESTED_BELOW:
            caution = (
                f"The mainshock, M {magnitude:.1f}, is far smaller than those that the priors were learned from, of "
                f"M {smallest:g} or more. Learn priors from this network's catalog, or use `ensemble forecast`."
            )
            sequence.attrs["warnings"] = [*sequence.attrs.get("warnings", ()), caution]
        never = np.zeros(settings.draws, bool)
        return {
            "posterior": posterior_group(quantities(model), columns_of(model, chains), in_superchains=True),
            "sample_stats": stats_group(
                [Draws(each["positions"], each["log_density"], each["acceptance"], never) for each in chains], {}
            ),
            "sequence": sequence,
        }

    def model_groups(self, fitted: FittedModel[Aftershocks], context: RunContext) -> Groups:
        return {"sequence_so_far": history_group(fitted), "similar_sequences": sequence_group(fitted, self._priors())}


def sample(
    model: Aftershocks, settings: FitTable, stream: Stream, cluster: Cluster, checkpoints: Checkpoints | None = None
) -> list[Arrays]:
    """Chains can stick in a curved tail that the pilot chains never saw. They are then run again, with finer steps."""
    sampler = warm_up(posterior_for(model.tables, model.prior), (stream / FitStream.PILOT_CHAINS).generator())
    work = _ChainWork(model.tables, model.prior, sampler, stream / FitStream.CHAINS)
    chains = _run(work, settings, cluster, checkpoints)
    if settings.chains * settings.draws < _FEWEST_REVIEWED or _have_converged(model, chains):
        return chains
    work = work._replace(sampler=finer(sampler), stream=stream / FitStream.SECOND_RUN)
    return _run(work, settings, cluster, Renamed(checkpoints, "-again") if checkpoints else None)


def _have_converged(model: Aftershocks, chains: list[Arrays]) -> bool:
    free = (each for name, each in columns_of(model, chains).items() if name not in model.fixed and np.ptp(each))
    return all(has_converged(**diagnose(each, in_superchains=True)) for each in free)


def _run(work: _ChainWork, settings: FitTable, cluster: Cluster, checkpoints: Checkpoints | None) -> list[Arrays]:
    rounds = [
        Round(number, start, min(stop, settings.draws), whole=stop <= settings.draws)
        for number, start in enumerate(range(0, settings.draws, _DRAWS_PER_ROUND))
        for stop in [start + _DRAWS_PER_ROUND]
    ]
    chains = run_chains(_advance, work, [{} for _ in range(settings.chains)], rounds, cluster, checkpoints)
    return [each.draws for each in chains]


def _advance(work: _ChainWork, chain: int, state: Arrays, round_: Round) -> ChainProgress:
    posterior = posterior_for(work.tables, work.prior)
    rng, for_drift = (work.stream / chain / round_.number).generator().spawn(2)
    approximation, step_size, steps_per_draw = work.sampler
    if state:
        position = np.array(state["position"])
    elif chain < SUPERCHAINS:
        position = dispersed_start(work.sampler, rng)
    else:  # where the first of its superchain began
        position = dispersed_start(work.sampler, (work.stream / (chain % SUPERCHAINS) / 0).generator().spawn(2)[0])
    settling = 0 if state else _SETTLING_DRAWS
    draws = settling + round_.stop - round_.start
    steps = crank_nicolson_chain(posterior, approximation, position, step_size, draws, steps_per_draw, False, rng)
    kept = {name: getattr(steps, name)[settling:] for name in Draws._fields[:3]}
    kept["drift"] = exps(DRIFT * for_drift.standard_normal(round_.stop - round_.start))
    return ChainProgress({"position": steps.positions[-1]}, kept)


def columns_of(model: Aftershocks, chains: list[Arrays]) -> Mapping[str, Floats]:
    """Each quantity's draws, shaped (chain, draw)."""
    rows = np.array([parameter_rows(np.array(chain["positions"]), model.silence) for chain in chains])
    columns = {name: rows[:, :, n] for n, name in enumerate(Parameters._fields)}
    columns |= {name: np.full(rows.shape[:2], value) for name, value in model.fixed.items()}
    columns["drift"] = np.array([chain["drift"] for chain in chains])
    odds = columns["branching_odds"]
    return columns | {"branching_ratio": odds / (1 + odds)}
