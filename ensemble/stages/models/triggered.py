"""The fitter of etas and marked: the default one, which also splits large catalogs and adds their groups."""

from collections.abc import Sequence

from ensemble.core.fitted import FittedModel
from ensemble.executor import Executor
from ensemble.inference.draws import spaced
from ensemble.inference.groups import Groups
from ensemble.inference.parameters import Values
from ensemble.models import sampled_sources
from ensemble.models.table import ModelTable
from ensemble.models.triggered.groups import background_group, descriptive_groups
from ensemble.models.triggered.model import Triggered
from ensemble.runtime.cluster import Cluster
from ensemble.stages.likelihood_fitter import LikelihoodFitter
from ensemble.stages.roles import Roles, RunContext

_SECONDS_PER_TARGET = 1e-4  # of a search, roughly
_FEW_DRAWS = 20  # are enough for a mean over a narrow posterior
_TARGETS_PER_TASK = 4096


def own_roles(table: ModelTable, defaults: Roles) -> Roles:
    return defaults._replace(fitter=TriggeredFitter())


class TriggeredFitter(LikelihoodFitter[Triggered]):
    def split(self, model: Triggered, cluster: Cluster) -> Triggered | None:
        targets = model.observations.targets
        if targets <= sampled_sources.LARGE:
            return None
        has_workers = cluster.is_started_for(_SECONDS_PER_TARGET * targets, targets // _TARGETS_PER_TASK)
        return model.spread_over(cluster if has_workers else Executor())

    def adapted_groups(self, model: Triggered, draws: Sequence[Values]) -> Groups:
        return {"background": background_group(model, spaced(draws, _FEW_DRAWS) if model.is_nearly_normal else draws)}

    def model_groups(self, fitted: FittedModel[Triggered], context: RunContext) -> Groups:
        cluster = context.cluster
        model, draws = cluster.share(fitted.model), cluster.share(fitted.draws)
        return cluster.call(descriptive_groups, model, draws, fitted.mle, context.stream)
