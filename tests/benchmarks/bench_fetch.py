"""The memory of `ensemble fetch` for one reply of 200 MB, from a server on this machine."""

import os
import subprocess
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from tests.benchmarks.bench_catalog import EVENT, QUAKEML
from tests.benchmarks.harness import show

REPLY_BYTES = 200 * 10**6
PICK = (
    '<pick publicID="smi:local/pick"><time><value>2020-01-01T00:00:00Z</value></time>'
    '<waveformID networkCode="XX" stationCode="STA"/><phaseHint>P</phaseHint></pick>\n'
)
OPENING, CLOSING = QUAKEML.split("{}")
REPLIES = {
    "QuakeML with picks": (OPENING, EVENT.replace("</event>", 700 * PICK + "</event>"), CLOSING),
    "QuakeML without picks": (OPENING, EVENT, CLOSING),
    "text": (
        "#EventID|Time|Latitude|Longitude|Depth/km|Author|Catalog|Contributor|ContributorID|MagType|Magnitude"
        "|MagAuthor|EventLocationName|EventType\n",
        "{id}|{time}|{latitude}|{longitude}|{depth}|AAA|AAA|AAA|{id}|ML|{mag}|AAA|10 km north of here|earthquake\n",
        "",
    ),
}
# A child's peak starts at its parent's size, so it reads its own.
MEASURED = """
import re, sys
from ensemble.cli import main
try:
    main(sys.argv[1:])
finally:
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_reply(path, opening, event, closing):
    count = 0
    with path.open("w") as file:
        size = file.write(opening)
        while size < REPLY_BYTES:
            count += 1
            time = np.datetime64("2020-01-01T00:00:00.000") + 10_000 * count
            values = dict(latitude=35.1234, longitude=-117.1234, depth=5.25, mag=1 + count % 300 / 100)
            size += file.write(event.format(id=f"2020p{count:07}", time=time, **values))
        file.write(closing)
    return count


class Handler(BaseHTTPRequestHandler):
    """The whole file for the whole year, and nothing for the windows beyond its ends."""

    def do_GET(self):
        query = dict(parse_qsl(urlsplit(self.path).query))
        is_whole = (query["starttime"], query["endtime"]) == ("2020-01-01T00:00:00", "2021-01-01T00:00:00")
        self.send_response(200 if is_whole else 204)
        self.end_headers()
        if is_whole:
            with self.server.reply.open("rb") as file:
                self.connection.sendfile(file)

    def log_message(self, *arguments):
        pass


def main():
    with tempfile.TemporaryDirectory() as folder, HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        server.reply = Path(folder, "reply")
        command = [sys.executable, "-c", MEASURED, "fetch", f"http://127.0.0.1:{server.server_port}"]
        command += ["--start", "2020-01-01", "--end", "2021-01-01", "-o", str(Path(folder, "events.csv"))]
        for label, parts in REPLIES.items():
            count = write_reply(server.reply, *parts)
            environment = os.environ | {"no_proxy": "127.0.0.1"}
            printed = subprocess.run(command, capture_output=True, text=True, check=True, env=environment).stdout
            assert printed.startswith(f"{count:,} events written")
            peak = 1024 * int(printed.split()[-1])
            note = f"{peak / 1e6:.0f} MB for {count:,} events; target: under 1.5"
            show(f"{label}: peak memory over the reply's size", f"{peak / REPLY_BYTES:.2f}", note)
        server.shutdown()


if __name__ == "__main__":
    main()
