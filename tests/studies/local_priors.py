"""`python -m tests.studies.local_priors` learns the bundled priors for local networks, from the SCSN since 1981."""

from dataclasses import replace

import numpy as np

import ensemble
from ensemble.catalog.observations import isoformat
from ensemble.models.aftershocks.learning import learn, past_sequences
from ensemble.models.aftershocks.sequence_source import SequenceSource
from ensemble.runtime.cluster import open_cluster
from ensemble.stages.models.learned_priors import BUNDLED, BUNDLED_LOCAL, read_priors, write_priors
from ensemble.streams import Stream
from tests.benchmarks.harness import reference_file
from tests.studies.mainshock_tests import rounded

THRESHOLD, LEAST_MAINSHOCK = 2.5, 4.0


def refine(start, path, years, cluster):
    """The priors at `start`, by the mainshocks from the first of two years until the second. It lists none of them."""
    events = rounded(ensemble.read_catalog(reference_file("scsn-1932-2019.csv.gz")))
    first, last = (np.datetime64(str(year)) for year in years)
    events = events.take((events.time >= np.datetime64("1981")) & (events.time < last))
    source = SequenceSource(events)
    sequences = past_sequences(source, THRESHOLD, 0.1, LEAST_MAINSHOCK, cluster)
    sequences = [each for each in sequences if events.time[each.row] >= first]
    print(f"Learning from {len(sequences)} mainshocks", flush=True)
    world = read_priors(start).priors
    priors = learn(source, sequences, world, Stream(1), cluster)
    priors = replace(priors, past=world.past.take(np.array([-1])))  # a store cannot be without any
    write_priors(priors, path, {"last_event": isoformat(events.time[-1])}, overwrite=True)


if __name__ == "__main__":
    with open_cluster(workers=1, quiet=True) as workers:
        refine(BUNDLED, BUNDLED_LOCAL, (1981, 2020), workers)
