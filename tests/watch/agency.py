"""An FDSN service on loopback whose catalog changes with a simulated clock, and Ridgecrest as it might play it."""

import csv
import multiprocessing
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from ensemble.bundled import DATA

at = datetime.fromisoformat
MINUTE = timedelta(minutes=1)
HOSTILE = "<img src=x onerror=\"document.title='run'\"></script><b>Searles</b> & {{ 7 * 7 }} Valley"
FORESHOCK, MAINSHOCK, PHANTOM = at("2019-07-04T17:33:49"), at("2019-07-06T03:19:53.040"), at("2019-07-05T06:00:07")
OUTAGE = at("2019-07-04T19:00"), at("2019-07-04T22:00")
_MAGNITUDE = "<magnitude><mag><value>{}</value></mag></magnitude>"
BAD_REPLIES = "500", "html", "notice", "blank", "cut", "amnesia", "hang up"


@dataclass(frozen=True)
class Event:
    id: str
    time: datetime
    longitude: float
    latitude: float
    magnitude: float
    depth: float = 10.0
    place: str = ""
    type: str = "earthquake"


class SharedClock:
    """Forked processes see the same time. Waiting beyond `end` interrupts the watcher."""

    def __init__(self, start, end=None):
        self._microseconds, self._end = multiprocessing.RawValue("q"), end
        self.set(start)

    def set(self, moment):
        self._microseconds.value = int(np.datetime64(moment, "us").astype(np.int64))

    def now(self):
        return np.datetime64(self._microseconds.value // 10**6 * 10**6, "us")

    def wait_until(self, moment):
        if moment > np.datetime64(self._end):
            raise KeyboardInterrupt
        self.set(moment + np.timedelta64(999_999, "us"))


@dataclass
class Agency:
    clock: SharedClock
    histories: dict = field(default_factory=dict)
    """For each earthquake, when each version was published. The version None is a deletion."""
    faults: list = field(default_factory=list)
    """From, until, and the kind."""
    unknown_parameters: tuple = ()
    queries: list = field(default_factory=list)
    events_sent: int = 0
    url: str = ""

    def publish(self, event, when=None):
        self.histories[event.id] = [(when or event.time + 2 * MINUTE, event)]

    def revise(self, first_id, when, **changes):
        self.histories[first_id].append((when, replace(self.histories[first_id][-1][1], **changes)))

    def delete(self, first_id, when):
        self.histories[first_id].append((when, None))

    def versions(self, now):
        """The time of each earthquake's last change, its last version, and whether it is deleted."""
        for history in self.histories.values():
            if known := [each for each in history if each[0] <= now]:
                yield known[-1][0], next(event for _, event in known[::-1] if event), known[-1][1] is None

    def standing(self, now, least):
        events = [event for _, event, deleted in self.versions(now) if not deleted and event.type == "earthquake"]
        return sorted((each for each in events if each.magnitude >= least), key=lambda each: each.time)

    def search(self, query, now):
        for updated, event, deleted in self.versions(now):
            limits = [
                (float(query.get(f"min{name}", "-inf")), getattr(event, name), float(query.get(f"max{name}", "inf")))
                for name in ("longitude", "latitude", "magnitude")
                if f"min{name}" in query or f"max{name}" in query
            ]
            limits.append((at(query["starttime"]), event.time, at(query["endtime"])))
            is_wanted = updated > at(query.get("updatedafter", "1900-01-01")) and (
                not deleted or "includedeleted" in query
            )
            if is_wanted and all(low <= value <= high for low, value, high in limits):
                yield replace(event, type="not existing") if deleted else event


def quakeml(events):
    body = "".join(
        f"<event publicID={quoteattr(e.id)}><type>{e.type}</type>"
        f"<description><type>earthquake name</type><text>{escape(e.place)}</text></description>"
        f"<origin><time><value>{e.time.isoformat()}Z</value></time><depth><value>{e.depth * 1000:.0f}</value></depth>"
        f"<latitude><value>{e.latitude}</value></latitude><longitude><value>{e.longitude}</value></longitude>"
        f"</origin>{'' if np.isnan(e.magnitude) else _MAGNITUDE.format(e.magnitude)}</event>"
        for e in events
    )
    return f'<quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters>{body}</eventParameters></quakeml>'


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        agency, query = self.server.agency, dict(parse_qsl(urlsplit(self.path).query))
        now = agency.clock.now().item()
        agency.queries.append(query)
        fault = next((kind for start, end, kind in agency.faults if start <= now < end), None)
        replies = {
            "500": (500, "Internal error"),
            "html": (200, "<!DOCTYPE html><html><body>Down for maintenance</body></html>"),
            "notice": (200, "Service unavailable\n"),
            "blank": (200, ""),
            "amnesia": (204, ""),
        }
        if fault in replies:
            return self.answer(*replies[fault])
        if fault == "hang up":
            return None
        return self.reply(agency, query, now, fault)

    def reply(self, agency, query, now, fault):
        if unknown := set(query) & set(agency.unknown_parameters):
            return self.answer(400, f"Unknown parameter {unknown.pop()} for this format")
        events = list(agency.search(query, now))
        agency.events_sent += len(events)
        return self.answer(200, quakeml(events), cut=fault == "cut") if events else self.answer(204, "")

    def answer(self, status, text, cut=False):
        body = text.encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2 if cut else None])

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(agency, handler=Handler):
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        server.agency, agency.url = agency, f"http://127.0.0.1:{server.server_port}"
        server.handle_error = lambda *arguments: None  # a killed watcher leaves in the middle of a reply
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield agency
        finally:
            server.shutdown()


def ridgecrest(clock):
    """The real events from 2017 on. Their delays, revisions and deletions, and the service's faults, are invented."""
    agency = Agency(clock)
    with open(DATA / "socal-usgs.csv") as file:
        rows = [row for row in csv.DictReader(file) if "2017" < row["time"] < "2019-08"]
    for n, row in enumerate(rows):
        numbers = (float(row[name]) for name in ("longitude", "latitude", "mag"))
        event = Event(row["id"], at(row["time"][:-1]), *numbers, depth=round(float(row["depth"]), 3))
        if event.time == FORESHOCK:
            agency.publish(replace(event, id="at001", magnitude=6.2, latitude=35.75, time=FORESHOCK + MINUTE / 20))
            agency.revise("at001", FORESHOCK + 14 * MINUTE, **vars(event) | {"place": HOSTILE})
        elif event.time == MAINSHOCK:
            agency.publish(replace(event, magnitude=6.9, place="Ridgecrest, CA"))
            agency.revise(event.id, MAINSHOCK + 20 * MINUTE, magnitude=event.magnitude)
        else:
            agency.publish(event, event.time + (40 if n % 7 == 0 else 2) * MINUTE)
            change = {1: {"magnitude": 3.1}, 2: {"id": f"us{n}"}, 3: {"longitude": event.longitude + 0.01}}.get(n % 11)
            if change and n % 7:
                agency.revise(event.id, event.time + 12 * MINUTE, **change)
            if n % 11 == 4:
                agency.delete(event.id, event.time + 50 * MINUTE)
    agency.publish(Event("phantom", PHANTOM, -116.0, 33.0, 6.1, place="Nowhere"))
    agency.delete("phantom", PHANTOM + 25 * MINUTE)
    agency.faults.append((*OUTAGE, "hang up"))
    for n, kind in enumerate(BAD_REPLIES):
        start = at("2019-07-05T12:00") + 60 * n * MINUTE
        agency.faults.append((start, start + 45 * MINUTE, kind))
    return agency
