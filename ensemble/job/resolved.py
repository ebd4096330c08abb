"""A job with nothing left to choose, and what a store records of it."""

import hashlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray as xr

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.observations import Observations, isoformat
from ensemble.errors import InputError
from ensemble.job.tables import Job
from ensemble.job.writing import recorded
from ensemble.settings import Choice
from ensemble.shaking.known_events import surroundings_group
from ensemble.store.identity import RootAttrs
from ensemble.store.migrations import checksum_of_fit
from ensemble.store.place import Place


@dataclass(frozen=True, eq=False)
class Resolved:
    job: Job
    catalog: Catalog
    """As it was read."""
    observations: Observations
    later: Observations
    """The observations, continued as far as the job tests the model."""
    asked: Job
    """Before anything was chosen."""
    choices: tuple[Choice, ...]
    failures: tuple[str, ...]
    """Why richer models could not be fitted."""

    @property
    def warnings(self) -> list[str]:
        """Of the time that the job's tests asked for, and that is not scored."""
        shortened = [each.reason for each in self.choices if each.key in ("score.end", "backtest.end")]
        gaps = self.later.gaps if self.asked.catalog.gaps is None else ()
        unscored = [
            f"The catalog has no event from {isoformat(gap.start)} to {isoformat(gap.end)}, which is too long to "
            "be chance. That time is not scored. If it was truly quiet, set catalog.gaps = []."
            for gap in gaps
            if gap.start >= self.observations.issue_time
        ]
        return shortened + unscored[:3]

    @cached_property
    def surroundings(self) -> xr.Dataset | None:
        return surroundings_group(self.catalog, self.observations, self.job.catalog.history_start)

    def attrs(self) -> RootAttrs:
        """For the root of the store."""
        skipped = {reason: len(rows) for reason, rows in self.catalog.skipped.items()}
        return {
            "job": self.job.recorded(),
            "choices": recorded(self.choices),
            "failed_fits": list(self.failures),
            "catalog_checksum": self.later.checksum(),
            "stage_checksums": dict(self._stage_checksums()),
            "source_checksums": dict(self._sources()),
            "surroundings_checksum": _checksum_of_group(self.surroundings),
            "events_read": len(self.catalog),
            "rows_skipped": skipped,
            "events_left_out": dict(self.observations.left_out),
        }

    def _stage_checksums(self) -> Iterator[tuple[str, str]]:
        """Of the events that each stage reads."""
        yield "fit", self.observations.checksum()
        for stage, test in self.job.tests.items():
            yield stage, self.later.until(test.end).checksum() + (self._open_choices() if stage == "backtest" else "")

    def _open_choices(self) -> str:
        """What each sequence of a backtest chooses for itself, although the stored job has a value for it."""
        if not (self.job.backtest and self.job.backtest.mainshocks and self.job.model.is_of_one_sequence):
            return ""
        open_keys = [key for table in (self.asked.catalog, self.asked.model) for key, value in table if value is None]
        return "".join(f" {key}" for key in open_keys if key in ("min_magnitude", "magnitude_step", "regime"))

    def _sources(self) -> Iterator[tuple[str, str]]:
        """The job holds only the names of the stores that it starts from. These say what was in them."""
        for key, path in paths_in(self.job.model_dump(include={"model", "fit"})):
            if key.endswith((".store", ".start_from")):
                with suppress(InputError):  # whoever reads it says what is wrong
                    yield key, checksum_of_fit(Place(path))


def _checksum_of_group(group: xr.Dataset | None) -> str:
    columns = [] if group is None else [np.nan_to_num(each.values) for each in group.variables.values()]
    return hashlib.sha256(b"".join(each.tobytes() for each in columns)).hexdigest()


def paths_in(table: object, key: str = "") -> Iterator[tuple[str, Path]]:
    """The files that a dumped table names, by dotted key."""
    if isinstance(table, Path):
        yield key, table
    for name, value in table.items() if isinstance(table, dict) else ():
        yield from paths_in(value, f"{key}.{name}" if key else name)
