"""The base of every feature of a self-exciting model. docs/adding-a-feature.md has a worked example."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.inference.density import Density, Likelihood
from ensemble.inference.parameters import Parameter, Quantity, Values
from ensemble.inference.upper_bound import MixtureBound
from ensemble.kernels.coefficients import Coefficients
from ensemble.kernels.jit import Floats, Ints
from ensemble.models.simulation.simulator import CascadeSimulator
from ensemble.models.triggered.aftershock_term import ProductivityFactor
from ensemble.models.triggered.background_term import BackgroundTerm
from ensemble.models.triggered.gridded import LongTermRates
from ensemble.models.triggered.history import SourceHistory, TriggeringRules
from ensemble.models.triggered.intensity import Intensity
from ensemble.models.triggered.output import OutputGroup, OutputVariable
from ensemble.models.triggered.parameterisation import Jacobian
from ensemble.models.triggered.unseen import UnseenSources


class ModelParts(NamedTuple):
    """What is known of a model just before it is put together."""

    history: SourceHistory
    magnitudes: GutenbergRichter
    parameters: Sequence[Parameter]
    """With the job's priors."""
    long_term_rates: LongTermRates | None = None
    """If the model has a map of them."""


class SequenceFactors(NamedTuple):
    """Groups of sources whose direct aftershocks each simulated catalog scales by a gamma factor."""

    label: Ints
    """For each source, its group, counted from 1; or 0."""
    mean: Floats
    """For each source, the mean of its factor."""


class Feature:
    """Each method does nothing by default. A feature overrides those that it needs, and never changes itself.

    A model calls its features in the order in which they are registered.
    """

    # Parameters

    @property
    def parameters(self) -> Sequence[Parameter]:
        """With their default priors."""
        return ()

    @property
    def derived(self) -> Sequence[Quantity]:
        """What is reported beside them."""
        return ()

    def derive(self, values: Values, coefficients: Coefficients) -> Values:
        """The values of `derived`. Those derived so far are among `values`, and may be corrected."""
        return {}

    @property
    def mixture_bound(self) -> MixtureBound | None:
        """For a feature whose parameter limits another's prior. A model uses that of the first feature with one."""
        return None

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

    # Once, when the model is built

    def prepared(self, parts: ModelParts) -> Self:
        """The feature with what it takes from the fitted catalog, and then holds fixed."""
        return self

    def known_from(self, parts: ModelParts) -> Self:
        """For the replay: the prepared feature, with any rates taken again from only these first events."""
        return self

    # The terms of the intensity

    def adjust_coefficients(self, coefficients: Coefficients, values: Values, jacobian: Jacobian) -> Coefficients:
        """Change the coefficients, and enter the derivatives of the change into `jacobian`."""
        return coefficients

    def productivity_factor(self, values: Values, observations: Observations) -> ProductivityFactor | None:
        """A factor for each observed event, with its derivatives. Simulated events have the factor 1."""
        return None

    def adjust_background(self, term: BackgroundTerm) -> BackgroundTerm:
        """A term to take the place of the background's."""
        return term

    # Forecasts

    def adjust_draw(self, coefficients: Coefficients, values: Values) -> Coefficients:
        """As `adjust_coefficients`, from values that may include what is derived from them."""
        return self.adjust_coefficients(coefficients, values, defaultdict(dict))

    def adjust_simulator(self, simulator: CascadeSimulator) -> CascadeSimulator:
        return simulator

    def sequence_factors(self, at_medians: Intensity) -> SequenceFactors | None:
        """What a fitted model learns from the latest events. A model uses those of the first feature with any."""
        return None

    def unseen_sources(self, at_medians: Intensity) -> UnseenSources | None:
        """Sources that forecasts may add to the history. A model uses those of the first feature with any."""
        return None

    # Outputs

    def event_outputs(self, history: SourceHistory) -> Mapping[str, OutputVariable]:
        """Variables for /background, along its dimension `event`."""
        return {}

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
    return replace(history, sources=history.sources.oldest_first())


def parameters_of(features: Sequence[Feature]) -> list[Parameter]:
    return [parameter for feature in features for parameter in feature.parameters]
