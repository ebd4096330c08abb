"""What `temporal-etas` stores beside its posterior."""

from ensemble.core.fitted import FittedModel
from ensemble.inference.groups import Groups
from ensemble.models.table import ModelTable
from ensemble.models.temporal_etas.alarms import sequential_groups
from ensemble.models.temporal_etas.intensity import intensity_group
from ensemble.models.temporal_etas.model import TemporalEtas
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.roles import Roles, RunContext


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=TemporalEtasFitter())


class TemporalEtasFitter(LikelihoodFitter[TemporalEtas]):
    def model_groups(self, fitted: FittedModel[TemporalEtas], context: RunContext) -> Groups:
        if fitted.model.observations.injection is not None:
            return {}
        assert fitted.mle is not None
        groups = {"intensity": intensity_group(fitted.model, fitted.draws, fitted.mle, context.cluster)}
        if fitted.model.alarm_days:
            groups |= sequential_groups(fitted.model, context.stream, context.cluster)
        return groups
