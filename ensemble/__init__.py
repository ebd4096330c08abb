"""Bayesian earthquake forecasts: a catalog goes in, a tested probabilistic forecast comes out.

The names in `__all__` are the whole public interface. They load on first use, so importing this is instant.
"""

import importlib
from typing import TYPE_CHECKING

from ensemble._version import __version__
from ensemble.errors import EnsembleWarning, InputError

if TYPE_CHECKING:
    from ensemble.catalog.catalog import Catalog
    from ensemble.io.read import read_catalog
    from ensemble.job.load import load_job
    from ensemble.kernels.jit import kernel
    from ensemble.models.custom.base import Model, parameter
    from ensemble.models.custom.options import ModelOptions
    from ensemble.pipeline.library import check_model, fit, simulate
    from ensemble.pipeline.magnitudes import b_value, completeness
    from ensemble.pipeline.result import Result, open
    from ensemble.pipeline.run import run
    from ensemble.pipeline.scenario import scenario

__all__ = [
    "Catalog",
    "EnsembleWarning",
    "InputError",
    "Model",
    "ModelOptions",
    "Result",
    "__version__",
    "b_value",
    "check_model",
    "completeness",
    "fit",
    "kernel",
    "load_job",
    "open",
    "parameter",
    "read_catalog",
    "run",
    "scenario",
    "simulate",
]

_HOMES = {
    "Catalog": "catalog.catalog",
    "Model": "models.custom.base",
    "ModelOptions": "models.custom.options",
    "Result": "pipeline.result",
    "b_value": "pipeline.magnitudes",
    "check_model": "pipeline.library",
    "completeness": "pipeline.magnitudes",
    "fit": "pipeline.library",
    "kernel": "kernels.jit",
    "load_job": "job.load",
    "open": "pipeline.result",
    "parameter": "models.custom.base",
    "read_catalog": "io.read",
    "run": "pipeline.run",
    "scenario": "pipeline.scenario",
    "simulate": "pipeline.library",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'ensemble' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ensemble.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
