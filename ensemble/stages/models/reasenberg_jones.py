"""The roles of `reasenberg-jones`."""

from ensemble.core.model import quantities
from ensemble.inference.groups import Groups, posterior_group
from ensemble.inference.settings import FitTable
from ensemble.models.aftershocks.reasenberg_jones import ReasenbergJones
from ensemble.models.table import ModelTable
from ensemble.stages.counting import CountScorer
from ensemble.stages.models.sequence import SequenceFitter
from ensemble.stages.roles import Roles, RunContext


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=GridFitter(table.name), scorer=CountScorer())


class GridFitter(SequenceFitter[ReasenbergJones]):
    def estimate(self, model: ReasenbergJones, settings: FitTable, context: RunContext) -> Groups:
        posterior = posterior_group(quantities(model), model.sample(settings.chains, settings.draws, context.stream))
        for name in ("r_hat", "ess_bulk", "ess_tail"):  # independent draws have nothing to converge to
            posterior["a"].attrs.pop(name, None)
        return {"posterior": posterior, "sequence": model.sequence_group()}
