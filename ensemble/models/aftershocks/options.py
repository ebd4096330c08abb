"""The [model] table of `aftershocks`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import PlainSerializer

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import Mainshock
from ensemble.catalog.observations import Observations, Timestamp
from ensemble.core.sequence import Focus
from ensemble.inference.priors import Prior
from ensemble.models.aftershocks.completeness import automatic_threshold
from ensemble.models.aftershocks.covariates import Setting
from ensemble.models.aftershocks.learned import LearnedPriors
from ensemble.models.aftershocks.model import Aftershocks, events_of
from ensemble.models.aftershocks.parameters import with_job_priors
from ensemble.models.aftershocks.sequence_source import SequenceSource, area_radius
from ensemble.models.aftershocks.stored import read_priors
from ensemble.models.aftershocks.zones import SequenceTable, reach_of, row_of


def _fingerprint(path: Path) -> str:
    return f"{path.name} (checksum {read_priors(path).checksum[:12]})"


class AftershocksOptions(SequenceTable):
    family = "aftershocks"

    learned: Annotated[Path, PlainSerializer(_fingerprint, when_used="json")] | None = None
    """What `ensemble learn` wrote. By default, the bundled priors."""

    def threshold(self, known: Catalog, mainshock: Mainshock, step: float) -> float:
        return automatic_threshold(known, mainshock, step)

    def area(self, focus: Focus, threshold: float) -> Circle:
        mainshock = focus.mainshock
        radius = max(area_radius(mainshock.magnitude, threshold), reach_of(focus))
        return Circle(mainshock.longitude, mainshock.latitude, radius)

    def priors(self) -> LearnedPriors:
        return read_priors(self.learned).priors

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Aftershocks:
        focus, threshold, learned = self.focus_of(observations), observations.min_magnitude, self.priors()
        radius = self.area(focus, threshold).radius
        whole = observations.whole or observations.events
        setting = Setting.of(SequenceSource(whole), row_of(focus.mainshock, whole), threshold, radius)
        prior, fixed = with_job_priors(learned.prior(setting, focus.mainshock.time), priors)
        events = events_of(observations, radius)
        constants = learned.for_threshold(threshold).constants
        return Aftershocks(replace(observations, whole=None), focus, events, constants, prior, fixed)

    def leaks(self, start: Timestamp) -> Iterator[str]:
        last = read_priors(self.learned).seen_until
        if isinstance(start, np.datetime64) and last > start:
            yield (
                f"The priors were learned from events up to {last.astype('datetime64[D]')}, so the backtest is not "
                "wholly out of sample. For one that is, set model.learned to what `ensemble learn --from-scratch "
                "--end TIME` writes."
            )

    def for_finished_fit(self) -> Self:
        return self.model_copy(update={"learned": None})
