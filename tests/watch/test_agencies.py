"""Services that behave as the sources of the USGS's, SeisComP's and GeoNet's do."""

from contextlib import nullcontext
from dataclasses import replace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from ensemble.catalog.mainshocks import find_mainshock
from ensemble.errors import InputError
from ensemble.io import fdsn
from ensemble.io.read import read_catalog
from ensemble.watch import service
from tests.watch.agency import MINUTE, Agency, Event, Handler, SharedClock, at, quakeml, serving
from tests.watch.test_service import Copy

START = at("2019-07-01")
NOW = START + 60 * 24 * 7 * MINUTE


class Usgs(Handler):
    """usgs/earthquake-event-ws: FDSNEventWebService, QuakemlFeed and CSVFeed."""

    def reply(self, agency, query, now, fault):
        if "includedeleted" in query and query["format"] not in ("csv", "geojson"):
            return self.answer(400, "Cannot use includedeleted parameter unless format is geojson or csv.")
        events = list(agency.search(query, now))
        if query["format"] == "csv":
            rows = (
                f"{e.time.isoformat()}Z,{e.latitude},{e.longitude},{e.depth},{e.magnitude},{e.id},earthquake,"
                f"{'deleted' if e.type == 'not existing' else 'reviewed'}\n"
                for e in events
            )
            return self.answer(200, "time,latitude,longitude,depth,mag,id,type,status\n" + "".join(rows))
        address = "quakeml:earthquake.usgs.gov/fdsnws/event/1/query?eventid={}&format=quakeml"
        return self.answer(200, quakeml(replace(e, id=address.format(e.id)) for e in events))


class SeisComP(Handler):
    """SeisComP/main: fdsnws/event.py, request.py and http.py. A refusal repeats the request."""

    formats = "xml", "text"

    def reply(self, agency, query, now, fault):
        refusals = {
            "invalid param: includedeleted": "includedeleted" in query,
            "filtering based on update time not supported": "updatedafter" in query,
            f"output format '{query['format']}' not available": query["format"] not in self.formats,
        }
        for cause in filter(refusals.get, refusals):
            return self.answer(400, f"Error 400: Bad Request\n\n{cause}\n\nRequest:\n{self.path}\n")
        if not (events := list(agency.search(query, now))):
            return self.answer(204, "")
        if query["format"] == "text":
            rows = (f"{e.id}|{e.time.isoformat()}|{e.latitude}|{e.longitude}|{e.magnitude}\n" for e in events)
            return self.answer(200, "#EventID|Time|Latitude|Longitude|Magnitude\n" + "".join(rows))
        return self.answer(200, quakeml(replace(e, id=f"smi:org.gfz-potsdam.de/geofon/{e.id}") for e in events))


class GeoNet(Handler):
    """GeoNet/fdsn: fdsn_event.go, and its stylesheet for QuakeML. Too large an answer never comes."""

    most_events = 1000

    def reply(self, agency, query, now, fault):
        if "includedeleted" in query:
            return self.answer(400, 'schema: invalid path "includedeleted"')
        events = list(agency.search(query, now))
        if len(events) > self.most_events:
            agency.silences += 1
            return None
        types = dict.fromkeys(("outside of network interest", "duplicate"), "other event")
        events = [replace(e, type=types.get(e.type, e.type)) for e in events]
        return self.answer(200, quakeml(events)) if events else self.answer(204, "")


@pytest.fixture
def week():
    agency = Agency(SharedClock(NOW))
    agency.silences = 0
    for n in range(40):
        agency.publish(Event(f"ci{n}", START + (1 + 240 * n) * MINUTE, -117, 35, 4))
    return agency


def test_a_mainshock_is_found_by_its_id_within_the_address_of_the_usgs(week, tmp_path):
    with serving(week, Usgs):
        fdsn.download(week.url, np.datetime64(START), np.datetime64(NOW)).write(tmp_path / "events.csv")
    assert find_mainshock(read_catalog(tmp_path / "events.csv", extra=["id"]), "ci3", None) == 3


def test_an_old_event_that_the_usgs_deletes_goes_at_the_next_poll(week):
    week.delete("ci3", NOW + MINUTE / 2)
    with serving(week, Usgs):
        copy = Copy(week)
        before = copy.poll(NOW)
        assert copy.poll(NOW + MINUTE) == before[:3] + before[4:]
        assert copy.poll(NOW + 30 * MINUTE) == before[:3] + before[4:]


@pytest.mark.parametrize(("formats", "prefix"), [(("xml", "text"), "smi:"), (("text",), "ci")])
def test_a_refusal_of_seiscomp_leaves_the_ids_of_one_kind(week, monkeypatch, formats, prefix):
    monkeypatch.setattr(SeisComP, "formats", formats)
    week.publish(Event("ci40", NOW + MINUTE, -117, 35, 4))
    with serving(week, SeisComP):
        copy = Copy(week)
        *_, held = (copy.poll(NOW + minutes * MINUTE) for minutes in (0, 2, 4))
    assert [each[0].startswith(prefix) for each in held] == [True] * 41


def test_geonets_other_events_are_earthquakes_unless_they_are_duplicates(week):
    week.revise("ci3", NOW, type="outside of network interest")
    week.publish(Event("twin", START + MINUTE * 1.02, -117.1, 35, 4.1, type="duplicate"))
    with serving(week, GeoNet):
        assert [each[0] for each in Copy(week).poll(NOW)] == [f"ci{n}" for n in range(40)]


def test_geonets_week_is_listed_again_in_parts_that_come_in_time(week, monkeypatch):
    monkeypatch.setattr(service, "_EVENTS_AT_ONCE", 10)
    week.delete("ci3", NOW + MINUTE)
    with serving(week, GeoNet):
        copy = Copy(week)
        copy.poll(NOW)
        monkeypatch.setattr(GeoNet, "most_events", 12)
        assert copy.poll(NOW + 61 * MINUTE) == copy.truth(NOW + 61 * MINUTE)
    assert not week.silences


@pytest.mark.parametrize("most_events", [12, -1])
def test_a_window_that_is_too_slow_is_halved_but_not_for_ever(week, monkeypatch, most_events):
    def urlopen(request, timeout, usual=fdsn.urllib.request.urlopen):
        """Gives up as soon as the service falls silent."""
        if len(list(week.search(dict(parse_qsl(urlsplit(request.full_url).query)), NOW))) > most_events:
            week.silences += 1
            raise TimeoutError
        return usual(request, timeout=timeout)

    monkeypatch.setattr(fdsn.urllib.request, "urlopen", urlopen)
    with serving(week, GeoNet), pytest.raises(InputError, match="was silent") if most_events < 0 else nullcontext():
        assert len(fdsn.download(week.url, np.datetime64(START), np.datetime64(NOW))) == 40
    assert 3 <= week.silences <= 5
