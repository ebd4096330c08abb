"""What `temporal-etas` stores beside its posterior."""

from ensemble.core.fitted import FittedModel
from ensemble.inference.groups import Groups
from ensemble.models.temporal_etas.alarms import sequential_groups
from ensemble.models.temporal_etas.intensity import intensity_group
from ensemble.models.temporal_etas.model import TemporalEtas
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.roles import RunContext


class TemporalEtasFitter(LikelihoodFitter[TemporalEtas]):
    def model_groups(self, fitted: FittedModel[TemporalEtas], context: RunContext) -> Groups:
        assert fitted.mle is not None
        groups = {"intensity": intensity_group(fitted.model, fitted.draws, fitted.mle, context.cluster)}
        if fitted.model.alarm_days:
            groups |= sequential_groups(fitted.model, context.stream, context.cluster)
        return groups
