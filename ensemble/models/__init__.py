"""The models. Each has a table of options, listed here under the name that a job gives."""

import importlib

from ensemble.models.options import ModelOptions

MODELS = {
    "etas": "etas.EtasOptions",
    "poisson": "poisson.PoissonOptions",
    "marked": "marked.MarkedOptions",
    "temporal-etas": "temporal_etas.TemporalEtasOptions",
    "stress-release": "stress_release.StressReleaseOptions",
    "renewal": "renewal.RenewalOptions",
    "hierarchical": "hierarchical.HierarchicalOptions",
}


def options_of(name: str) -> type[ModelOptions]:
    """Only the model that is asked for is imported."""
    module, _, table = MODELS[name].rpartition(".")
    options: type[ModelOptions] = getattr(importlib.import_module(f"ensemble.models.{module}"), table)
    return options
