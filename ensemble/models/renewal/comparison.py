"""The group /filter_comparison: the three filters of Werner, Ide and Sornette (2011) on one record."""

import numpy as np
import xarray as xr

from ensemble.inference.parameters import Values
from ensemble.models.renewal.filters import DatedRecord, assimilate, benchmark
from ensemble.models.renewal.kernels.intervals import IntervalDistribution
from ensemble.models.renewal.model import Renewal
from ensemble.streams import Stream
from ensemble.variables import dataset, variable

COMPARED = "ssis", "osis", "osir"
_MOST_EVENTS = 100
_MOST_PARTICLES = 2000


def comparison_group(model: Renewal, values: Values, stream: Stream) -> xr.Dataset:
    particles = min(model.options.particles, _MOST_PARTICLES)
    return compare_filters(model.family.distribution(values), model.record.part(slice(_MOST_EVENTS)), particles, stream)


def compare_filters(
    distribution: IntervalDistribution, record: DatedRecord, particles: int, stream: Stream
) -> xr.Dataset:
    """A filter that has collapsed reads NaN from the next event on."""
    states = [
        assimilate(distribution, record, particles, (stream / n).generator(), name) for n, name in enumerate(COMPARED)
    ]
    dims = "filter", "event"
    sizes = np.array([state.effective_size for state in states])
    predictive = np.array([state.log_predictive for state in states])
    return dataset(
        {"particles": particles},
        filter=variable("filter", list(COMPARED), "filter"),
        event=variable("event", np.arange(1, len(record.dates) + 1), "place in the record"),
        effective_sample_size=variable(dims, sizes, "effective sample size before resampling"),
        log_predictive=variable(dims, predictive, "log density of the stated date"),
        benchmark_log_predictive=variable("event", benchmark(distribution, record), "the same if the dates were exact"),
    )
