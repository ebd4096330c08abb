"""A watch on a file that a test updates."""

import os
from datetime import UTC, timedelta

from ensemble.watch.running import watch
from tests.watch.agency import MINUTE, Event, SharedClock, at
from tests.watch.sites import check_pages, issues_in, record_of, text_of, write_watch

ORIGIN = at("2019-03-01T12:00")
QUIET = [Event(f"q{n}", ORIGIN - timedelta(days=40 - n), 20, 40, 4.5) for n in range(30)]
MAIN = Event("main", ORIGIN, 30, 38, 6.5, place="Somewhere")


def as_text(events):
    """Without a line break at its end."""
    rows = [f"{e.time.isoformat()},{e.latitude},{e.longitude},{e.magnitude},{e.id},{e.place}" for e in events]
    return "\n".join(["time,latitude,longitude,mag,id,place", *rows])


class Desk:
    """A watch that is run with --once, so many minutes after ORIGIN."""

    def __init__(self, folder, **keys):
        self.source, self.site = folder / "events.csv", folder / "site"
        self.file = write_watch(folder, self.source.name, **keys)

    def write(self, minutes, content):
        """Events, or the file's very text."""
        self.source.write_text(content if isinstance(content, str) else as_text(content))
        self.touch(minutes)

    def touch(self, minutes):
        os.utime(self.source, ((ORIGIN + minutes * MINUTE).replace(tzinfo=UTC).timestamp(),) * 2)

    def poll(self, minutes, content=None):
        """Without `content`, the file is left as it is."""
        moment = ORIGIN + minutes * MINUTE
        if content is not None:
            self.write(minutes, content)
        went_well = watch(self.file, once=True, clock=SharedClock(moment))
        check_pages(self.site)
        return went_well

    def issued(self):
        records = map(record_of, issues_in(self.site))
        return [
            ((at(each["time"][:-1]) - ORIGIN) / MINUTE, each["mainshock"]["id"], each["reason"]) for each in records
        ]

    def statuses(self):
        records = [record_of(file.parent) for file in self.site.glob("2*/series.json")]
        return {each["mainshock"]["id"]: each["status"] for each in records}

    def page(self):
        return text_of(self.site / "index.html")
