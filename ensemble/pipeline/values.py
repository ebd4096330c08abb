"""Values of parameters, as a user gives them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real

from ensemble.catalog.observations import Observations
from ensemble.core.model import PointProcess
from ensemble.errors import InputError
from ensemble.inference.priors import Prior
from ensemble.models.table import ModelTable
from ensemble.settings import unknown

_OF_THE_FITTED_CATALOG = ("uniform_share", "earlier_productivity", "depth_effect", "detection_error")
"""They describe its hypocentres, its network and what came before it. A simulation from nothing has none of those."""


def as_numbers(given: Mapping[str, object]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise InputError('give the parameters by name, as in {"p": 1.1}.')
    numbers = {}
    for name, value in given.items():
        number = value.item() if hasattr(value, "item") and getattr(value, "ndim", 1) == 0 else value
        if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
            raise InputError(f"{name} = {value!r} is not a number. Give each parameter one finite value.")
        numbers[name] = float(number)
    return numbers


def model_with(
    table: ModelTable, observations: Observations, priors: Mapping[str, Prior], given: Mapping[str, float]
) -> PointProcess:
    """The model, in a form that has the given names as parameters, as `k` can be in place of `branching_ratio`."""
    model = table.build(observations, priors) if table.is_point_process else None
    if not isinstance(model, PointProcess):
        raise InputError(f"{table.name} has no likelihood, and simulates no catalogs. Choose another model.")
    names = [each.name for each in model.parameters]
    for name in given:
        if name not in names and name not in {each.name for each in model.derived}:
            raise InputError(unknown("parameter", name, names))
    derived = {name: value for name, value in given.items() if name not in names}
    if not derived:
        return model
    with suppress(InputError):
        other = table.build(observations, derived)
        if isinstance(other, PointProcess) and given.keys() <= {each.name for each in other.parameters}:
            return other
    raise InputError(f"{', '.join(derived)} follows from the other parameters. Give only {', '.join(names)}.")


def without_repeats(table: ModelTable, observations: Observations, given: Mapping[str, float]) -> dict[str, float]:
    """A draw of a posterior holds both its parameters and what is derived from them. This keeps one set.

    Of `k` and `branching_ratio` it keeps `k`, whose meaning does not depend on the catalog that was fitted.
    """
    model = model_with(table, observations, {}, {})
    given = {name: value for name, value in given.items() if name not in _OF_THE_FITTED_CATALOG}
    if not {each.name for each in model.parameters if not each.fixed} <= given.keys():
        return given
    for name in [each.name for each in model.derived if each.name in given]:
        with suppress(InputError):
            model = model_with(table, observations, {}, {name: given[name]})
    derived = {each.name for each in model.derived}
    return {name: value for name, value in given.items() if name not in derived}


def checked_values(model: PointProcess, values: Mapping[str, float]) -> dict[str, float]:
    """One for each parameter, within its limits. One that is fixed, or that data cannot tell, need not be given."""
    optional = [each for each in model.parameters if each.fixed or not each.is_identified]
    values = {each.name: each.first_guess() for each in optional} | dict(values)
    if missing := [each.name for each in model.parameters if each.name not in values]:
        raise InputError(f"parameters: this model also needs {', '.join(missing)}. Give a value for each.")
    for each in model.parameters:
        if not each.limits.lower <= values[each.name] <= each.limits.upper:
            raise InputError(
                f"{each.name} = {values[each.name]:g} is outside the model, which takes {each.limits.lower:g} to "
                f"{each.limits.upper:g}."
            )
    return {each.name: values[each.name] for each in model.parameters}
