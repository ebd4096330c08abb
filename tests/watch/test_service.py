"""The local catalog, against what the service holds."""

import math

import pytest

from ensemble.errors import InputError
from ensemble.watch.events import LocalCatalog
from ensemble.watch.records import SourceState
from ensemble.watch.service import ServiceSource, downloaded_area
from ensemble.watch.settings import WatchSettings
from tests.watch.agency import BAD_REPLIES, MINUTE, PHANTOM, Agency, Event, SharedClock, at, serving


class Copy:
    def __init__(self, agency, region=(-120, -115, 31, 36)):
        settings = WatchSettings(source=agency.url, folder="x", trigger_magnitude=6, region=region, min_magnitude=3.5)
        self.agency, self.source = agency, ServiceSource(settings)
        self.catalog, self.state = LocalCatalog(), SourceState()

    def poll(self, moment):
        self.agency.clock.set(moment)
        self.catalog, self.state, _ = self.source.poll(self.catalog, self.state, self.agency.clock.now())
        return [(row["id"], row["time"], row["longitude"], row["magnitude"]) for row in self.catalog.table.to_pylist()]

    def truth(self, moment):
        return [(each.id, each.time, each.longitude, each.magnitude) for each in self.agency.standing(moment, 3.5)]


@pytest.mark.parametrize("unknown", [(), ("includedeleted",), ("includedeleted", "updatedafter")])
def test_the_copy_follows_late_revised_renamed_and_deleted_events(agency, unknown):
    agency.unknown_parameters, copy = unknown, Copy(agency)
    for minutes in range(0, 73, 8):
        moment = at("2019-07-06T03:10") + minutes * MINUTE
        held, truth = copy.poll(moment), copy.truth(moment)
        # A service that cannot tell of deletions shows them at the hourly audit.
        if unknown == ("includedeleted",) and minutes not in (0, 64):
            assert set(truth) <= set(held)
            assert len({time for _, time, *_ in held}) == len(held)
        else:
            assert held == truth


def test_a_quiet_poll_asks_for_a_handful_of_events(agency):
    copy = Copy(agency)
    assert len(copy.poll(at("2019-07-01T00:00"))) > 50
    agency.events_sent = 0
    copy.poll(at("2019-07-01T00:01"))
    assert agency.events_sent <= 8
    assert any(query.get("updatedafter") == "2019-06-30T23:50:00" for query in agency.queries)


def test_a_false_mainshock_goes_at_once_though_the_service_tells_of_no_deletion(agency):
    agency.unknown_parameters, copy = ("includedeleted",), Copy(agency)
    for n in range(8):
        agency.publish(Event(f"later{n}", PHANTOM + (5 + 2 * n) * MINUTE, -116, 33, 4))
    assert "phantom" in [each[0] for each in copy.poll(PHANTOM + 24 * MINUTE)]
    assert "phantom" not in [each[0] for each in copy.poll(PHANTOM + 26 * MINUTE)]


def test_a_burst_of_false_events_that_the_service_takes_back_is_no_outage(agency):
    start, copy = at("2019-07-01"), Copy(agency)
    for n in range(6):
        agency.publish(Event(f"false{n}", start + n * MINUTE, -116, 33, 4))
        agency.delete(f"false{n}", start + 15 * MINUTE)
    assert len(copy.poll(start + 10 * MINUTE)) - 6 == len(copy.poll(start + 20 * MINUTE))


def test_an_old_event_that_turns_out_a_blast_is_dropped(agency):
    copy = Copy(agency)
    oldest = copy.poll(at("2019-07-01T00:00"))[0][0]
    first_id = next(key for key, history in agency.histories.items() if history[-1][1] and history[-1][1].id == oldest)
    agency.revise(first_id, at("2019-07-01T00:00:30"), type="quarry blast")
    assert oldest not in [each[0] for each in copy.poll(at("2019-07-01T00:01"))]


def test_a_mainshock_that_lacks_its_magnitude_for_a_while_is_not_deleted(agency):
    copy = Copy(agency)
    agency.histories["phantom"].pop()
    agency.revise("phantom", PHANTOM + 5 * MINUTE, magnitude=math.nan)
    agency.revise("phantom", PHANTOM + 40 * MINUTE, magnitude=6.3)
    for minutes, magnitude in (3, 6.1), (6, 6.1), (30, 6.1), (41, 6.3):
        assert [each[3] for each in copy.poll(PHANTOM + minutes * MINUTE) if each[0] == "phantom"] == [magnitude]


@pytest.mark.parametrize("kind", BAD_REPLIES)
def test_a_bad_reply_is_no_quiet_spell_and_nothing_is_lost_by_it(agency, kind):
    copy = Copy(agency)
    agency.faults = [(at("2019-07-06T03:00"), at("2019-07-06T09:00"), kind)]
    copy.poll(at("2019-07-06T02:59"))
    with pytest.raises(InputError):
        copy.poll(at("2019-07-06T04:00"))
    assert copy.state.heard.item() == at("2019-07-06T02:59")
    assert copy.poll(at("2019-07-06T09:00")) == copy.truth(at("2019-07-06T09:00"))


def test_aftershocks_beyond_the_region_and_the_dateline_are_kept():
    agency = Agency(SharedClock(at("2019-01-01")))
    for n, longitude in enumerate([178.0, -179.5, -170.0]):
        agency.publish(Event(f"e{n}", at("2018-12-01") + n * MINUTE, longitude, -20, 5))
    with serving(agency):
        assert [each[2] for each in Copy(agency, (170, 179, -25, -15)).poll(at("2019-01-01"))] == [178.0, -179.5]
    assert downloaded_area([-10, 10, 80, 89]) == (-180, 180, 77, 90)
