"""The base of the [model] tables of self-exciting models, and of each feature's keys."""

from ensemble.catalog.observations import Observations
from ensemble.models.table import ModelTable
from ensemble.models.triggered.feature import Feature


class FeatureKeys(ModelTable):
    """A feature declares its keys in a subclass. To register it for a model, make that a base of the model's table."""

    family = "triggered"
    allows_gaps = "anywhere"

    def feature(self, observations: Observations) -> Feature | None:
        """The feature that this class's own keys ask for; None if they turn it off."""
        return None

    def features(self, observations: Observations) -> list[Feature]:
        """That of each base class, in the order of the bases."""
        declared = [vars(base)["feature"] for base in type(self).__mro__ if "feature" in vars(base)]
        features = [make(self, observations) for make in declared]
        return [each for each in features if each is not None]
