"""Download a catalog from an FDSN event service."""

import http.client
import re
import time
import urllib.error
import urllib.parse
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

import numpy as np

from ensemble._version import __version__
from ensemble.catalog.catalog import Catalog
from ensemble.catalog.events import read_events
from ensemble.catalog.merge import concatenate
from ensemble.catalog.options import ReadOptions
from ensemble.catalog.read import to_table
from ensemble.catalog.source import MAX_BYTES
from ensemble.errors import InputError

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

_TICK = np.timedelta64(1, "ms")
_TOO_MANY = re.compile(r"exceeds? .{0,30}(limit|maximum)|too (many|much|large|big)", re.I)


class _TooManyRows(Exception):
    pass


class _Refused(InputError):
    pass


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


def fetch_catalog(
    service: str,
    start: np.datetime64,
    end: np.datetime64,
    *,
    region: Sequence[float] | None = None,
    min_magnitude: float | None = None,
    progress: Callable[[str], None] = lambda message: None,
) -> Catalog:
    """Every event in [start, end), with its `type` and `id`. `region` is west, east, south, north."""
    if not start < end:
        raise InputError(f"The start, {start}, is not before the end, {end}. Correct one of them.")
    client = _Client(query_url(service), progress)
    limits = {} if min_magnitude is None else {"minmagnitude": min_magnitude}
    pages = [page for box in _boxes(region) for page in client.pages(start, end, box | limits)]
    catalog = concatenate(pages)
    # Windows share their edges, so some events came twice.
    ids = catalog.extra["id"].astype(str)
    values = zip(catalog.time.tolist(), catalog.latitude, catalog.longitude, catalog.magnitude, strict=True)
    first = np.unique([id or str(row) for id, row in zip(ids, values, strict=True)], return_index=True)[1]
    catalog = catalog.take(np.sort(first))
    return catalog.take((catalog.time >= start) & (catalog.time < end))


def _boxes(region: Sequence[float] | None) -> list[dict[str, float]]:
    """A region across the dateline as two boxes, since services disagree on how to ask for it as one."""
    if region is None:
        return [{}]
    west, east, south, north = region
    if not (-90 <= south < north <= 90 and -360 <= west <= 360 and -360 <= east <= 360 and west != east):
        raise InputError(f"The region {list(region)} is impossible. Give west, east, south, north in degrees.")
    spans = [(-180.0, 180.0)]
    if east - west < 360:
        west, east = round((west + 180) % 360 - 180, 9), round(180 - (180 - east) % 360, 9)
        spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
    return [{"minlongitude": a, "maxlongitude": b, "minlatitude": south, "maxlatitude": north} for a, b in spans]


class _Client:
    def __init__(self, url: str, progress: Callable[[str], None]) -> None:
        self.url, _, query = url.partition("?")
        # QuakeML is the one format that every service has, and the one that always tells quarry blasts.
        self.fixed = {"format": "xml"} | dict(urllib.parse.parse_qsl(query))
        self.progress = progress

    def pages(self, start: np.datetime64, end: np.datetime64, limits: Mapping[str, float]) -> list[Catalog]:
        """Halve a window that is refused as too large; look past both ends of an answer that may be cut."""
        windows, pages, fullest = [(start, end)], [], 1
        while windows:
            first, last = windows.pop()
            try:
                page, rows = self._page(first, last, limits)
            except _TooManyRows as error:
                if last - first < 2 * _TICK:
                    raise InputError(
                        f"{self.url}: has too many events even at {first} alone ({error}). Narrow the region."
                    ) from None
                middle = first + (last - first) // 2
                windows += [(middle, last), (first, middle)]
                continue
            pages.append(page)
            self.progress(f"{first.astype('datetime64[s]')} to {last.astype('datetime64[s]')}: {rows:,} events")
            # Some services stop at their cap without saying so. An answer shorter than another is whole.
            if rows >= fullest and len(page):
                fullest, oldest, newest = rows, page.time.min(), page.time.max()
                if oldest < first - 1000 * _TICK or newest > last + 1000 * _TICK:
                    continue  # It ignores the window, so asking again would bring the same.
                beyond = _TICK if newest - oldest < _TICK else 0 * _TICK
                around = [(newest + beyond, last), (first, oldest - beyond)]
                windows += [(a, b) for a, b in around if a <= b and b - a < last - first]
        return pages

    def _page(self, first: np.datetime64, last: np.datetime64, limits: Mapping[str, float]) -> tuple[Catalog, int]:
        window = {"starttime": _stamp(first), "endtime": _stamp(last)}
        try:
            body = self._get({**self.fixed, **limits, **window})
        except _Refused as refusal:
            if self.fixed["format"] != "xml" or "format" not in str(refusal).lower():
                raise
            self.fixed["format"] = "text"
            body = self._get({**self.fixed, **limits, **window})
        table = to_table(iter([body]), self.url) if body.strip() else None
        if table is None or not len(table):
            none, text = np.empty(0), np.empty(0, str)
            extra = {"type": text, "id": text}
            return Catalog(np.empty(0, "datetime64[us]"), none, none, none, none, extra=extra), 0
        events = read_events(table, ReadOptions(keep_non_earthquakes=True))
        extra = {role: np.array(events.text(role).to_pylist(), str) for role in ("type", "id")}
        return replace(events.catalog, extra=extra), len(table)

    def _get(self, query: Mapping[str, object]) -> bytes:
        address = f"{self.url}?{urllib.parse.urlencode(query, safe=':')}"
        request = urllib.request.Request(address, headers={"User-Agent": f"quake-ensemble/{__version__}"})
        for attempt in range(1, ATTEMPTS + 1):
            wait = FIRST_WAIT_SECONDS * 2 ** (attempt - 1)
            try:
                with urllib.request.urlopen(request, timeout=TIMEOUT_SECONDS) as response:
                    return _whole_body(response)
            except urllib.error.HTTPError as error:
                with error:
                    said = " ".join(error.read(2000).decode(errors="replace").split())[:300]
                cause = f"HTTP {error.code} {said!r}"
                if error.code == 413 or (error.code == 400 and _TOO_MANY.search(said)):
                    raise _TooManyRows(cause) from None
                if error.code == 404 and self.fixed.get("nodata") == "404":
                    return b""
                if error.code != 429 and error.code < 500:
                    raise _Refused(f"{self.url}: answered {cause}. Check the address and the options.") from None
                wait = max(wait, _retry_after(error.headers.get("Retry-After", "")))
            except (OSError, http.client.HTTPException) as error:
                cause = str(getattr(error, "reason", error))
            if attempt == ATTEMPTS or wait > LONGEST_WAIT_SECONDS:
                break
            self.progress(f"{cause}; trying again in {wait:g} s")
            time.sleep(wait)
        raise InputError(f"{self.url}: gave no catalog in {attempt} attempts ({cause}). Try again later.")


def _whole_body(response: http.client.HTTPResponse) -> bytes:
    body = bytearray()
    while block := response.read(2**20):
        body += block
        if len(body) > MAX_BYTES:
            raise _TooManyRows(f"an answer of more than {MAX_BYTES:,} bytes")
    if response.length:
        raise http.client.IncompleteRead(b"", response.length)
    return bytes(body)


def _stamp(moment: np.datetime64) -> str:
    return str(np.datetime_as_string(moment, "us")).removesuffix(".000000")


def _retry_after(header: str) -> float:
    try:
        return (
            int(header) if header.isdecimal() else (parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds()
        )
    except (TypeError, ValueError):
        return 0
