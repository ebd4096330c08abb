"""`ensemble learn`: from a catalog's files to a store of priors."""

from dataclasses import replace
from pathlib import Path

from ensemble.catalog.magnitudes import detect_step, on_grid, round_magnitudes
from ensemble.catalog.mainshocks import located_and_sized
from ensemble.catalog.observations import isoformat
from ensemble.errors import InputError
from ensemble.job.resolve import read_events
from ensemble.job.tables import Job
from ensemble.models.aftershocks.completeness import catalog_threshold
from ensemble.models.aftershocks.learning import learn, past_sequences
from ensemble.models.aftershocks.priors import first_guesses
from ensemble.models.aftershocks.sequence_source import SequenceSource
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models.learned_priors import KIND, read_priors, write_priors
from ensemble.store.tables import check_replaceable
from ensemble.streams import Stream

_MAINSHOCK_ABOVE_THRESHOLD = 1.5
_FEWEST_SEQUENCES = 5
_ENOUGH_ALONE = 1500
"""So many sequences need no help from the bundled priors."""


def learn_priors(
    job: Job, path: Path, cluster: Cluster, min_mainshock: float | None, *, from_scratch: bool, overwrite: bool
) -> str:
    """From the events of the job's [catalog]. Returns what was done, in words."""
    check_replaceable(path, KIND, overwrite=overwrite)
    table, catalog = job.catalog, located_and_sized(read_events(job))
    if table.end is not None:
        if catalog.time[0] >= table.end:
            raise InputError(f"no event is before end = {isoformat(table.end)}. Set a later one.")
        catalog = catalog.take(catalog.time < table.end)
    step = detect_step(catalog.magnitude)
    catalog = replace(catalog, magnitude=round_magnitudes(catalog.magnitude, step))
    threshold = catalog_threshold(catalog, step) if table.min_magnitude is None else table.min_magnitude
    threshold = on_grid(threshold, step)
    least = threshold + _MAINSHOCK_ABOVE_THRESHOLD if min_mainshock is None else min_mainshock
    if least < threshold + 0.5:
        raise InputError(f"--min-mainshock must be at least 0.5 above the threshold, M {threshold:g}. Raise it.")
    source = SequenceSource(catalog)
    sequences = past_sequences(source, threshold, step, least, cluster)
    if len(sequences) < _FEWEST_SEQUENCES:
        raise InputError(
            f"the catalog has {len(sequences)} mainshocks of M {least:g} or more, and learning needs at least "
            f"{_FEWEST_SEQUENCES}. Lower --min-mainshock, or use the bundled priors."
        )
    is_alone = from_scratch or len(sequences) >= _ENOUGH_ALONE
    start = first_guesses(threshold) if is_alone else read_priors(None).priors
    priors = learn(source, sequences, start, Stream(job.seed), cluster)
    about: dict[str, object] = {"files": [each.name for each in table.path], "last_event": isoformat(catalog.time[-1])}
    if not is_alone:
        about["refined_priors_until"] = [isoformat(read_priors(None).seen_until)]
    write_priors(priors, path, about, overwrite=overwrite)
    aftershocks = sum(int((each.events.time > 0).sum()) for each in sequences)
    how = "alone" if is_alone else "and from the bundled priors, which rest on the world's sequences through 2019"
    return (
        f"Learned from {len(sequences):,} mainshocks of M ≥ {least:g}, with {aftershocks:,} later events of "
        f"M ≥ {threshold:g}, {how}."
    )
