"""The fit: Gibbs sweeps and Hamiltonian trajectories over the hidden fields."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr

from ensemble.core.model import quantities
from ensemble.errors import InputError
from ensemble.inference.groups import DRAWS, Groups, draw_axes, posterior_group
from ensemble.inference.settings import FitTable
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.model import NOISE, Hierarchical
from ensemble.models.hierarchical.system import NOISES
from ensemble.stages.models.hierarchical.sampling import SamplingPlan, sample
from ensemble.stages.roles import Fitter, Need, RunContext
from ensemble.store.fields import GROUP
from ensemble.streams import Stream
from ensemble.variables import dataset, variable

_WORKING_BYTES = 300  # for each cell and step of a running chain
_UNLEARNT = 0.35  # share of a prior between the posterior's quartiles
_UNSTABLE = (
    "With model.stable = false, the short-term term can run away in cells without events, and chains stick there. "
    "Remove that key, unless the paper's own form is wanted."
)


class HierarchicalFitter(Fitter[Hierarchical]):
    workers_write = True

    def check(self, model: Hierarchical, settings: FitTable) -> None:
        if settings.method != "mcmc" or settings.evidence:
            raise InputError(
                "[fit]: hierarchical has hidden fields in every cell and step, and so neither a maximum likelihood "
                'nor an evidence. Set method = "mcmc" and evidence = false.'
            )
        if settings.start_from:
            raise InputError("fit.start_from: hierarchical chains find their own start. Remove it.")
        if model.options.antithetic and settings.chains % 2:
            raise InputError(f"model.antithetic runs chains in pairs, and fit.chains is {settings.chains}. Add one.")

    def needs(self, model: Hierarchical, settings: FitTable) -> Iterator[Need]:
        yield from super().needs(model, settings)
        plan = SamplingPlan(model.system, model.gridded, model.options, Stream(0), "")
        values = model.system.bound.size
        checkpoints = settings.chains * values * 8 * (len(plan.per_draw_maps) + 1)
        yield Need("Raise model.cell or model.step", values * _WORKING_BYTES + checkpoints, checkpoints / 2)
        stored = sum(math.prod(each.shape) for each in plan.layouts(settings.chains, settings.draws).values())
        yield Need("Raise model.thin, or lower fit.draws", 0, 2.5 * stored)

    def estimate(self, model: Hierarchical, settings: FitTable, context: RunContext) -> Groups:
        plan = SamplingPlan(model.system, model.gridded, model.options, context.stream, context.store.location)
        draws, acceptance, step_sizes = sample(plan, settings.chains, settings.draws, context)
        context.store.write(GROUP, _axes(model, settings.chains, settings.draws), fresh=False)
        draws[NOISE.name] = draws[NOISES[0]] + draws[NOISES[1]]
        posterior = posterior_group(quantities(model), draws)
        statistics = dataset(
            None,
            acceptance_rate=variable(DRAWS, acceptance, "chance that the trajectory was accepted"),
            step_size=variable("chain", step_sizes, "step of the trajectories"),
            **draw_axes(settings.chains, settings.draws),
        )
        posterior.attrs["notes"] = _notes(model, draws)
        if "short_term" in model.system.terms and not model.system.stable:
            posterior.attrs["warnings"] = [_UNSTABLE]
        return {"posterior": posterior, "sample_stats": statistics}


def _axes(model: Hierarchical, chains: int, draws: int) -> xr.Dataset:
    gridded, observations = model.gridded, model.observations
    starts = observations.timestamp(np.arange(len(gridded.limit)) * gridded.step)
    return dataset(
        {"step_days": gridded.step, "stable": model.system.stable},
        time=variable("time", starts, "start of the step", observations.time_units),
        limit=variable("time", gridded.limit, "detection limit, less half the magnitude step"),
        kept=variable("kept", np.arange(0, draws, model.options.thin), "draw whose fields are kept"),
        **gridded.axes(),
        **draw_axes(chains, draws),
    )


def _notes(model: Hierarchical, draws: Mapping[str, Floats]) -> list[str]:
    gridded = model.gridded
    parameters = model.system.parameters
    shape = " × ".join(map(str, gridded.lattice.shape[: len(gridded.dims)]))
    notes = [
        f"The grid has {shape} cells and {len(gridded.limit):,} steps of {gridded.step:.4g} days; "
        f"{np.count_nonzero(model.system.censored == 0):,} of these cell-steps hold an event."
    ]
    if model.observations.first_target:
        notes.append("This model makes no use of the events before catalog.start.")
    if model.options.earlier:
        notes.append(f"Priors are from {model.options.earlier.path.name}, so the levels are changes since then.")
    split = () if any(parameters[name].fixed for name in NOISES) else NOISES
    if split:
        notes.append(f"Not identified: {' and '.join(split)}. The data see only their sum, {NOISE.name}.")
    identified = {name: each for name, each in parameters.items() if name not in split and not each.fixed}
    vague = [name for name, each in identified.items() if each.prior_between_quartiles(draws[name]) > _UNLEARNT]
    if vague:
        notes.append(f"Set mostly by their priors, which the data neither narrow nor move: {', '.join(vague)}.")
    if model.options.antithetic:
        notes.append("The chains are antithetic pairs, which R-hat and ESS treat as if they were independent.")
    return notes
