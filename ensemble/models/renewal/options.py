"""The [model] table of `renewal`."""

from collections.abc import Mapping
from typing import Any

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Observations
from ensemble.inference.priors import Prior
from ensemble.io.chronology import read_chronology
from ensemble.io.tabulated_dates import read_tabulated_dates
from ensemble.models.renewal.model import Renewal
from ensemble.models.renewal.settings import RenewalSettings
from ensemble.models.table import ModelTable


class RenewalOptions(RenewalSettings, ModelTable):
    family = "renewal"
    allows_gaps = "never"

    def read(self, source: object, options: Mapping[str, Any]) -> Catalog:
        if self.error == "tabulated":
            return read_tabulated_dates(source, options, self.era)
        sigmas = self.error_sigmas if self.error == "gaussian" else None
        return read_chronology(source, options, self.era, sigmas, triangular=self.error == "triangular")

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Renewal:
        return Renewal.of(observations, self, priors)
