"""The roles of `reasenberg-jones`."""

import numpy as np

from ensemble.core.model import quantities
from ensemble.inference.groups import Groups, posterior_group
from ensemble.inference.settings import FitTable
from ensemble.models.aftershocks.reasenberg_jones import A_GRID, FIRST_UPDATE, ReasenbergJones
from ensemble.models.aftershocks.zones import focus_group
from ensemble.models.table import ModelTable
from ensemble.stages.counting import CountScorer
from ensemble.stages.models.sequence import check_sampled
from ensemble.stages.roles import Fitter, Roles, RunContext
from ensemble.variables import variable


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=GridFitter(), scorer=CountScorer())


class GridFitter(Fitter[ReasenbergJones]):
    """The posterior is exact on its grid. Each chain is a shuffled, stratified sample of it."""

    refits_every_issue = True

    def check(self, model: ReasenbergJones, settings: FitTable) -> None:
        check_sampled("reasenberg-jones", settings)

    def estimate(self, model: ReasenbergJones, settings: FitTable, context: RunContext) -> Groups:
        shape = settings.chains, settings.draws
        draws = {each.name: np.full(shape, each.first_guess()) for each in model.parameters}
        sequence = focus_group(model.focus, model.observations)
        counted = len(model.counted) if model.observations.duration >= FIRST_UPDATE else 0
        sequence = sequence.assign(counted_events=variable((), counted, "events in the likelihood"))
        sequence.attrs["notes"] = [f"The likelihood counts {counted:,} events, above the completeness of their time."]
        sequence.attrs["completeness"] = list(model.completeness)
        if not model.parameters[0].fixed:
            weights = model.grid_posterior()
            for chain in range(settings.chains):
                rng = (context.stream / chain).generator()
                levels = (rng.permutation(settings.draws) + rng.random(settings.draws)) / settings.draws
                draws["a"][chain] = A_GRID[np.searchsorted(np.cumsum(weights), levels).clip(max=len(A_GRID) - 1)]
            sequence = sequence.assign(
                a=variable("a", A_GRID, "productivity"), a_probability=variable("a", weights, "posterior probability")
            )
        posterior = posterior_group(quantities(model), draws)
        for name in ("r_hat", "ess_bulk", "ess_tail"):  # independent draws have nothing to converge to
            posterior["a"].attrs.pop(name, None)
        return {"posterior": posterior, "sequence": sequence}
