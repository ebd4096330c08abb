"""What the two models of one sequence ask of [fit]."""

from ensemble.errors import InputError
from ensemble.inference.settings import FitTable


def check_sampled(name: str, settings: FitTable) -> None:
    if settings.method != "mcmc":
        raise InputError(f"fit.method: {name} rests on its priors, and has no maximum-likelihood form. Remove it.")
    for key in ("evidence", "start_from"):
        if getattr(settings, key):
            raise InputError(f"fit.{key} is not available for {name}. Remove it.")
