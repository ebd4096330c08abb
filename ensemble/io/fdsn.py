"""Download a catalog from an FDSN event service."""

import http.client
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from itertools import chain

import numpy as np
import tenacity

from ensemble._version import __version__
from ensemble.catalog.catalog import Catalog
from ensemble.errors import InputError
from ensemble.io.downloads import Download, Page
from ensemble.io.formats.quakeml import is_xml
from ensemble.io.raw import RawTable
from ensemble.io.read import to_table
from ensemble.io.source import MAX_BYTES

SERVICES = {
    "emsc": "https://www.seismicportal.eu",
    "geofon": "https://geofon.gfz.de",
    "geonet": "https://service.geonet.org.nz",
    "ingv": "https://webservices.ingv.it",
    "isc": "https://www.isc.ac.uk",
    "knmi": "https://rdsa.knmi.nl",
    "ncedc": "https://service.ncedc.org",
    "noa": "https://eida.gein.noa.gr",
    "scedc": "https://service.scedc.caltech.edu",
    "sed": "https://eida.ethz.ch",
    "usgs": "https://earthquake.usgs.gov",
}
ATTEMPTS = 6
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS, TIMEOUT_SECONDS = 1.0, 120.0, 300.0

_POLL_ATTEMPTS, POLL_SECONDS = 2, 60.0
_MOST_SILENCES = 5
"""In a row, each for half the window of the one before."""
_TICK = np.timedelta64(1, "ms")
_BLOCK_BYTES = 2**20
_MAGNITUDE_MARGIN = 0.01
"""Asked for below the threshold, since some services leave out the events that lie exactly on it."""
_HAIR_DEGREES = 1e-9
_TEXT_HEADER = re.compile(rb"\s*#? *EventID *\|.*\n?", re.I)
_TOO_MANY = re.compile(r"exceeds? .{0,30}(limit|maximum)|too (many|much|large|big)", re.I)


class _TooManyRows(Exception):
    pass


class ServiceRefused(InputError):
    """Asking again would not help."""


class _BadRequest(ServiceRefused):
    """HTTP 400, by which a service refuses a parameter or its value."""


class _TooSlow(InputError):
    """The service took the request, and then was silent for too long."""


class _Unavailable(Exception):
    """Asking again may help, after the seconds that the service names."""

    def __init__(self, cause: str, seconds: float = 0) -> None:
        super().__init__(cause)
        self.seconds = seconds


def query_url(service: str) -> str:
    """The query address of a service given by name, by host, or by any longer part of that address."""
    try:
        parts = urllib.parse.urlsplit(SERVICES.get(service.lower(), service))
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or re.search(r"[^!-~]", service):
        raise InputError(f"Unknown service {service!r}. Give an http(s) URL or one of {', '.join(SERVICES)}.")
    path = parts.path.rstrip("/")
    if not path.endswith("/query"):
        path = re.sub(r"/fdsnws(/event(/1)?)?$", "", path) + "/fdsnws/event/1/query"
    return urllib.parse.urlunsplit(parts._replace(path=path, fragment=""))


def download(
    service: str,
    start: np.datetime64,
    end: np.datetime64,
    *,
    region: Sequence[float] | None = None,
    min_magnitude: float | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Download:
    """Every event in [start, end), with its `type` and `id`. `region` is west, east, south, north."""
    if not start < end:
        raise InputError(f"The start, {start}, is not before the end, {end}. Correct one of them.")
    client = ServiceClient(query_url(service), progress)
    events = client.search(start, end, region, min_magnitude).within("time", start, end)
    if min_magnitude is None:
        return events
    return events.outside("magnitude", min_magnitude - _MAGNITUDE_MARGIN - 1e-6, min_magnitude - 1e-6)


def fetch_event(service: str, identifier: str, progress: Callable[[str], None] = lambda message: None) -> Catalog:
    """The one event that the service knows by this id."""
    client = ServiceClient(query_url(service), progress)
    try:
        page = client.ask({"eventid": identifier})
    except ServiceRefused as refusal:
        raise InputError(f"the service does not give the event {identifier!r}: {refusal}") from None
    if len(events := Download.of([page])) != 1:
        raise InputError(f"{client.url}: has no event {identifier!r}, or has deleted it. Check the id.")
    return events.catalog()


def _boxes(region: Sequence[float] | None) -> list[dict[str, float]]:
    """A region cut at the dateline and at Greenwich, since services count longitudes from either."""
    if region is None:
        return [{}]
    west, east, south, north = region
    if not (-90 <= south < north <= 90 and -360 <= west <= 360 and -360 <= east <= 360 and west != east):
        raise InputError(f"The region {list(region)} is impossible. Give west, east, south, north in degrees.")
    latitudes = {"minlatitude": south, "maxlatitude": north}
    west_edge = round((west + 180) % 360 - 180, 9)
    east_edge = round(180 - (180 - east) % 360, 9)
    if east - west >= 360 or (west_edge, east_edge) == (-180, 180):
        return [latitudes]
    spans = []
    for low, high in [(west_edge, east_edge)] if west_edge < east_edge else [(west_edge, 180), (-180, east_edge)]:
        # To a service that counts from 0 to 360, an eastern edge of 0 lies west of everything.
        spans += [(low, -_HAIR_DEGREES), (0, max(high, _HAIR_DEGREES))] if low < 0 <= high else [(low, high)]
    return [{"minlongitude": low, "maxlongitude": high} | latitudes for low, high in spans]


class ServiceClient:
    def __init__(
        self, url: str, progress: Callable[[str], None], *, strict: bool = False, patient: bool = True
    ) -> None:
        """A `strict` one takes nothing but a catalog or HTTP 204 for an answer. One that polls is not `patient`."""
        self.strict, self.patient = strict, patient
        self.url, _, query = url.partition("?")
        # QuakeML is the one format that every service has, and the one that always tells quarry blasts.
        self.fixed = {"format": "xml"} | dict(urllib.parse.parse_qsl(query))
        self.progress = progress
        self._has_answered = False

    def search(
        self,
        start: np.datetime64,
        end: np.datetime64,
        region: Sequence[float] | None,
        min_magnitude: float | None,
        **further: str,
    ) -> Download:
        """It may reach a little beyond the limits. `further` are parameters of the query, such as `updatedafter`."""
        least = {} if min_magnitude is None else {"minmagnitude": min_magnitude - _MAGNITUDE_MARGIN}
        queries = [_written(box | least) | further for box in _boxes(region)]
        return Download.of([page for query in queries for page in self.pages(start, end, query)])

    def pages(self, start: np.datetime64, end: np.datetime64, query: dict[str, str]) -> list[Page]:
        """Halve a window that is too large or too slow; look past both ends of an answer that may be cut."""
        windows, pages, fullest, silences = [(start, end)], [], 1, 0
        while windows:
            first, last = windows.pop()
            try:
                page = self.ask(query | {"starttime": _stamp(first), "endtime": _stamp(last)})
            except (_TooManyRows, _TooSlow) as error:
                # GeoNet gathers a whole answer, with every pick, before it sends the first byte.
                silences += isinstance(error, _TooSlow)
                if isinstance(error, _TooSlow) and (silences == _MOST_SILENCES or last - first < 2 * _TICK):
                    raise
                if last - first < 2 * _TICK:
                    raise InputError(
                        f"{self.url}: has too many events even at {first} alone ({error}). Narrow the region."
                    ) from None
                middle = first + (last - first) // 2
                windows += [(middle, last), (first, middle)]
                continue
            pages.append(page)
            silences = 0
            self.progress(f"{first.astype('datetime64[s]')} to {last.astype('datetime64[s]')}: {page.rows:,} events")
            # Some services stop at their cap without saying so. An answer shorter than another is whole.
            if page.rows >= fullest and (span := page.span()):
                fullest = page.rows
                oldest, newest = span
                if oldest < first - 1000 * _TICK or newest > last + 1000 * _TICK:
                    continue  # It ignores the window, so asking again would bring the same.
                beyond = _TICK if newest - oldest < _TICK else np.timedelta64(0, "ms")
                around = [(newest + beyond, last), (first, oldest - beyond)]
                windows += [(a, b) for a, b in around if a <= b and b - a < last - first]
        return pages

    def ask(self, query: dict[str, str]) -> Page:
        """The first answer settles the format, since the ids of QuakeML are not those of the text format."""
        try:
            page = self._get(self.fixed | query)
        except _BadRequest as refusal:
            if self._has_answered or (self.fixed | query)["format"] != "xml":
                raise
            try:
                page = self._get(self.fixed | query | {"format": "text"})
            except _BadRequest:
                raise refusal from None
            except _TooManyRows:
                self.fixed["format"] = "text"
                raise
            self.fixed["format"] = "text"
        self._has_answered = True
        return page

    def _get(self, query: Mapping[str, str]) -> Page:
        """The Retry of urllib3 would not do: it ends with the headers, and an answer breaks off in its body."""
        most, backoff = ATTEMPTS if self.patient else _POLL_ATTEMPTS, tenacity.wait_exponential(FIRST_WAIT_SECONDS)
        attempts = tenacity.Retrying(
            time.sleep,
            retry=tenacity.retry_if_exception_type(_Unavailable),
            wait=lambda state: max(backoff(state), _failure(state).seconds),
            stop=lambda state: state.attempt_number == most or state.upcoming_sleep > LONGEST_WAIT_SECONDS,
            before_sleep=lambda state: self.progress(f"{_failure(state)}; trying again in {state.upcoming_sleep:g} s"),
        )
        try:
            return attempts(self._get_once, query)
        except tenacity.RetryError as error:
            last = error.last_attempt
            cause = f"gave no catalog in {last.attempt_number} attempts ({last.exception()})"
            raise InputError(f"{self.url}: {cause}. Try again later.") from None

    def _get_once(self, query: Mapping[str, str]) -> Page:
        address = f"{self.url}?{urllib.parse.urlencode(query, safe=':')}"
        request = urllib.request.Request(address, headers={"User-Agent": f"quake-ensemble/{__version__}"})
        timeout = TIMEOUT_SECONDS if self.patient else POLL_SECONDS
        try:
            with urllib.request.urlopen(request, timeout=timeout) as response:
                return Page.of(self._tables(response, query["format"]))
        except urllib.error.HTTPError as error:
            with error:
                said = " ".join(error.read(2000).decode(errors="replace").split())[:300]
            cause = f"HTTP {error.code} {said!r}"
            if error.code == 413 or (error.code == 400 and _TOO_MANY.search(said)):
                raise _TooManyRows(cause) from None
            if error.code == 404 and query.get("nodata") == "404":
                return Page.of([])
            if error.code == 429 or error.code >= 500:
                raise _Unavailable(cause, _retry_after(error.headers.get("Retry-After", ""))) from None
            refusal = _BadRequest if error.code == 400 else ServiceRefused
            raise refusal(f"{self.url}: answered {cause}. Check the address and the options.") from None
        except TimeoutError:
            raise _TooSlow(f"{self.url}: was silent for {timeout:g} s. Try again later.") from None
        except (OSError, http.client.HTTPException) as error:
            raise _Unavailable(str(getattr(error, "reason", error))) from None

    def _tables(self, response: http.client.HTTPResponse, format: str) -> Iterator[RawTable]:
        """An answer as it arrives. QuakeML is read event by event, and the text format block by block."""
        blocks = _blocks(response)
        head = next(blocks, b"")
        start, header = head[:200].decode("utf-8-sig", "replace").strip(), _TEXT_HEADER.match(head)
        # A blank page or a notice of maintenance would otherwise pass for a search that found nothing.
        is_catalog = is_xml(start) or header or (start and format not in ("xml", "text"))
        if self.strict and not is_catalog and response.status != http.HTTPStatus.NO_CONTENT:
            raise InputError(f"{self.url}: answered {start[:60]!r}, which is no catalog. Try again later.")
        if header:
            yield to_table(iter([head]), self.url)
            for part, block in enumerate(blocks, 2):
                yield to_table(iter([header[0] + block]), f"{self.url}, part {part}")
        elif start:
            yield to_table(chain([head], blocks), self.url)


def _failure(state: tenacity.RetryCallState) -> _Unavailable:
    error = state.outcome and state.outcome.exception()
    assert isinstance(error, _Unavailable)
    return error


def _blocks(response: http.client.HTTPResponse) -> Iterator[bytes]:
    """Each ends with a line, unless that is too long for a table."""
    total = 0
    while block := response.read(_BLOCK_BYTES) + response.readline(_BLOCK_BYTES):
        total += len(block)
        if total > MAX_BYTES:
            raise _TooManyRows(f"an answer of more than {MAX_BYTES:,} bytes")
        # Before the block is read, or its broken end would be blamed on the service's format.
        if response.length and not response.peek(1):
            break
        yield block
    if response.length:
        raise http.client.IncompleteRead(b"", response.length)


def _written(limits: Mapping[str, float]) -> dict[str, str]:
    return {name: np.format_float_positional(float(value), 9, trim="0") for name, value in limits.items()}


def _stamp(moment: np.datetime64) -> str:
    return str(np.datetime_as_string(moment, "us")).removesuffix(".000000")


def _retry_after(header: str) -> float:
    try:
        return (
            int(header) if header.isdecimal() else (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
        )
    except (TypeError, ValueError):
        return 0
