"""The three roles through which stages reach a model. `stages.models` says which each model has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Observations, Timestamp
from ensemble.core.fitted import FittedModel, M
from ensemble.core.model import ModelBase, PointProcess
from ensemble.inference.groups import Groups
from ensemble.inference.settings import FitTable
from ensemble.runtime.cluster import Cluster
from ensemble.stages.settings import BacktestTable, ForecastTable, ScoreTable
from ensemble.store.store import Store
from ensemble.streams import Stream

Outcome = dict[str, np.ndarray]
"""One forecast beside what happened: rows of the group /backtest, as `scoring.outcomes` makes them."""

_DRAWN_VALUE_IN_MEMORY = 150  # bytes, in the lists and dictionaries that hold the draws


class RunContext(NamedTuple):
    """What a stage has to work with."""

    stream: Stream
    cluster: Cluster
    store: Store

    def substream(self, name: int) -> "RunContext":
        return self._replace(stream=self.stream / name)


class Need(NamedTuple):
    """The least room that a setting accounts for, in bytes."""

    remedy: str
    memory: float
    disk: float


class Fitter(ABC, Generic[M]):
    """From a model to estimates. The default is `LikelihoodFitter`."""

    workers_write = False
    """Whether tasks write to the store themselves, so that every worker must see it."""
    refits_every_issue = False
    """Whether a backtest does, because the fit is quick and soon out of date."""

    def check(self, model: M, settings: FitTable) -> None:
        """Refuse settings that do not suit the model, before anything is written."""

    def needs(self, model: M, settings: FitTable) -> Iterator[Need]:
        if settings.method == "mcmc":
            values = settings.chains * settings.draws * (len(model.parameters) + len(model.derived) + 3)
            yield Need("Lower fit.draws or fit.chains", values * _DRAWN_VALUE_IN_MEMORY, values * 8)

    def fingerprints(self) -> dict[str, str]:
        """The keys of [model] that name a store, each with what a stored job holds in place of its path."""
        return {}

    def leaks(self, start: Timestamp) -> Iterator[str]:
        """Warnings, if the fit draws on events after the start of a test."""
        return iter(())

    @abstractmethod
    def estimate(self, model: M, settings: FitTable, context: RunContext) -> Groups:
        """/mle or /posterior or both, as `inference.groups` makes them, and all else that `model.restored` reads."""

    def model_groups(self, fitted: FittedModel[M], context: RunContext) -> Groups:
        """Further results to store with the fit, on which no later stage depends."""
        return {}


class Forecaster(ABC, Generic[M]):
    """From a fitted model to a forecast. The default is `SimulationForecaster`."""

    def needs(self, model: M, settings: ForecastTable) -> Iterator[Need]:
        return iter(())

    @abstractmethod
    def forecast(self, fitted: FittedModel[M], settings: ForecastTable, context: RunContext) -> None:
        """Write /forecast, with at least `probability`, `probability_error` and the attribute `catalogs`."""

    def reissuer(self) -> "Reissuer[M] | None":
        """How a backtest forecasts at a later time from the same fit. Without one, it fits for every issue."""
        return None


class BacktestIssue(NamedTuple):
    model: PointProcess
    """Advanced to the issue time."""
    happened: Catalog
    unobserved: Sequence[tuple[float, float]]
    """The gaps still to come, in days after the issue. The outcome lacks their events, and so must the forecast."""


Reissuer = Callable[[FittedModel[M], BacktestIssue, BacktestTable, Stream], Outcome]


class Scorer(ABC, Generic[M]):
    """From a fitted model and later events to scores. The default is `IntensityScorer`."""

    needs_forecast = False

    def check(self, model: M, later: Observations, forecast: ForecastTable | None) -> None:
        """Refuse a [score] that cannot be computed, before anything is written."""

    @abstractmethod
    def score(
        self, fitted: FittedModel[M], later: Observations, settings: ScoreTable, context: RunContext
    ) -> xr.Dataset:
        """The group /score. `later` is the model's observations, continued to the end of the test."""

    def residuals(self, fitted: FittedModel[M], context: RunContext) -> Groups:
        """Checks on the fitted events, which are stored with the fit."""
        return {}


class Roles(NamedTuple):
    """All that the stages know of a job's model."""

    build: Callable[[Observations], ModelBase]
    fitter: Fitter[Any]
    forecaster: Forecaster[Any]
    scorer: Scorer[Any]
