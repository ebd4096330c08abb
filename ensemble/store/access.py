"""A worker's way into the store of the run that it works for."""

from typing import NamedTuple

from ensemble.store.lock import is_held
from ensemble.store.store import Store


class StoreAccess(NamedTuple):
    location: str
    token: str
    """Of the run's lock."""

    def is_open(self) -> bool:
        """False if this process sees no store there, or another one; and once the run has ended or lost the lock."""
        return is_held(self.location, self.token)

    def open(self) -> Store | None:
        return Store(self.location) if self.is_open() else None
