"""What the fitters of the two models of one sequence share."""

from ensemble.core.fitted import M
from ensemble.errors import InputError
from ensemble.inference.settings import FitTable
from ensemble.stages.roles import Fitter


class SequenceFitter(Fitter[M]):
    refits_every_issue = True

    def __init__(self, name: str) -> None:
        self._name = name

    def check(self, model: M, settings: FitTable) -> None:
        if settings.method != "mcmc":
            raise InputError(
                f"fit.method: {self._name} rests on its priors, and has no maximum-likelihood form. Remove it."
            )
        for key in ("evidence", "start_from"):
            if getattr(settings, key):
                raise InputError(f"fit.{key} is not available for {self._name}. Remove it.")
