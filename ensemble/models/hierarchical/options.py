"""The [model] table of `hierarchical`."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Self

from ensemble.catalog.observations import Observations
from ensemble.inference.priors import Prior
from ensemble.models.hierarchical.earlier import inherit
from ensemble.models.hierarchical.gridding import GriddedCatalog, usual_cell, usual_step
from ensemble.models.hierarchical.model import Hierarchical, periods
from ensemble.models.hierarchical.priors import default_cell_priors, default_parameters, with_job_priors
from ensemble.models.hierarchical.settings import HierarchicalSettings
from ensemble.models.hierarchical.system import System
from ensemble.models.table import ModelTable
from ensemble.settings import Choice

if TYPE_CHECKING:
    import xarray as xr


class HierarchicalOptions(HierarchicalSettings, ModelTable):
    family = "hierarchical"
    allows_gaps = "never"
    is_point_process = False
    is_thread_safe = False
    widest_forecast = 2.0  # its tail is normal, and so too thin

    def build(
        self, observations: Observations, priors: Mapping[str, Prior], earlier: "xr.DataTree | None" = None
    ) -> Hierarchical:
        """`earlier` is the fit that the key of that name asks for."""
        gridded = GriddedCatalog.of(observations, self)
        switches = {
            "mu": self.background == "field",
            "short_term": self.short_term,
            "strain": self.strain,
            "cycle": self.cycle is not None,
        }
        terms = tuple(term for term, on in switches.items() if on)
        lattice = gridded.lattice
        steps = len(gridded.limit)
        parameters = default_parameters(lattice, terms, steps, gridded.step, observations.min_magnitude)
        cell_priors = default_cell_priors(terms, steps, lattice.size)
        if self.earlier:
            assert earlier is not None
            parameters, cell_priors = inherit(
                earlier, self.earlier.path, observations, gridded, parameters, cell_priors, stable=self.stable
            )
        by_name, cell_priors = with_job_priors(parameters, cell_priors, priors, lattice)
        bound, censored = gridded.bounds_and_censoring()
        system = System(lattice, bound, censored, terms, by_name, cell_priors, periods(self, gridded), self.stable)
        return Hierarchical(observations, self, gridded, system)

    def fallbacks(self, observations: Observations) -> Iterator[Choice]:
        if observations.region is not None:
            yield Choice("model.cell", usual_cell(observations.region), "degrees: at most 25 a side", is_implied=True)
        reason = "days: a month, if that gives 50 to 600 steps"
        yield Choice("model.step", usual_step(observations.duration), reason, is_implied=True)

    def for_finished_fit(self) -> Self:
        return self.model_copy(update={"earlier": None})
