"""The parameters, and default priors under which no term wanders by much more than a magnitude unit."""

from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, Range, with_priors
from ensemble.inference.priors import InverseGamma, Normal, Prior
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.system import CellPrior

_POSITIVE = Range(1e-24)
_REACH = 0.5  # how far each source of strain moves the potential over the whole period


def default_parameters(
    lattice: Lattice, terms: Sequence[str], steps: int, step: float, limit: float
) -> list[Parameter]:
    """A parameter that changes with the step's length says so in its units."""
    per_step = f"per step of {step:.3g} days"

    def variance(name: str, meaning: str, mean: float, units: str = "1") -> Parameter:
        prior = InverseGamma(shape=2, scale=mean)
        return Parameter(f"variance_{name}", f"variance of {meaning}", units, prior, _POSITIVE)

    def couplings(field: str, prior: Normal) -> list[Parameter]:
        return [
            Parameter(f"{field}_{axis}", f"{axis.replace('_', '-')} coupling of {field}", "1", prior)
            for axis in lattice.axes
        ]

    parameters = [
        variance("magnitude", "the magnitude about the potential", 0.5),
        variance("potential", "the potential's own noise", 0.5),
        Parameter("mu_level", "level of the time-independent term", per_step, Normal(mean=limit - 4, sd=2)),
    ]
    if "mu" in terms:
        parameters += [variance("mu", "mu given its neighbours", 0.25), *couplings("mu", Normal(mean=0.15, sd=0.15))]
    if "short_term" in terms:
        parameters += [
            variance("short_term", "the short-term shocks", 0.2, per_step),
            Parameter("a_level", "level of the short-term memory", per_step, Normal(mean=0.5, sd=0.2)),
            *(
                Parameter(f"a_{each}", f"short-term weight of the cell {each}", per_step, Normal(mean=0, sd=0.1))
                for each in lattice.directions
            ),
            variance("a", "a given its neighbours", 0.01, per_step),
            *couplings("a", Normal(mean=0, sd=0.1)),
        ]
    if "strain" in terms:
        parameters += [
            variance("strain", "the strain's shocks", _REACH**2 / steps, per_step),
            variance("growth", "the shocks to the strain's growth", 3 * _REACH**2 / steps**3, per_step),
        ]
    if "cycle" in terms:
        parameters += [
            variance("cycle", "the cycle's shocks", 0.3**2 / steps, per_step),
            variance("conjugate", "the shocks to the cycle's conjugate", 0.3**2 / steps, per_step),
        ]
    return parameters


def default_cell_priors(terms: Sequence[str], steps: int, size: int) -> dict[str, CellPrior]:
    """The priors that hold cell by cell."""
    widths = {
        "mu": {"mu_0": 0.2},
        "short_term": {"a_0": 0.02, "short_term_0": 0.5},
        "strain": {"strain_0": 0.3, "beta": _REACH / steps},
        "cycle": {"cycle_0": 0.3, "conjugate_0": 0.3},
    }
    return {name: CellPrior(np.zeros(size), np.full(size, sd)) for term in terms for name, sd in widths[term].items()}


def with_job_priors(
    parameters: Sequence[Parameter], cell_priors: Mapping[str, CellPrior], priors: Mapping[str, Prior], lattice: Lattice
) -> tuple[dict[str, Parameter], dict[str, CellPrior]]:
    """With the job's priors in place of the defaults."""
    by_cell = dict(cell_priors)
    for name in cell_priors.keys() & priors.keys():
        prior = priors[name]
        if not isinstance(prior, Normal) or prior.lower is not None or prior.upper is not None:
            raise InputError(
                f"[priors]: {name} has a value in each cell, and takes only a normal prior without bounds. Write "
                f'{name} = {{ distribution = "normal", mean = 0, sd = 0.1 }}.'
            )
        by_cell[name] = CellPrior(np.full(lattice.size, float(prior.mean)), np.full(lattice.size, float(prior.sd)))
    # The fields are listed too, so that a misspelt one is recognised.
    listed = [*parameters, *(Parameter(name, name, "1", 0.0) for name in cell_priors)]
    scalars = {each.name: each for each in with_priors(listed, priors) if each.name not in cell_priors}
    for field in ("mu", "a"):
        names = [f"{field}_{axis}" for axis in lattice.axes]
        couplings = [scalars[name] for name in names if name in scalars]
        least = [abs(nearest_to_zero(each)) for each in couplings]
        if couplings and (lattice.eigenvalues.max(axis=1) * least).sum() >= 1:
            raise InputError(
                f"[priors]: {', '.join(each.name for each in couplings)} are too strong for a Markov random field. "
                "Their sizes must sum to less than 0.5."
            )
    return scalars, by_cell


def nearest_to_zero(parameter: Parameter) -> float:
    """The value nearest to 0 that its prior makes plausible."""
    if parameter.fixed:
        return cast(float, parameter.prior)
    if parameter.support.contains(0):
        return 0.0
    return min(map(parameter.prior_quantile, (0.001, 0.999)), key=abs)
