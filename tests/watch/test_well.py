"""A watch on a well's growing catalog, which has no epicentres, and on its growing flow."""

import json
import os

import numpy as np
import pandas as pd
import pytest

import ensemble
from ensemble.bundled import DATA
from ensemble.watch.running import watch
from tests.watch.agency import SharedClock

START = pd.Timestamp("2021-05-03")
WATCH = 'source = "events.csv"\nfolder = "site"\ntrigger_magnitude = 2\njob = "well.toml"\n'
JOB = """
[catalog]
injection = "flow.csv"
hold_flow = true
min_magnitude = 0.5
[fit]
draws = 50
[forecast]
horizons = ["6h"]
catalogs = 200
traffic_light = { amber = 2, red = 3 }
"""


@pytest.mark.slow
def test_a_well_is_reissued_every_five_minutes_with_its_latest_flow(tmp_path):
    events = ensemble.read_catalog(DATA / "simulated-well-events.csv")
    (tmp_path / "watch.toml").write_text(WATCH)
    (tmp_path / "well.toml").write_text(JOB)

    def poll(minute, flow):
        now, known = START + pd.Timedelta(minutes=minute), events.take(events.time < minute)
        times = START + pd.to_timedelta(known.time, "min")
        pd.DataFrame({"time": times, "mag": known.magnitude}).to_csv(tmp_path / "events.csv", index=False)
        (tmp_path / "flow.csv").write_text(f"time,flow (L/s)\n2021-05-03T00:00,10\n2021-05-03T12:00,20\n{flow}")
        for name in ("events.csv", "flow.csv"):
            os.utime(tmp_path / name, (now.timestamp(),) * 2)
        assert watch(tmp_path / "watch.toml", once=True, clock=SharedClock(now.to_pydatetime()))
        return sorted(each.parent for each in (tmp_path / "site").glob("*/*/issue.json"))

    assert len(poll(1800, "2021-05-04T05:5")) == len(poll(1804, "")) == 1
    issues = poll(1805, "2021-05-04T06:02,0\n")
    assert [each.parent.name for each in issues] == ["regional"] * 2
    pumping, stopped = (ensemble.open(each / "forecast.zarr")["plans"].sel(plan="go on") for each in issues)
    assert (np.unique(pumping["flow"]).round().tolist(), np.unique(stopped["flow"]).tolist()) == ([1728], [0])
    assert "The chance of red" in json.loads((issues[-1] / "issue.json").read_text(encoding="utf-8"))["advisory"][1]
