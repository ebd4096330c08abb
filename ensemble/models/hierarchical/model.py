"""The model as the pipeline sees it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.errors import InputError
from ensemble.inference.groups import DRAWS, draw_axes, posterior_group
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.inference.priors import Prior
from ensemble.kernels.jit import Floats
from ensemble.models.base import Workshop
from ensemble.models.hierarchical import forecasting
from ensemble.models.hierarchical.earlier import inherit
from ensemble.models.hierarchical.gridding import Gridded
from ensemble.models.hierarchical.options import HierarchicalOptions
from ensemble.models.hierarchical.priors import chosen, default_normals, default_parameters
from ensemble.models.hierarchical.sampling import Plan, sample
from ensemble.models.hierarchical.system import NOISES, System
from ensemble.runtime.streams import Stream
from ensemble.store.fields import GROUP
from ensemble.store.variables import dataset, variable

if TYPE_CHECKING:
    import xarray as xr

    from ensemble.job.tables import FitTable, ForecastTable

_WORKING_BYTES = 300  # for each cell and step of a running chain
_NOISE = Quantity("variance_noise", "variance_magnitude plus variance_potential", "1")


@dataclass(frozen=True, eq=False)
class Hierarchical:
    observations: Observations
    options: HierarchicalOptions
    gridded: Gridded
    system: System
    magnitudes: None = None
    derived: Sequence[Quantity] = (_NOISE,)
    workers_write = True

    @classmethod
    def of(cls, options: HierarchicalOptions, observations: Observations, priors: Mapping[str, Prior]) -> Self:
        gridded = Gridded.of(observations, options)
        switches = options.background == "field", options.short_term, options.strain, options.cycle is not None
        terms = tuple(term for term, on in zip(("mu", "short_term", "strain", "cycle"), switches, strict=True) if on)
        lattice, steps = gridded.lattice, len(gridded.limit)
        parameters = default_parameters(lattice, terms, steps, gridded.step, observations.min_magnitude)
        normals = default_normals(terms, steps, lattice.size)
        if options.earlier:
            parameters, normals = inherit(options.earlier.path, observations, gridded, parameters, normals)
        laws = chosen(parameters, normals, priors, lattice)
        system = System(lattice, *gridded.censored(), terms, *laws, _periods(options, gridded))
        return cls(observations, options, gridded, system)

    @property
    def parameters(self) -> Sequence[Parameter]:
        return list(self.system.parameters.values())

    def derive(self, values: Values) -> Values:
        return {_NOISE.name: values[NOISES[0]] + values[NOISES[1]]}

    def log_likelihood(self, values: Values) -> tuple[float, Values]:
        raise InputError("hierarchical has no likelihood in its parameters alone, only given its hidden fields.")

    def footprint(self, settings: "FitTable") -> Iterator[tuple[str, float, float]]:
        """What to change, with the least bytes of memory and of disk that it accounts for."""
        values, plan = self.system.bound.size, Plan(self.system, self.gridded, self.options, Stream(0), "")
        checkpoints = settings.chains * values * 8 * (len(plan.still) + 1)
        yield "Raise model.cell or model.step", values * _WORKING_BYTES + checkpoints, checkpoints / 2
        stored = sum(math.prod(each.shape) for each in plan.layouts(settings.chains, settings.draws).values())
        yield "Raise model.thin, or lower fit.draws", 0, 2.5 * stored

    def fit(self, settings: "FitTable", workshop: Workshop) -> Mapping[str, "xr.Dataset"]:
        self._check(settings)
        chains, plan = settings.chains, self._plan(workshop)
        draws, chances, steps = sample(plan, chains, settings.draws, workshop)
        workshop.store.write(GROUP, self._axes(chains, settings.draws), fresh=False)
        draws[_NOISE.name] = draws[NOISES[0]] + draws[NOISES[1]]
        posterior = posterior_group([*self.parameters, _NOISE], draws)
        statistics = dataset(
            None,
            acceptance_rate=variable(DRAWS, chances, "chance that the trajectory was accepted"),
            step_size=variable("chain", steps, "step of the trajectories"),
            **draw_axes(chains, settings.draws),
        )
        return {"posterior": posterior.assign_attrs(notes=self._notes(draws)), "sample_stats": statistics}

    def forecast(self, settings: "ForecastTable", workshop: Workshop) -> None:
        forecasting.forecast(self._plan(workshop), self.observations, settings, workshop)

    def _plan(self, workshop: Workshop) -> Plan:
        return Plan(self.system, self.gridded, self.options, workshop.stream, workshop.store.location)

    def _check(self, settings: "FitTable") -> None:
        if settings.method != "mcmc" or settings.evidence:
            raise InputError(
                "[fit]: hierarchical has hidden fields in every cell and step, and so neither a maximum likelihood "
                'nor an evidence. Set method = "mcmc" and evidence = false.'
            )
        if settings.start_from:
            raise InputError("fit.start_from: hierarchical chains find their own start. Remove it.")
        if self.options.antithetic and settings.chains % 2:
            raise InputError(f"model.antithetic runs chains in pairs, and fit.chains is {settings.chains}. Add one.")

    def _axes(self, chains: int, draws: int) -> "xr.Dataset":
        gridded, observations = self.gridded, self.observations
        starts = observations.moment(np.arange(len(gridded.limit)) * gridded.step)
        return dataset(
            {"step_days": gridded.step},
            time=variable("time", starts, "start of the step", observations.time_units),
            limit=variable("time", gridded.limit, "detection limit, less half the magnitude step"),
            kept=variable("kept", np.arange(0, draws, self.options.thin), "draw whose fields are kept"),
            **gridded.axes(),
            **draw_axes(chains, draws),
        )

    def _notes(self, draws: Mapping[str, Floats]) -> list[str]:
        gridded, parameters = self.gridded, self.system.parameters
        shape = " × ".join(map(str, gridded.lattice.shape[: len(gridded.dims)]))
        notes = [
            f"The grid has {shape} cells and {len(gridded.limit):,} steps of {gridded.step:.4g} days; "
            f"{np.count_nonzero(self.system.quiet == 0):,} of these cell-steps hold an event."
        ]
        if self.observations.first_target:
            notes.append("This model makes no use of the events before catalog.start.")
        if self.options.earlier:
            notes.append(f"Priors are from {self.options.earlier.path.name}, so the levels are changes since then.")
        split = () if any(parameters[name].fixed for name in NOISES) else NOISES
        if split:
            notes.append(f"Not identified: {' and '.join(split)}. The data see only their sum, {_NOISE.name}.")
        if vague := [name for name, each in parameters.items() if name not in split and _unlearnt(each, draws[name])]:
            notes.append(f"Set mostly by their priors, which the data neither narrow nor move: {', '.join(vague)}.")
        if self.options.antithetic:
            notes.append("The chains are antithetic pairs, which R-hat and ESS treat as if they were independent.")
        return notes


def _unlearnt(parameter: Parameter, draws: Floats) -> bool:
    """Whether the middle half of the draws still holds over 35% of the prior, of which it would hold 50% unaided."""
    if parameter.fixed:
        return False
    low, high = (parameter.distribution.cdf(float(x)) for x in np.quantile(draws, [0.25, 0.75]))
    return (high - low) / parameter.prior_mass > 0.35


def _periods(options: HierarchicalOptions, gridded: Gridded) -> Floats:
    if options.cycle is None:
        return np.full(gridded.lattice.size, math.inf)
    rows, columns, layers = gridded.lattice.shape
    if isinstance(options.cycle, tuple) and [len(row) for row in options.cycle] != [columns] * rows:
        raise InputError(f"model.cycle: give one period, or {rows} rows of {columns}, one for each cell.")
    periods = np.repeat(np.broadcast_to(options.cycle, (rows, columns)).ravel(), layers) / gridded.step
    if periods.min() <= 2:
        raise InputError(f"model.cycle is in days, and must exceed two steps, {2 * gridded.step:.4g} days. Raise it.")
    return periods
