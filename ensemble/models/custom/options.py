"""The public base of an outside model's [model] table."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from pydantic import model_validator

from ensemble.catalog.observations import Observations
from ensemble.core.gutenberg_richter import B_VALUE, GutenbergRichter
from ensemble.errors import InputError
from ensemble.inference.parameters import Parameter, with_priors
from ensemble.inference.priors import Prior
from ensemble.models.custom.adapter import CustomProcess
from ensemble.models.custom.base import Model, ModelData
from ensemble.models.table import ModelTable


class ModelOptions(ModelTable):
    """The [model] table of a model from outside the package.

    It is a pydantic model: each field of a subclass is a key. A job names the subclass as
    `name = "package.module:Options"`, or by an entry point in the group `ensemble.models`.

    Attributes
    ----------
    max_magnitude : float, optional
        The upper end of the magnitudes; by default 8, or half a unit above the largest event.

    Examples
    --------
    >>> import ensemble
    >>> class Options(ensemble.ModelOptions):
    ...     period_days: float = 365.25
    ...
    ...     def create(self, data):
    ...         return Seasonal(data, self.period_days)
    >>> Options(period_days=7).period_days
    7.0
    """

    name: str = ""
    max_magnitude: float | None = None
    is_thread_safe: ClassVar[bool] = False

    @abstractmethod
    def create(self, data: ModelData) -> Model:
        """The model on these data. It may raise `InputError` if they do not suit it.

        Parameters
        ----------
        data
            The selected events.

        Returns
        -------
        Model
        """

    @classmethod
    def __pydantic_init_subclass__(cls, **keywords: object) -> None:
        # pydantic keeps the variables around a class that is made in a function, and they would travel to workers.
        cls.__pydantic_parent_namespace__ = None

    @model_validator(mode="before")
    @classmethod
    def _named_after_its_class(cls, given: object) -> object:
        return {"name": f"{cls.__module__}:{cls.__qualname__}"} | given if isinstance(given, dict) else given

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> CustomProcess:
        magnitudes = None
        if not math.isnan(observations.min_magnitude):
            magnitudes = GutenbergRichter.of(observations, self.max_magnitude)
        model = self.create(ModelData(observations, magnitudes))
        if not isinstance(model, Model) or not all(isinstance(each, Parameter) for each in model.parameters):
            raise InputError(
                f"{type(self).__name__}.create must return an ensemble.Model, with parameters from ensemble.parameter."
            )
        if model.has_places and observations.region is None:
            raise InputError(f"{self.name} needs epicentres, and the catalog has none. Name their columns.")
        parameters = [*model.parameters, B_VALUE] if magnitudes else list(model.parameters)
        names = [each.name for each in parameters]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise InputError(f"{self.name} has {repeated[0]} twice. Rename one; b_value is added by the package.")
        return CustomProcess(observations, with_priors(parameters, priors), magnitudes, model, self.create)
