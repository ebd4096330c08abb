"""A watcher's site, which is safe to publish whole, and its state, which lies elsewhere.

Each file, and each issue, is made under a hidden name and then renamed into place.
"""

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import filelock
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import tomlkit
from pydantic import BaseModel, ValidationError

from ensemble.catalog.catalog import COLUMNS, Catalog
from ensemble.errors import InputError
from ensemble.settings import change_paths
from ensemble.store import lock
from ensemble.store.damage import explained
from ensemble.store.place import Place
from ensemble.watch.events import LocalCatalog
from ensemble.watch.records import ForecastSeries, IssuedCounts, IssueRecord, SiteRecord, WatchState
from ensemble.watch.state_folder import state_folder

Record = TypeVar("Record", bound=BaseModel)

PAGE, FEED, SERIES, STATUS = "index.html", "feed.xml", "series.json", "status.js"
CATALOG, JOB, STORE, REPORT, USGS_JSON = "catalog.csv", "job.toml", "forecast.zarr", "report.html", "forecast.json"
ISSUE, COUNTS, TABLE = "issue.json", "counts.json", "forecast.csv"
OLD_STATE = ".watch"
NO_BASELINE = "reasenberg-jones made no forecast to compare with."
_SITE, _STATE, _LOCAL_CATALOG = "site.json", "state.json", "catalog.parquet"
_PARTIAL = ".watch-part-"


class WatchFolder:
    def __init__(self, path: Path, private: Path, held: lock.FileLock | lock.Lease) -> None:
        self.path, self.private, self._lock = path, private, held

    def site(self) -> SiteRecord | None:
        return read_record(SiteRecord, self.path / _SITE) if (self.path / _SITE).exists() else None

    def save_site(self, site: SiteRecord) -> None:
        self.write(self.path / _SITE, site.model_dump_json())

    def state(self) -> WatchState | None:
        return read_record(WatchState, self.private / _STATE) if (self.private / _STATE).exists() else None

    def save_state(self, state: WatchState) -> None:
        with self.staged_state(_STATE) as partial:
            partial.write_text(state.model_dump_json(indent=1), encoding="utf-8")

    def catalog(self) -> LocalCatalog:
        """Empty if it is lost, since the source can give it again."""
        with suppress(OSError, pa.ArrowException):
            return LocalCatalog(pq.ParquetFile(self.private / _LOCAL_CATALOG).read(use_threads=False).combine_chunks())
        return LocalCatalog()

    def save_catalog(self, catalog: LocalCatalog) -> None:
        with self.staged_state(_LOCAL_CATALOG) as partial:
            pq.write_table(catalog.table, partial)

    def all_series(self) -> list[ForecastSeries]:
        found = []
        for file in sorted(self.path.glob(f"*/{SERIES}")):
            series = read_record(ForecastSeries, file)
            series.issues = [read_record(IssueRecord, each) for each in sorted(file.parent.glob(f"*/{ISSUE}"))]
            found.append(series)
        return found

    def save_series(self, series: ForecastSeries) -> None:
        self.write(self.path / series.name / SERIES, series.model_dump_json(indent=1))

    def of_issue(self, series: ForecastSeries, name: str) -> Path:
        return self.path / series.name / name

    def counts(self, series: ForecastSeries, issue: IssueRecord) -> IssuedCounts:
        return read_record(IssuedCounts, self.of_issue(series, issue.name) / COUNTS)

    def archived_events(self, series: ForecastSeries, issue: IssueRecord) -> Catalog:
        """Exactly as they were written, without the reader's corrections."""
        file = self.of_issue(series, issue.name) / CATALOG
        types = dict.fromkeys(COLUMNS, pa.float64()) | {"time": pa.timestamp("us", "UTC")}
        try:
            options = pyarrow.csv.ConvertOptions(column_types=types, include_columns=COLUMNS)
            table = pyarrow.csv.read_csv(file, pyarrow.csv.ReadOptions(use_threads=False), convert_options=options)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{file}: cannot be read ({error}).") from None
        time, longitude, latitude, depth, magnitude = (table[name].to_numpy() for name in COLUMNS)
        return Catalog(time, longitude, latitude, depth, magnitude)

    def write(self, path: Path, text: str) -> None:
        with self._staged(path, self.path) as partial:
            partial.write_text(text, encoding="utf-8")

    @contextmanager
    def new_issue(self, path: Path) -> Iterator[Path]:
        """A private folder to work in, which is published as `path` only if the block ends well."""
        with _scratch(self.private, "issue") as work:
            work.mkdir()
            yield work
            if (work / JOB).exists():
                (work / JOB).write_text(self.public_job(work, path), encoding="utf-8")
            # A copy, since the site may be on another file system, or give its files a group of its own.
            with self._staged(path, self.path) as partial:
                _copy_folder(work, partial)

    def public_job(self, folder: Path, issue: Path) -> str:
        """The job in `folder`, with only the names of the user's files. A copy with their paths joins the state."""

        def located(path: str) -> str:
            return os.path.abspath((issue if path == CATALOG else folder) / path)

        job = (folder / JOB).read_text(encoding="utf-8")
        public = _with_paths(job, os.path.basename)
        if public != _with_paths(job, str):
            with self.staged_state(f"{issue.parent.name}-{issue.name}.toml", "jobs") as partial:
                partial.write_text(_with_paths(job, located), encoding="utf-8")
        return public

    def staged_state(self, name: str, folder: str = "") -> AbstractContextManager[Path]:
        return self._staged(self.private / folder / name, self.private)

    def discard(self, path: Path) -> None:
        """All at once, so that half a store is never left."""
        if path.exists():
            with _scratch(self.path, "discarded") as bin_:
                os.replace(path, bin_)

    @contextmanager
    def _staged(self, path: Path, root: Path) -> Iterator[Path]:
        """A place in `root` for a file or a folder, which becomes `path` only if the block ends well."""
        with _scratch(root, path.name) as partial:
            yield partial
            for each in (partial, *partial.rglob("*")):
                _flush(each)
            self._lock.check()
            path.parent.mkdir(exist_ok=True)
            os.replace(partial, path)
            _flush(path.parent)


@contextmanager
def opened(path: Path, home: Path) -> Iterator[WatchFolder]:
    """No other watcher can open it meanwhile. `home` is the folder of WATCH.toml."""
    is_a_site = (path / _SITE).exists() or (path / OLD_STATE).exists() or any(path.glob(f"*/{SERIES}"))
    if not is_a_site and (path / PAGE).exists():
        raise InputError(f"{path / PAGE} is not a watcher's, and would be replaced. Move it, or name another folder.")
    if not is_a_site and home.is_relative_to(path.resolve()):
        raise InputError(f"{path} holds the watch's own file, which would be published with it. Name another folder.")
    private = state_folder(home, path)
    with ExitStack() as stack:
        with explained(private, "cannot keep the watcher's state there ({}). Let it write beside its WATCH.toml."):
            private.mkdir(mode=0o700, parents=True, exist_ok=True)
            held = stack.enter_context(exclusive(private, path))
        with explained(path, "cannot write there ({}). Name another folder."):
            path.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_without_other_watches(path))
        if not is_a_site:  # the state is that of a site that has been removed
            for name in _STATE, _LOCAL_CATALOG:
                (private / name).unlink(missing_ok=True)
        for leftover in [*private.glob(f"{_PARTIAL}*"), *path.glob(f"{_PARTIAL}*")]:
            _remove(leftover)
        yield WatchFolder(path, private, held)


@contextmanager
def exclusive(state: Path, site: Path) -> Iterator[lock.FileLock | lock.Lease]:
    try:
        held = lock.acquire(Place(state))
    except lock.BusyError as error:
        raise _in_use(site, error.holder) from None
    try:
        yield held
    finally:
        held.release()


@contextmanager
def _without_other_watches(site: Path) -> Iterator[None]:
    """A WATCH.toml elsewhere has another state and its lock. So the site's folder is locked too, if it can be."""
    with ExitStack() as stack:
        with suppress(OSError):
            descriptor = os.open(site, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            if not filelock.lock_descriptor(descriptor, blocking=False):
                raise _in_use(site, "")
        yield


def _in_use(site: Path, who: str) -> InputError:
    return InputError(f"{site} is in use by another watcher{who}. Stop that, or name another folder.")


@contextmanager
def _scratch(root: Path, name: str) -> Iterator[Path]:
    partial = root / f"{_PARTIAL}{name}"
    _remove(partial)
    try:
        yield partial
    finally:
        _remove(partial)


def _with_paths(job: str, changed: Callable[[str], str]) -> str:
    """The text of a job with each path changed, and with its comments."""
    document = tomlkit.parse(job)
    change_paths(document, changed)
    return tomlkit.dumps(document)


def _copy_folder(source: Path, target: Path) -> None:
    """Without its modes and labels, which `shutil.copytree` would put in place of those that the site gives."""
    target.mkdir()
    for each in source.iterdir():
        if each.is_dir():
            _copy_folder(each, target / each.name)
        else:
            shutil.copyfile(each, target / each.name)


def read_record(kind: type[Record], file: Path) -> Record:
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
