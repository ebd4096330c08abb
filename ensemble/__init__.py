"""Bayesian earthquake forecasts: a catalog goes in, a tested probabilistic forecast comes out.

The names in `__all__` are the whole public interface. They load on first use, so importing this is instant.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ensemble._version import __version__
from ensemble.errors import EnsembleWarning, InputError

if TYPE_CHECKING:
    from ensemble.catalog.catalog import Catalog
    from ensemble.catalog.read import read_catalog
    from ensemble.job.load import load_job
    from ensemble.pipeline.result import Result, open
    from ensemble.pipeline.run import run

__all__ = [
    "Catalog",
    "EnsembleWarning",
    "InputError",
    "Result",
    "__version__",
    "load_job",
    "open",
    "read_catalog",
    "run",
]

_HOMES = {
    "Catalog": "catalog.catalog",
    "Result": "pipeline.result",
    "load_job": "job.load",
    "open": "pipeline.result",
    "read_catalog": "catalog.read",
    "run": "pipeline.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'ensemble' has no attribute {name!r}")
    return getattr(importlib.import_module(f"ensemble.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
