"""The cluster that reads a finished store, for questions and exports."""

import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike

from ensemble.errors import EnsembleWarning
from ensemble.runtime.cluster import ClientLike, Cluster, open_cluster
from ensemble.store.identity import ROOT
from ensemble.store.place import Place
from ensemble.store.verified import VerifiedFiles


@contextmanager
def readers_of(
    files: VerifiedFiles, client: "ClientLike | None", workers: int | None, profile: str | PathLike[str] | None
) -> Iterator[Cluster]:
    """The cluster that was asked for, if its workers see the store; or else this process."""
    with open_cluster(client, workers=workers, profile=profile, quiet=True, as_needed=True) as cluster:
        place = files.source
        if isinstance(place, Place) and cluster.everywhere(_sees, place.location, _checksum(place)):
            yield cluster
            return
        if cluster.has_workers:
            message = "The workers cannot see this result, so it is read here. Save it in a shared folder or on S3."
            warnings.warn(message, EnsembleWarning, stacklevel=4)
        yield Cluster()


def _checksum(place: Place) -> int:
    return zlib.crc32(place.get(ROOT) or b"")


def _sees(location: str, checksum: int) -> bool:
    try:
        return _checksum(Place(location)) == checksum
    except Exception:  # each file system fails in its own way, and all mean no
        return False
