"""The [model] table of `aftershocks`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.circle import Circle
from ensemble.catalog.mainshocks import Mainshock
from ensemble.catalog.observations import Observations
from ensemble.core.sequence import Focus
from ensemble.inference.priors import Prior
from ensemble.models.aftershocks.completeness import automatic_threshold
from ensemble.models.aftershocks.covariates import Covariates
from ensemble.models.aftershocks.model import Aftershocks, events_of
from ensemble.models.aftershocks.parameters import with_job_priors
from ensemble.models.aftershocks.priors import LearnedPriors, first_guesses
from ensemble.models.aftershocks.sequence_source import SequenceSource, area_radius
from ensemble.models.aftershocks.zones import SequenceTable, reach_of, row_of
from ensemble.settings import File


class AftershocksOptions(SequenceTable):
    family = "aftershocks"

    learned: File | None = None
    """What `ensemble learn` wrote. By default, the bundled priors."""

    def threshold(self, known: Catalog, mainshock: Mainshock, step: float) -> float:
        return automatic_threshold(known, mainshock, step)

    def area(self, focus: Focus, threshold: float) -> Circle:
        mainshock = focus.mainshock
        radius = max(area_radius(mainshock.magnitude, threshold), reach_of(focus))
        return Circle(mainshock.longitude, mainshock.latitude, radius)

    def build(
        self, observations: Observations, priors: Mapping[str, Prior], learned: LearnedPriors | None = None
    ) -> Aftershocks:
        """A stage reads the `learned` priors from their store. Without them, the prior is that of the scaling laws."""
        focus, threshold = self.focus_of(observations), observations.min_magnitude
        learned = (learned or first_guesses(threshold)).suited_to(threshold)
        radius = self.area(focus, threshold).radius
        whole = observations.whole or observations.events
        covariates = Covariates.of(SequenceSource(whole), row_of(focus.mainshock, whole), threshold, radius)
        prior, fixed = with_job_priors(learned.prior(covariates), priors)
        events = events_of(observations, radius)
        constants = learned.for_threshold(threshold).constants
        return Aftershocks(replace(observations, whole=None), focus, events, constants, prior, fixed)

    def for_finished_fit(self) -> Self:
        return self.model_copy(update={"learned": None})
