"""The base of each model's [model] table."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.read import read_catalog
from ensemble.inference.priors import Prior
from ensemble.settings import Table

if TYPE_CHECKING:
    from ensemble.catalog.observations import Observations
    from ensemble.models.base import Model


class ModelOptions(Table):
    name: str

    @abstractmethod
    def build(self, observations: "Observations", priors: Mapping[str, Prior]) -> "Model":
        """The model on these data. It raises InputError if they do not suit it."""

    def read(self, source: Any, options: Mapping[str, Any]) -> Catalog:
        """The job's events. A model that needs further columns, or another kind of file, overrides this."""
        return read_catalog(source, **options)
