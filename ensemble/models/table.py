"""The base of each model's [model] table."""

import math
from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Limits, Observations, Timestamp, select
from ensemble.core.gutenberg_richter import default_max_magnitude
from ensemble.errors import InputError
from ensemble.inference.priors import Prior
from ensemble.io.read import read_catalog
from ensemble.settings import Choice, Table

if TYPE_CHECKING:
    from ensemble.core.model import ModelBase


class ModelTable(Table):
    """Its fields are the keys of [model]."""

    name: str
    family: ClassVar[str | None] = None
    """The module of `stages.models` that fits, forecasts and scores it, unless the defaults do."""
    allows_gaps: ClassVar[str] = "at the end"
    """Which `catalog.gaps`: "anywhere", "never", or "at the end", which any model that simulates can allow for."""
    is_point_process: ClassVar[bool] = True
    """Whether `build` gives a PointProcess. Only that has a likelihood, and simulates catalogs."""
    is_of_one_sequence: ClassVar[bool] = False
    """Whether it follows a mainshock. It then also forecasts magnitudes below its threshold."""
    takes_injection: ClassVar[bool] = False
    """Whether it has a term for `catalog.injection`."""
    is_thread_safe: ClassVar[bool] = True
    """Whether its tasks can run side by side in one process: none writes to the model, or to the store.

    After Ctrl-C a thread still ends its task, when the store is no longer locked.
    """
    widest_forecast: ClassVar[float] = math.inf
    """How far above the threshold its magnitudes can be trusted. Default forecasts stop there."""

    @abstractmethod
    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> "ModelBase":
        """The model on these data. It raises InputError if they do not suit it."""

    def read(self, source: object, options: Mapping[str, Any]) -> Catalog:
        """The job's events. A model that needs further columns, or another kind of file, overrides this."""
        return read_catalog(source, **options)

    def select(self, catalog: Catalog, limits: Limits, mainshock: Timestamp | str | None) -> tuple[Self, Observations]:
        """What the model is fitted to, and this table with the choices that depend on it made."""
        if mainshock is not None:
            raise InputError(
                f'catalog.mainshock is for the models "aftershocks" and "reasenberg-jones", not for {self.name}. '
                "Remove it, or set model.name."
            )
        return self, select(catalog, **limits._asdict())

    @property
    def triggered_from_outside(self) -> bool:
        """Whether its observations should have their `surroundings`."""
        return False

    def lowest_threshold(self, observations: Observations) -> float | None:
        """From which it can fit these events, if it allows for places and years in which they are not complete."""
        return None

    def complete_from(self, observations: Observations) -> float:
        """The magnitude from which the catalog now records nearly all of the region's events."""
        return observations.min_magnitude

    def seen(self, observations: Observations) -> Observations:
        """Without the events that the model's own options leave out."""
        return observations

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        """What the options that are None stand for with these events. `build` uses them, and a job records them."""
        if "max_magnitude" in type(self).model_fields and not math.isnan(observations.min_magnitude):
            reason = "M 8, or half a unit above the largest event"
            yield Choice("model.max_magnitude", default_max_magnitude(observations), reason, is_implied=True)

    def with_fallbacks(self, observations: Observations) -> Self:
        values = {each.key.removeprefix("model."): each.value for each in self.fallbacks(observations)}
        return self.model_copy(update={key: value for key, value in values.items() if getattr(self, key) is None})

    def for_parameters(self, names: Collection[str]) -> Self:
        """For `simulate`: with the options that were not set chosen so that these are all the parameters."""
        return self

    def for_finished_fit(self) -> Self:
        """Without what only the fit needed, and what may be gone when its store is opened."""
        return self
