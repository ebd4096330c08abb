"""The fitter of etas and marked: the default one, which also splits large catalogs and adds their groups."""

from collections.abc import Sequence

from ensemble.core.fitted import FittedModel
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.models.table import ModelTable
from ensemble.models.triggered.groups import background_group, descriptive_groups
from ensemble.models.triggered.model import Triggered
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.models.split_likelihood import SplitTriggered, split
from ensemble.stages.roles import Roles, RunContext


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=TriggeredFitter())


class TriggeredFitter(LikelihoodFitter[Triggered]):
    def split(self, model: Triggered, cluster: Cluster) -> Triggered | None:
        return split(model, cluster)

    def joined(self, model: Triggered) -> Triggered:
        return model.joined() if isinstance(model, SplitTriggered) else model

    def adapted_groups(self, model: Triggered, draws: Sequence[Values]) -> Groups:
        return {"background": background_group(model, draws)}

    def model_groups(self, fitted: FittedModel[Triggered], context: RunContext) -> Groups:
        cluster = context.cluster
        model, draws = cluster.share(fitted.model), cluster.share(fitted.draws)
        return cluster.call(descriptive_groups, model, draws, fitted.mle, context.stream)
