"""`ensemble fetch` against a loopback server written from the fdsnws-event specification."""

import csv
import threading
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

import ensemble
from ensemble.bundled import DATA
from ensemble.cli.fetch import fetch
from ensemble.errors import InputError
from ensemble.io import fdsn

# Pairs of events at one instant, on both sides of the dateline.
EVENTS = [
    SimpleNamespace(
        id=f"e{n}",
        time=datetime(2020, 1, 1) + timedelta(hours=7 * (n // 2), microseconds=n // 2),
        latitude=n - 30,
        longitude=(179, -179, 0)[n % 3],
        magnitude=3 + n % 4,
    )
    for n in range(60)
]


def quakeml(events):
    body = "".join(
        f'<event publicID="{e.id}"><type>earthquake</type>'
        f"<origin><time><value>{e.time.isoformat()}Z</value></time>"
        f"<latitude><value>{e.latitude}</value></latitude><longitude><value>{e.longitude}</value></longitude>"
        f"</origin><magnitude><mag><value>{e.magnitude}</value></mag></magnitude></event>"
        for e in events
    )
    return f'<quakeml xmlns="http://quakeml.org/xmlns/bed/1.2"><eventParameters>{body}</eventParameters></quakeml>'


def text(events):
    rows = (f"{e.id}|{e.time.isoformat()}|{e.latitude}|{e.longitude}|5|{e.magnitude}\n" for e in events)
    return "#EventID|Time|Latitude|Longitude|Depth/km|Magnitude\n" + "".join(rows)


def as_specified(name, low, value, high):
    return low <= value <= high


def as_geonet(name, low, value, high):
    """Its limits of magnitude are strict, and it moves longitudes into 0-360."""
    if name == "longitude" and low > -361:
        low, value, high = (each + 360 if each < 0 else each for each in (low, value, high))
    return low < value < high if name == "magnitude" else low <= value <= high


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        if url.path != "/fdsnws/event/1/query":
            return self.answer(404, "Not found")
        fault = server.faults.pop(0) if server.faults else None
        if isinstance(fault, int):
            return self.answer(fault, "Busy")
        if query.get("format", "xml") not in server.formats:
            return self.answer(400, "Unknown format")
        if "eventid" in query:
            named = [e for e in server.events if e.id == query["eventid"]]
            return self.answer(200, quakeml(named)) if named else self.answer(404, "No such event")
        start, end = (datetime.fromisoformat(query[key]) for key in ("starttime", "endtime"))
        events = [e for e in server.events[::-1] if start <= e.time <= end]
        for name in ("latitude", "longitude", "magnitude"):
            low, high = float(query.get(f"min{name}", "-inf")), float(query.get(f"max{name}", "inf"))
            events = [e for e in events if server.selects(name, low, getattr(e, name), high)]
        if len(events) > server.cap and isinstance(server.over_cap, int):
            said = f"{len(events)} matching events exceeds search limit" if server.over_cap == 400 else ""
            return self.answer(server.over_cap, said)
        events = (events[::-1] if server.over_cap == "oldest" else events)[: server.cap]
        body = server.formats[query.get("format", "xml")](events)
        return self.answer(200, body, cut=fault == "cut") if events else self.answer(204, "")

    def answer(self, status, body, cut=False):
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        if status == 429:
            self.send_header("Retry-After", "7")
        self.end_headers()
        self.wfile.write(body[: len(body) // 2 if cut else None].encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.cap, server.over_cap, server.faults, server.waits = 1000, 413, [], []
        server.events, server.selects = EVENTS, as_specified
        server.formats, server.url = {"xml": quakeml, "text": text}, f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(fdsn, "time", SimpleNamespace(sleep=server.waits.append))
        monkeypatch.setattr(fdsn, "SERVICES", {"local": server.url})
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def run(server, tmp_path):
    def run(*options, service="local"):
        app, path = typer.Typer(), tmp_path / "events.csv"
        app.command()(fetch)
        arguments = [service, "-o", str(path), "--start", "2020-01-01", "--end", "2020-02-01", *options]
        assert CliRunner().invoke(app, arguments, catch_exceptions=False).exit_code == 0
        with path.open() as file:
            return sorted(int(row["id"][1:]) for row in csv.DictReader(file))

    return run


@pytest.mark.parametrize("over_cap", [413, 400, "newest", "oldest"])
def test_every_event_comes_once_however_the_service_caps_its_rows(server, run, over_cap):
    server.cap, server.over_cap = 7, over_cap
    assert run() == list(range(60))


@pytest.mark.parametrize("path", ["", "/fdsnws/event/1/", "/fdsnws/event/1/query?format=text"])
def test_a_service_is_given_by_any_part_of_its_address(server, run, path):
    assert run(service=server.url + path) == list(range(60))


def test_text_is_asked_for_when_quakeml_is_refused(server, run):
    del server.formats["xml"]
    assert run() == list(range(60))


@pytest.mark.parametrize("region", ["170,-170,-20,20", "170,190,-20,20"])
def test_region_across_the_dateline(run, region):
    expected = [n for n in range(10, 51) if n % 3 != 2 and n % 4 >= 2]
    assert run("--region", region, "--min-magnitude", "5") == expected


@pytest.mark.parametrize("selects", [as_specified, as_geonet])
@pytest.mark.parametrize(
    ("region", "longitudes"),
    [
        ("-180,180,-90,90", (179, -179, 0)),
        ("0,360,-90,90", (179, -179, 0)),
        ("-179.5,10,-90,90", (-179, 0)),
        ("-180,0,-90,90", (-179, 0)),
        ("170,-170,-90,90", (179, -179)),
    ],
)
def test_no_event_is_lost_to_a_services_longitudes_or_its_strict_threshold(server, run, selects, region, longitudes):
    server.selects = selects
    expected = [n for n, event in enumerate(EVENTS) if event.longitude in longitudes and event.magnitude >= 5]
    assert run(f"--region={region}", "--min-magnitude", "5") == expected


def changed(event, **values):
    return SimpleNamespace(**vars(event) | values)


def test_events_just_below_the_threshold_are_asked_for_but_not_kept(server, run):
    server.events = [changed(EVENTS[0], magnitude=4.995), changed(EVENTS[1], magnitude=5)]
    assert run("--min-magnitude", "5") == [1]


def test_events_far_apart_may_share_an_id(server, run):
    server.events = [EVENTS[0], changed(EVENTS[2], id="e0")]
    assert run() == [0, 0]


def test_a_deleted_event_is_not_written(server, run):
    rejected = "<evaluationStatus>rejected</evaluationStatus></origin>"
    server.events = EVENTS[:1]
    server.formats = {"xml": lambda events: quakeml(events).replace("</origin>", rejected)}
    assert run() == []


@pytest.mark.parametrize("format", [quakeml, text])
def test_an_answer_is_read_block_by_block(server, run, monkeypatch, format):
    sizes, to_table = [], fdsn.to_table

    def measured(blocks, name):
        return to_table((sizes.append(len(block)) or block for block in blocks), name)

    monkeypatch.setattr(fdsn, "_BLOCK_BYTES", 300)
    monkeypatch.setattr(fdsn, "to_table", measured)
    server.formats = {"xml": format}
    assert run() == list(range(60))
    assert max(sizes) < 750 < len(format(EVENTS)) / 2


def test_the_catalog_in_memory_is_the_one_in_the_file(server):
    catalog = fdsn.download("local", np.datetime64("2020-01-01"), np.datetime64("2020-02-01")).catalog()
    expected = sorted(EVENTS, key=lambda event: (event.time, -event.magnitude))
    assert catalog.extra["id"].tolist() == [event.id for event in expected]
    assert catalog.time.tolist() == [event.time for event in expected]
    assert catalog.longitude.tolist() == [event.longitude for event in expected]


def test_the_window_holds_its_start_but_not_its_end(run):
    assert run("--end", "2020-01-01T16:00:00.000001+09:00") == [0, 1]


def test_no_content_is_an_empty_catalog(run):
    assert run("--min-magnitude", "9") == []


def test_busy_and_broken_answers_are_retried_with_growing_waits(server, run):
    server.faults, server.formats = [503, 429, 500, "cut"], {"xml": text}
    assert run() == list(range(60))
    assert server.waits == [1, 7, 4, 8]


def test_a_failure_midway_leaves_the_earlier_file_untouched(server, run, tmp_path):
    (tmp_path / "events.csv").write_text(earlier := "time,latitude,longitude,depth,magnitude,type,id\n")
    server.cap, server.faults = 7, [None] * 10 + [503] * 6
    with pytest.raises(InputError, match=r"6 attempts.*503"):
        run()
    assert [path.read_text() for path in tmp_path.iterdir()] == [earlier]


def test_mistakes_are_named_and_not_retried(server, run):
    for options, service, message in [
        ((), server.url + "/elsewhere", "HTTP 404"),
        ((), "nowhere", "one of local"),
        (("--start", "last week"), "local", "is not a time"),
        (("--start", "2021-01-01"), "local", "not before the end"),
        (("--region", "1,2,3"), "local", "four numbers"),
        (("--region", "30,40,120,130"), "local", "impossible"),
    ]:
        with pytest.raises(InputError, match=message):
            run(*options, service=service)
    assert not server.waits


@pytest.mark.parametrize("mainshock", ["main", "2019-07-06T03:20"])
@pytest.mark.slow
def test_aftershocks_downloads_what_it_needs_and_gives_the_forecast_of_that_file(server, command, tmp_path, mainshock):
    rows = pd.read_csv(DATA / "socal-usgs.csv", parse_dates=["time"])
    rows = rows[rows["time"].between("2015-01-01T00:00Z", "2020-01-01T00:00Z")]
    server.events = [
        SimpleNamespace(
            id="main" if row.mag == 7.1 else f"e{n}",
            time=row.time.tz_localize(None).to_pydatetime(),
            latitude=row.latitude,
            longitude=row.longitude,
            magnitude=row.mag,
        )
        for n, row in enumerate(rows.itertuples())
    ]
    small = "--set=forecast.catalogs=200", "--set=shaking=", "--set=fit.draws=200", "--workers=1"
    asked = "aftershocks", "--service=local", "--end=2019-07-06T09:00", "-o", tmp_path / "a.zarr", *small
    assert command(*asked, f"--mainshock={mainshock}")[0] == 0
    result = ensemble.open(tmp_path / "a.zarr")
    after = rows[rows["time"].between("2019-07-06T03:19:54Z", "2019-07-06T09:00Z")]
    assert result.summary()["sequence"]["mainshock_magnitude"] == 7.1
    assert (
        result.summary()["sequence"]["aftershocks"]
        == (after["mag"] >= result.summary()["catalog"]["min_magnitude"]).sum()
    )
    again = ensemble.run(tmp_path / "a.toml", tmp_path / "other" / "b.zarr", workers=1, progress=False)
    assert again["forecast"]["count"].equals(result["forecast"]["count"])

    code, _, said = command(*asked, "--mainshock=unknown", "--overwrite")
    assert code == 2
    assert "does not give the event 'unknown'" in said
