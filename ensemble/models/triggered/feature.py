"""The base of every feature of a self-exciting model. docs/adding-a-feature.md has a worked example."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.core.sequence import Focus
from ensemble.inference.density import Density, Likelihood
from ensemble.inference.parameters import Parameter
from ensemble.kernels.jit import Floats
from ensemble.models.triggered.background_term import BackgroundTerm
from ensemble.models.triggered.gridded import LongTermRates
from ensemble.models.triggered.history import SourceHistory, TriggeringRules
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup


class ModelParts(NamedTuple):
    """What is known of a model just before it is put together."""

    history: SourceHistory
    magnitudes: GutenbergRichter
    parameters: Sequence[Parameter]
    """With the job's priors."""
    long_term_rates: LongTermRates | None = None
    """If the model has a map of them."""


class Feature:
    """Each method does nothing by default. A feature overrides those that it needs, and never changes itself.

    A model calls its features in the order in which they are registered.
    """

    # Parameters

    @property
    def parameters(self) -> Sequence[Parameter]:
        """With their default priors."""
        return ()

    def density(self, model: Likelihood, *, priors: bool) -> Density | None:
        """For a feature that knows better coordinates than one for each parameter."""
        return None

    # The table of sources. These run again for each later catalog that a fitted model is advanced to.

    def select_events(self, observations: Observations) -> Observations:
        """The events that the model sees."""
        return observations

    def adjust_history(self, history: SourceHistory) -> SourceHistory:
        """Change sources or append some, in any order of time. Source j must stay one of event j."""
        return history

    def covariates(self, history: SourceHistory) -> Mapping[str, Floats]:
        """By a parameter's name: a number for each source, which the parameter multiplies in its log productivity.

        Simulated events have 0, but for that of depth.
        """
        return {}

    def looks_ahead(self, later: Observations) -> bool:
        """Whether a later event may change an earlier source, other than by ending it when its successor begins.

        If no feature does, and the background is constant, a backtest makes one table of sources for many issues.
        """
        return True

    # Once, when the model is built

    def prepared(self, parts: ModelParts) -> Self:
        """The feature with what it takes from the fitted catalog, and then holds fixed."""
        return self

    def learned_from(self, earlier: Observations) -> "Feature":
        """For the replay: with whatever `adjust_history` has learned of the catalog taken from these first events."""
        return self

    def known_from(self, parts: ModelParts) -> Self:
        """For the replay: the prepared feature, with any rates taken again from only these first events."""
        return self

    # The terms of the intensity

    def adjust_background(self, term: BackgroundTerm) -> BackgroundTerm:
        """A term to take the place of the background's."""
        return term

    # Outputs

    @property
    def focus(self) -> Focus | None:
        """For a feature that confines the counts of forecasts to one sequence."""
        return None

    def outputs(self, at_medians: Intensity) -> Mapping[str, OutputGroup]:
        """Groups of its own, by name."""
        return {}


def history_with(features: Sequence[Feature], observations: Observations, rules: TriggeringRules) -> SourceHistory:
    """The table of sources, as the features make it."""
    for feature in features:
        observations = feature.select_events(observations)
    history = SourceHistory.of(observations, rules)
    for feature in features:
        history = feature.adjust_history(history)
    history = replace(history, sources=history.in_reach().sources.oldest_first())
    columns = {name: column for feature in features for name, column in feature.covariates(history).items()}
    table = np.array(list(columns.values()), float).reshape(len(columns), history.sources.size).T.copy()
    return replace(history, sources=history.sources._replace(covariates=table), effects=tuple(columns))


def parameters_of(features: Sequence[Feature]) -> list[Parameter]:
    return [parameter for feature in features for parameter in feature.parameters]
