"""The [model] table of `renewal`."""

from collections.abc import Mapping
from typing import Any

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.chronology import read_chronology
from ensemble.catalog.observations import Observations
from ensemble.inference.priors import Prior
from ensemble.models.renewal.fitting import RenewalFitter, RenewalForecaster
from ensemble.models.renewal.model import Renewal
from ensemble.models.renewal.settings import RenewalSettings
from ensemble.models.table import ModelTable


class RenewalOptions(RenewalSettings, ModelTable):
    allows_gaps = "never"

    def read(self, source: object, options: Mapping[str, Any]) -> Catalog:
        return read_chronology(source, options, self.era, self.error_sigmas if self.error == "gaussian" else None)

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Renewal:
        return Renewal.of(observations, self, priors)

    def fitter(self) -> RenewalFitter:
        return RenewalFitter()

    def forecaster(self) -> RenewalForecaster:
        return RenewalForecaster()
