"""The [model] table of `hierarchical`."""

from collections.abc import Mapping
from typing import Self

from ensemble.catalog.observations import Observations
from ensemble.inference.priors import Prior
from ensemble.models.hierarchical.earlier import inherit
from ensemble.models.hierarchical.fitting import HierarchicalFitter
from ensemble.models.hierarchical.forecasting import HierarchicalForecaster
from ensemble.models.hierarchical.gridding import Gridded
from ensemble.models.hierarchical.model import Hierarchical, periods
from ensemble.models.hierarchical.priors import chosen, default_normals, default_parameters
from ensemble.models.hierarchical.settings import HierarchicalSettings
from ensemble.models.hierarchical.system import System
from ensemble.models.table import ModelTable
from ensemble.stages.scoring import MapScorer


class HierarchicalOptions(HierarchicalSettings, ModelTable):
    allows_gaps = "never"

    def build(self, observations: Observations, priors: Mapping[str, Prior]) -> Hierarchical:
        gridded = Gridded.of(observations, self)
        switches = self.background == "field", self.short_term, self.strain, self.cycle is not None
        terms = tuple(term for term, on in zip(("mu", "short_term", "strain", "cycle"), switches, strict=True) if on)
        lattice, steps = gridded.lattice, len(gridded.limit)
        parameters = default_parameters(lattice, terms, steps, gridded.step, observations.min_magnitude)
        normals = default_normals(terms, steps, lattice.size)
        if self.earlier:
            parameters, normals = inherit(self.earlier.path, observations, gridded, parameters, normals)
        laws = chosen(parameters, normals, priors, lattice)
        system = System(lattice, *gridded.censored(), terms, *laws, periods(self, gridded))
        return Hierarchical(observations, self, gridded, system)

    def for_finished_fit(self) -> Self:
        return self.model_copy(update={"earlier": None})

    def fitter(self) -> HierarchicalFitter:
        return HierarchicalFitter()

    def forecaster(self) -> HierarchicalForecaster:
        return HierarchicalForecaster()

    def scorer(self) -> MapScorer:
        return MapScorer()
