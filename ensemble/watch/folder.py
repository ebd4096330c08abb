"""A watcher's folder. Each file, and each issue, is made out of sight and then renamed into place."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, ValidationError

from ensemble.errors import InputError
from ensemble.store import lock
from ensemble.store.damage import explained
from ensemble.store.place import Place
from ensemble.watch.events import LocalCatalog
from ensemble.watch.records import ForecastSeries, IssuedCounts, IssueRecord, WatchState

Record = TypeVar("Record", bound=BaseModel)

PAGE = "index.html"
CATALOG, JOB, STORE, REPORT, USGS_JSON = "catalog.csv", "job.toml", "forecast.zarr", "report.html", "forecast.json"
ISSUE, COUNTS = "issue.json", "counts.json"
_SERIES = "series.json"
_PRIVATE = ".watch"


class WatchFolder:
    def __init__(self, path: Path, held: lock.FileLock | lock.Lease) -> None:
        self.path, self._lock = path, held
        self._state, self._catalog = path / _PRIVATE / "state.json", path / _PRIVATE / "catalog.parquet"

    def state(self) -> WatchState | None:
        return _read(WatchState, self._state) if self._state.exists() else None

    def save_state(self, state: WatchState) -> None:
        self.write(self._state, state.model_dump_json(indent=1))

    def catalog(self) -> LocalCatalog:
        """Empty if it is lost, since the source can give it again."""
        with suppress(OSError, pa.ArrowException):
            return LocalCatalog(pq.ParquetFile(self._catalog).read(use_threads=False).combine_chunks())
        return LocalCatalog()

    def save_catalog(self, catalog: LocalCatalog) -> None:
        with self.staged(self._catalog) as partial:
            pq.write_table(catalog.table, partial)

    def all_series(self) -> list[ForecastSeries]:
        found = []
        for file in sorted(self.path.glob(f"*/{_SERIES}")):
            series = _read(ForecastSeries, file)
            series.issues = [_read(IssueRecord, each) for each in sorted(file.parent.glob(f"*/{ISSUE}"))]
            found.append(series)
        return found

    def save_series(self, series: ForecastSeries) -> None:
        self.write(self.path / series.name / _SERIES, series.model_dump_json(indent=1))

    def of_issue(self, series: ForecastSeries, name: str) -> Path:
        return self.path / series.name / name

    def counts(self, series: ForecastSeries, issue: IssueRecord) -> IssuedCounts:
        return _read(IssuedCounts, self.of_issue(series, issue.name) / COUNTS)

    def write(self, path: Path, text: str) -> None:
        with self.staged(path) as partial:
            partial.write_text(text, encoding="utf-8")

    @contextmanager
    def staged(self, path: Path) -> Iterator[Path]:
        """A place for a file or a folder, which becomes `path` only if the block ends well."""
        with self.scratch(path.name) as partial:
            yield partial
            for each in (partial, *partial.rglob("*")):
                _flush(each)
            self._lock.check()
            path.parent.mkdir(exist_ok=True)
            os.replace(partial, path)
            _flush(path.parent)

    @contextmanager
    def scratch(self, name: str) -> Iterator[Path]:
        """As deep as an issue's folder, so that relative paths written there stay right."""
        partial = self.path / _PRIVATE / f"work-{name}"
        _remove(partial)
        try:
            yield partial
        finally:
            _remove(partial)

    def discard(self, path: Path) -> None:
        """All at once, so that half a store is never left."""
        if path.exists():
            with self.scratch("discarded") as bin_:
                os.replace(path, bin_)


@contextmanager
def opened(path: Path) -> Iterator[WatchFolder]:
    """No other watcher can open it meanwhile."""
    private = path / _PRIVATE
    if (path / PAGE).exists() and not private.exists() and not any(path.glob(f"*/{_SERIES}")):
        raise InputError(f"{path / PAGE} is not a watcher's, and would be replaced. Move it, or name another folder.")
    with explained(path, "cannot write there ({}). Name another folder."):
        private.mkdir(parents=True, exist_ok=True)
        try:
            held = lock.acquire(Place(private))
        except InputError as error:
            who = str(error).partition("another run")[2].partition(". Wait")[0]
            raise InputError(f"{path} is in use by another watcher{who}. Stop that, or name another folder.") from None
    try:
        for leftover in private.glob("work-*"):
            _remove(leftover)
        yield WatchFolder(path, held)
    finally:
        held.release()


def _read(kind: type[Record], file: Path) -> Record:
    try:
        return kind.model_validate_json(file.read_bytes())
    except (OSError, ValidationError) as error:
        cause = error.strerror if isinstance(error, OSError) else error.errors()[0]["msg"]
        raise InputError(
            f"{file}: cannot be read ({cause}). Restore it from a backup, or move its folder away."
        ) from None


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _flush(path: Path) -> None:
    """To the disk, so that a power cut leaves no empty file under a final name. Not every system can, for a folder."""
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
