"""From the name of a model to its [model] table."""

import importlib
import re
import sys
from functools import reduce
from importlib.metadata import entry_points

from ensemble.models.table import ModelTable
from ensemble.settings import unknown

BUILT_IN = {
    "etas": "ensemble.models.etas:EtasOptions",
    "aftershocks": "ensemble.models.aftershocks.options:AftershocksOptions",
    "reasenberg-jones": "ensemble.models.aftershocks.reasenberg_jones:ReasenbergJonesOptions",
    "poisson": "ensemble.models.poisson:PoissonOptions",
    "marked": "ensemble.models.marked:MarkedOptions",
    "temporal-etas": "ensemble.models.temporal_etas:TemporalEtasOptions",
    "stress-release": "ensemble.models.stress_release:StressReleaseOptions",
    "renewal": "ensemble.models.renewal:RenewalOptions",
    "hierarchical": "ensemble.models.hierarchical:HierarchicalOptions",
}
ENTRY_POINT_GROUP = "ensemble.models"
_REFERENCE = re.compile(r"\w+(\.\w+)*:[\w.<>]+")


def table_of(name: object, *, may_import: bool = True) -> type[ModelTable]:
    """For a built-in name, an installed package's entry point, or "package.module:Options".

    Only the model that is asked for is imported. A name from a store is not trusted, and comes with `may_import`
    false: a module that it names must then have been imported already. Raises ValueError.
    """
    if isinstance(name, str) and name in BUILT_IN:
        return _load(BUILT_IN[name])
    if isinstance(name, str) and _REFERENCE.fullmatch(name):
        module = name.partition(":")[0]
        if not may_import and module not in sys.modules:
            raise ValueError(f"its model is {name}, and a store never imports code. If you trust {module}, import it.")
        return _load(name)
    installed = {each.name: f"{each.module}:{each.attr}" for each in entry_points(group=ENTRY_POINT_GROUP)}
    if not isinstance(name, str) or name not in installed:
        known = unknown("model", str(name), [*BUILT_IN, *sorted(installed.keys() - BUILT_IN)])
        raise ValueError(f'{known} For a model of your own, write "package.module:Options".')
    return _load(installed[name])


def _load(reference: str) -> type[ModelTable]:
    module_name, _, class_name = reference.partition(":")
    try:
        module = importlib.import_module(module_name)
    except ImportError as error:
        raise ValueError(f"cannot import {module_name} ({error}). Install its package on every host.") from None
    table = reduce(lambda holder, name: getattr(holder, name, None), class_name.split("."), module)  # type: ignore[arg-type,return-value]
    if not (isinstance(table, type) and issubclass(table, ModelTable)):
        raise ValueError(f"{module_name} has no subclass of ensemble.ModelOptions called {class_name}. Check the name.")
    return table
