"""A watched file of the real Ridgecrest events, whose writer stalls at a given byte."""

import csv
import os
import shutil
from contextlib import ExitStack
from datetime import UTC

from ensemble.bundled import DATA
from ensemble.watch.running import watch
from tests.watch.agency import MINUTE, SharedClock, at
from tests.watch.sites import issues_in, record_of, write_watch

BEFORE, NOW = at("2019-07-06T03:19"), at("2019-07-06T05:00")
"""The M 6.4's sequence is under way at the first. By the second, the M 7.1 has taken it over."""
COLUMNS = {
    "ends with the id": ["time", "latitude", "longitude", "depth", "mag", "magType", "id"],
    "ends with the longitude": ["time", "mag", "latitude", "longitude"],
}


def catalog_at(moment, columns, newest_first):
    with open(DATA / "socal-usgs.csv") as file:
        rows = [row for row in csv.DictReader(file) if "2019" < row["time"] < moment.isoformat()]
    lines = [",".join(row[name] for name in columns) for row in rows]
    return "".join(f"{line}\n" for line in [",".join(columns), *(lines[::-1] if newest_first else lines)]).encode()


class StallingWriter:
    """Each trial starts from the same site: none, or that of a watch which has read the file as it was `BEFORE`."""

    def __init__(self, folder, columns, *, newest_first, is_running):
        self.home, self._saved = folder / "watch", folder / "saved"
        self.source, self.site = self.home / "events.csv", self.home / "site"
        self.file = write_watch(self.home, self.source.name)
        self.whole = catalog_at(NOW, columns, newest_first)
        if is_running:
            self._write(catalog_at(BEFORE, columns, newest_first), BEFORE)
            self._poll(BEFORE + MINUTE)
            assert len(issues_in(self.site)) == 1
        shutil.copytree(self.home, self._saved)
        self._before = self._published()
        self._write(self.whole, NOW)
        self._poll(NOW)
        self._truth = self._latest()
        assert self._truth[0] == 7.1

    def trial(self, cut, *, stays_open, polls):
        """Whether anything was published from the cut file, and whether the whole one was then issued from."""
        shutil.rmtree(self.home)
        shutil.copytree(self._saved, self.home)
        with ExitStack() as writer:
            if stays_open:
                writer.enter_context(open(self.source, "wb"))
            self._write(self.whole[:cut], NOW)
            for minutes in polls:
                self._poll(NOW + minutes * MINUTE)
            is_misled = self._published() != self._before
        self._write(self.whole, NOW + (polls[-1] + 2) * MINUTE)
        self._poll(NOW + (polls[-1] + 2) * MINUTE)
        return is_misled, self._latest() == self._truth

    def _write(self, content, moment):
        self.source.write_bytes(content)
        os.utime(self.source, (moment.replace(tzinfo=UTC).timestamp(),) * 2)

    def _poll(self, moment):
        watch(self.file, once=True, clock=SharedClock(moment))

    def _published(self):
        series = [record_of(file.parent) for file in sorted(self.site.glob("*/series.json"))]
        return issues_in(self.site), [(each["mainshock"], each["status"], each["notes"]) for each in series]

    def _latest(self):
        issue = issues_in(self.site)[-1]
        return record_of(issue)["mainshock"]["magnitude"], (issue / "catalog.csv").read_bytes()
