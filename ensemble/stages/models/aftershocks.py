"""The roles of `aftershocks`."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ensemble.catalog.observations import Observations, Timestamp
from ensemble.core.fitted import FittedModel
from ensemble.core.model import ModelBase, quantities
from ensemble.inference.groups import Groups, posterior_group, stats_group
from ensemble.inference.settings import FitTable
from ensemble.models.aftershocks.groups import sequence_group, similar_group, so_far_group
from ensemble.models.aftershocks.model import Aftershocks
from ensemble.models.aftershocks.options import AftershocksOptions
from ensemble.models.aftershocks.posterior import sample
from ensemble.stages.models.learned_priors import read_priors
from ensemble.stages.models.sequence import SequenceFitter
from ensemble.stages.roles import Roles, RunContext


def own_roles(table: AftershocksOptions, defaults: Roles) -> Roles:
    build = partial(_with_learned_priors, defaults.build, table.learned)
    return defaults._replace(build=build, fitter=AftershocksFitter(table.name, table.learned))


def _with_learned_priors(build: Callable[..., ModelBase], path: Path | None, observations: Observations) -> ModelBase:
    return build(observations, learned=read_priors(path).priors)


class AftershocksFitter(SequenceFitter[Aftershocks]):
    def __init__(self, name: str, learned: Path | None) -> None:
        super().__init__(name)
        self._learned = learned

    def fingerprints(self) -> dict[str, str]:
        if self._learned is None:
            return {}
        return {"learned": f"{self._learned.name} (checksum {read_priors(self._learned).checksum[:12]})"}

    def leaks(self, start: Timestamp) -> Iterator[str]:
        last = read_priors(self._learned).seen_until
        if isinstance(start, np.datetime64) and last > start:
            yield (
                f"The priors were learned from events up to {last.astype('datetime64[D]')}, so the backtest is not "
                "wholly out of sample. For one that is, set model.learned to what `ensemble learn --from-scratch "
                "--end TIME` writes."
            )

    def estimate(self, model: Aftershocks, settings: FitTable, context: RunContext) -> Groups:
        chains, draws = sample(model, settings.chains, settings.draws, *context)
        priors = read_priors(self._learned).priors.suited_to(model.observations.min_magnitude)
        return {
            "posterior": posterior_group(quantities(model), draws, in_superchains=True),
            "sample_stats": stats_group(chains, {}),
            "sequence": sequence_group(model, priors.least_mainshock),
        }

    def model_groups(self, fitted: FittedModel[Aftershocks], context: RunContext) -> Groups:
        similar = similar_group(fitted.model.focus.mainshock, read_priors(self._learned).priors.past)
        return {"sequence_so_far": so_far_group(fitted), "similar_sequences": similar}
