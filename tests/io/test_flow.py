"""The flow's file, as operators have it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ensemble import InputError
from ensemble.io.flow import read_flow
from ensemble.io.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def flow(tmp_path):
    def read(text, **options):
        (tmp_path / "flow.csv").write_text(text, encoding="utf-8")
        return read_flow(tmp_path / "flow.csv", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    ("header", "cubic_metres_a_day"),
    [
        ("flow_m3_per_day", 1), ("Flow (L/s)", 86.4), ("Q [l s-1]", 86.4), ("Injection rate (m³/h)", 24),
        ("flow (m^3/min)", 1440), ("rate (L/min)", 1.44), ("Slurry Rate (bpm)", 228.9417), ("rate_bbl_d", 0.1589873),
        ("FlowGPM", 5.450993), ("Mass flow (kg/s)", 86.4), ("volume (bbl/month)", 0.005223402),
    ],
)  # fmt: skip
def test_a_rate_is_converted_from_the_unit_in_its_header(flow, header, cubic_metres_a_day):
    found = flow(f"time,{header},Wellhead pressure (MPa)\n2020-01-01,2,30\n2020-01-02,-1,20\n")
    assert_allclose(found.flow, np.array([[2, -1]]) * cubic_metres_a_day, rtol=1e-6)


def test_cumulative_volumes_on_uneven_steps_give_rates_and_flowback(flow):
    found = flow("Time (h),Cumulative volume (m3)\n0,0\n6,100\n30,700\n42,650\n", time_unit="minutes")
    assert found.time.tolist() == [0, 360, 1800, 2520]
    assert_allclose(found.flow, [[400, 600, -100, -100]])


@pytest.mark.parametrize(
    "text",
    [
        "time,GPK2 flow (m3/d),GPK3 flow (m3/d),Total volume (m3)\n0,5,0,0\n1,5,7,5\n2,0,7,17\n",
        "well,time,rate (m3/d)\nGPK2,0,5\nGPK2,2,0\nGPK3,1,7\n",
        "time;GPK2;GPK3\n;m3/d;m3/d\n2;0;7\n1;5;7\n0;5;0\n",
    ],
)
def test_several_wells_read_alike_side_by_side_or_row_by_row(flow, text):
    found = flow(text, time_unit="days")
    assert [well.upper() for well in found.wells] == ["GPK2", "GPK3"]
    assert found.flow.tolist() == [[5, 5, 0], [0, 7, 7]]


def test_one_well_in_two_units_and_its_flowback_are_one_well(flow):
    found = flow("time,Flow (m3/d),Flow (bpd),Flowback (m3/d)\n0,10,62.9,0\n1,0,0,4\n", time_unit="days")
    assert found.flow.tolist() == [[10, 0]]


def test_a_data_frame_is_read_in_the_catalogs_zone():
    table = pd.DataFrame({"date": ["2020-06-01"], "time": ["12:00"], "flow_m3_per_day": [5]})
    assert read_flow(table, ReadOptions(time_zone="Europe/Zurich")).time[0] == np.datetime64("2020-06-01T10:00")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,flow\n2020-01-01,5\n", "'flow' names no unit"),
        ("time,flow (acre-ft/day)\n2020-01-01,5\n", "names no unit that is known"),
        ("time,flow (1000 m3/d)\n2020-01-01,5\n", "names no unit that is known"),
        ("time,flow (Mbbl/d)\n2020-01-01,5\n", "names no unit that is known"),
        ("time,flow_m3_per_week\n2020-01-01,5\n", "names no unit that is known"),
        ("time,A flow (L/s),B flow (cfs)\n2020-01-01,5,1\n", "'B flow .cfs.' names no unit"),
        ("time,volume (m3)\n2020-01-01,5\n2020-01-02,9\n", "may be a running total"),
        ("time,pressure (MPa)\n2020-01-01,5\n", "no column of injected flow"),
        ("time,flow (L/s)\n2020-01-01,5\n2020-01-02,\n2020-01-03,5\n", "line 3: the flow is ''"),
        ("time,flow (L/s)\n2020-01-01,5\n2020-01-02,-999.25\n", "line 3: .*no value"),
        ("time (min),flow (L/s)\n0,5\n10,5\n", "its times count minutes. The catalog's times are dates"),
    ],
)
def test_a_file_that_is_not_understood_is_refused_with_its_cause(flow, text, message):
    with pytest.raises(InputError, match=message):
        flow(text)
