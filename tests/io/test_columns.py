"""Which column wins, what is said of the others, and which rows are not earthquakes."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ensemble.errors import EnsembleWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

PLACE = "time,lat,lon"
AT = "2020-01-13T04:05:06Z,35,17"


def note(catalog, words):
    (found,) = [each for each in catalog.notes if words in each]
    return found


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("MAG_MS,MAG_MW", "8.3,9.1"),
        ("Magnitude (Ms),Magnitude (Mw)", "8.3,9.1"),
        ("ms_magnitude,mw_magnitude", "8.3,9.1"),
        ("震级(Ms),震级(Mw)", "8.3,9.1"),
        ("EQ_MAG_MS,EQ_PRIMARY", "8.3,9.1"),
        ("mb,Ms,preferred magnitude", "7.0,8.3,9.1"),
        ("Ms,magnitude_used", "8.3,9.1"),
        ("Ms,ML,mag_unk,Mw", "8.3,7,,9.1"),
        ("ML,PREFMW", "8.3,9.1"),
        ("Mw,Mw_unified", "9.0,9.1"),
        ("magnitude,Mw", ",9.1"),
    ],
)
def test_the_preferred_magnitude_wins_over_a_single_scale(read, names, cells):
    assert read(f"time,{names}\n2011-03-11T05:46:24Z,{cells}\n").magnitude == [9.1]


def test_gaps_that_another_scale_would_fill_are_warned_of(read):
    with pytest.warns(EnsembleWarning, match="line 3: 1 events have no magnitude in 'mag'.*'ML'"):
        assert_array_equal(read("date,mag,ML\n2020-01-01,3,3\n2020-01-02,,4\n").magnitude, [3, np.nan])


@pytest.mark.parametrize(
    "text",
    [
        "date,mag,magType\n2020-01-01,3,ml\n2020-01-02,4,MLv\n2020-01-03,5,mww\n",
        "date,Type,mag\n2020-01-01,ML,3\n2020-01-02,ML,4\n2020-01-03,MW,5\n",
        "date,mag\n2020-01-01,ML 3\n2020-01-02,ML 4\n2020-01-03,5 Mw\n",
        "date,ML,Mw\n2020-01-01,3,\n2020-01-02,4,\n2020-01-03,4.9,5\n",
    ],
)
def test_mixed_scales_are_counted(read, text):
    assert note(read(text), "mixed scales").endswith("ML 2, Mw 1")


def test_variants_of_one_scale_are_not_mixed(read):
    assert "mixed" not in " ".join(read("date,mag,magType\n2020-01-01,3,Mww\n2020-01-02,4,mwr\n").notes)


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        *((name, "12") for name in ("usgs_depth", "DepthKM", "depthkm", "centroid depth", "Depth in kilometres")),
        *((name, "12") for name in ("Prof_Kms", "Глубина км", "深度km", "震源深度/千米", "hypodepth", "Depth_SED")),
        *((name, "12000") for name in ("depthmeters", "Profundidad (metros)", "Глубина (м)", "深度(米)", "ISC_dep_m")),
        ("depth_below_sea_level_km", "12"),
        *(("depth", cell) for cell in ("12 Km.", "12 kilometers", "12公里", "12 км", "12000 m")),
    ],
)
def test_a_depth_survives_a_prefix_a_suffix_and_any_spelling_of_its_unit(read, name, cell):
    assert read(f"{PLACE},{name},mag\n{AT},{cell},3\n").depth == [12]


def test_units_may_stand_in_a_row_below_the_header_or_differ_by_cell(read):
    assert read(f"{PLACE},depth,mag\nUTC,deg,deg,m,ML\n{AT},999,3\n").depth == [0.999]
    assert read("date,depth,mag\n2020-01-01,500 m,3\n2020-01-02,2 km,3\n2020-01-03,1 mi,3\n").depth == pytest.approx(
        [0.5, 2, 1.609344]
    )


@pytest.mark.parametrize("name", ["usgs_mag", "ML_SED", "Magnitud Richter", "MagnitudeISC", "Mval", "震级M", "evmag"])
def test_a_magnitude_survives_a_prefix_or_a_suffix(read, name):
    assert read(f"{PLACE},depth,{name}\n{AT},12,3.4\n").magnitude == [3.4]


def test_places_and_times_survive_them_too(read):
    catalog = read("isc_date,isc_time,isc_lat,isc_lon,isc_mag\n2020-01-13,04:05,35,17,3\n")
    assert (catalog.time[0], catalog.latitude[0], catalog.longitude[0]) == (np.datetime64("2020-01-13T04:05"), 35, 17)


@pytest.mark.parametrize("name", ["CD", "water_depth", "depth_type", "min_depth"])
def test_a_missing_depth_is_warned_of_with_the_unused_columns(read, name):
    text = f"{PLACE},mag,{name},nst\n{AT},3,12,7\n"
    with pytest.warns(EnsembleWarning, match=f"hold the depth.*'{name}', 'nst'"):
        assert np.isnan(read(text).depth).all()
    assert read(text, columns={"depth": name}).depth == [12]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["region", "Zone", "cluster_id"])
def test_a_numbered_label_is_not_suspected_of_being_the_depth(read, name):
    assert np.isnan(read(f"{PLACE},mag,{name}\n{AT},3,2\n").depth).all()


@pytest.mark.parametrize("name", ["magNst", "mag_class", "damage", "mag_max"])
def test_what_only_mentions_a_magnitude_is_not_taken_for_one(read, name):
    with pytest.warns(EnsembleWarning, match=f"hold the magnitude.*'{name}'"):
        assert np.isnan(read(f"{PLACE},depth,{name}\n{AT},12,3\n").magnitude).all()


@pytest.mark.parametrize(
    ("names", "cells", "expected"),
    [
        ("year,time", "2019,0105133318.5", "2019-01-05T13:33:18.5"),
        ("year,time", "2019,11051333", "2019-11-05T13:33"),
        ("year,date,time", "2019,1105,13:33", "2019-11-05T13:33"),
        ("Fecha", "43843.5", "2020-01-13T12:00"),
        ("year,time", "2020,1578888306", "2020-01-13T04:05:06"),
        ("decyear,month,day", "2015.20,3,14", "2015-03-14"),
        ("decyear,month,day", "2015.5001,7,2", "2015-07-02T12:52:33.6"),
        ("decyear,month,day,hour,minute", "2015.99,12,31,4,5", "2015-12-31T04:05"),
        ("year,month,day,decyear", "2015,3,14,2015.20", "2015-03-14"),
        ("decimal_year,date,hora", "2015.20,2015-03-14,04:05", "2015-03-14T04:05"),
        ("decimal_year,date", "2015.2,2015-03-14", "2015-03-14"),
        ("date,time,sec", "2015-03-14,04:05,6.5", "2015-03-14T04:05:06.5"),
        ("LocalHour,UTCHour", "2016-05-01 4:59,2016-05-01 9:59", "2016-05-01T09:59"),
    ],
)
def test_the_most_exact_columns_give_the_time(read, names, cells, expected):
    found = read(f"{names},lat,lon,mag\n{cells},35,17,3\n").time[0]
    assert abs(found - np.datetime64(expected)) < np.timedelta64(1, "ms")


@pytest.mark.parametrize(
    ("names", "cells", "message"),
    [
        ("time,year,month,day", "2020-02-01 04:05,2020,1,2", "2020-02-01T04:05:00 by 'time' but 2020-01-02"),
        ("time,year", "1578888306,1987", "by 'time' but 1987"),
        ("time,decimal year", "2020-02-01 04:05,2020.71", "by 'time' but 2020-09"),
        ("time,datetime", "2020-02-01 04:05,2020-02-01 12:05", "8 h apart"),
        ("time,latitude,lat,lon", "2020-02-01,35,17,17", "latitude is 35 by 'latitude' but 17 by 'lat'"),
        ("time,depth,z", "2020-02-01,35,3", "depth is 35 by 'depth' but 3 by 'z'"),
        ("time,magnitude", "2020-02-01,5", "magnitude is 5 by 'magnitude' but 3 by 'mag'"),
    ],
)
def test_columns_that_say_the_same_thing_are_checked_against_each_other(read, names, cells, message):
    with pytest.warns(EnsembleWarning, match=f"{message}.*catalog.columns"):
        read(f"{names},mag\n{cells},3\n")


def test_columns_that_agree_are_named_and_the_users_choice_is_not_questioned(read):
    assert "'year', 'month', 'day'" in note(read("time,year,month,day,M\n2020-02-01 04:05,2020,2,1,3\n"), "not used")
    assert len(read("time,year,mag\n1578888306,1987,3\n", columns={"time": "time"})) == 1


def test_either_of_two_disagreeing_times_can_be_chosen(read):
    text = "epoch,year,month,day,hour,mag\n1578888306,1987,1,2,3,4\n"
    with pytest.warns(EnsembleWarning, match="name the time's columns"):
        read(text)
    assert read(text, columns={"time": "epoch"}).time[0] == np.datetime64("2020-01-13T04:05:06")
    assert read(text, columns={"year": "year"}).time[0] == np.datetime64("1987-01-02T03")


def test_packed_dates_without_a_century_do_not_pass_for_epoch_times_in_silence(read):
    with pytest.warns(EnsembleWarning, match="YYMMDDhhmmss"):
        read("time,mag\n" + "".join(f"9901{day}133318,3\n" for day in range(10, 16)))


@pytest.mark.parametrize(
    "text",
    [
        "time,mag\n2020-01-13 04:05:06,3\n2020-01-13 04:60:00,3\n",
        "date,time,mag\n2020-01-13,04:05:06,3\n2020-01-13,04:59:60,3\n",
        "year,month,day,hour,minute,mag\n2020,1,13,4,5,3\n2020,1,13,4,60,3\n",
    ],
)
def test_a_minute_or_second_of_60_is_carried_over_with_a_note(read, text):
    catalog = read(text)
    assert catalog.time[1] == np.datetime64("2020-01-13T05:00")
    assert note(catalog, "carried over").startswith("line 3")


def test_a_missing_month_is_noted(read):
    assert note(read("year,month,day,M\n1356,10,18,6.6\n1400,,,6\n"), "missing month").startswith("line 3")


def test_events_above_the_header_that_wins_are_not_dropped_in_silence(read):
    with pytest.warns(EnsembleWarning, match="line 2: looks like an event"):
        catalog = read(f"date,mag,x\n2019-01-01,3,4\n{PLACE},mag\n{AT},3\n")
    assert catalog.skipped == {"above the table": ("line 2",)}


OTHER_EVENTS = """塌陷, 疑爆, 矿震, 非天然地震, 発破, 火山性地震, 인공지진, Взрыв, горный удар,
    έκρηξη, Patlatma, Sprengung, Felssturz, tir de carrière, explosión, voladura, sismo volcánico, frana, ledakan,
    lahar, pyroclastic flow, volcanic tremor, volcanic long-period, volcanic hybrid, tremor pulse, calving,
    frost quake, rocket launch, bomb detonation, artillery strike, moving aircraft, not locatable, other"""
EARTHQUAKES = """earthquake, 天然地震, 自然地震, землетрясение, σεισμός, Deprem, Erdbeben, séisme, sismo,
    tremor de terra, tectónico, volcano-tectonic, induced earthquake, outside of network interest, fluid injection,
    not reported"""


@pytest.mark.parametrize("header", ["event type", "事件类型", "Тип события", "Tipo de evento"])
def test_other_events_are_known_in_many_languages(read, header):
    earthquakes, others = ([each.strip() for each in text.split(",")] for text in (EARTHQUAKES, OTHER_EVENTS))
    rows = [f"{1900 + n}-01-01,3,{label}\n" for n, label in enumerate(earthquakes + others)]
    catalog = read(f"date,mag,{header}\n{''.join(rows)}", extra=["type"])
    assert catalog.extra["type"].tolist() == earthquakes
    assert len(catalog.skipped["not an earthquake"]) == len(others)


def test_a_column_of_types_is_known_by_its_values_but_one_of_agencies_is_not(read):
    text = "date,mag,category\n2020-01-01,3,{}\n2020-01-02,3,{}\n"
    assert len(read(text.format("Earthquake", "Quarry blast"))) == 1
    assert len(read(text.format("Seismological Service", "Meteorological Agency"))) == 2


def test_a_type_that_is_not_understood_is_kept_and_named(read):
    catalog = read("date,mag,type\n2020-01-01,3,thrust\n2020-01-02,3,other\n2020-01-03,3,thrust\n")
    assert len(catalog) == 3
    assert note(catalog, "kept as earthquakes").endswith("thrust 2, other 1")


def test_a_blast_may_be_marked_after_a_chinese_place_name(read):
    catalog = read("time,mag,参考位置\n2020-01-01,3,火山群岛\n2020-01-02,3,某县(塌陷)\n2020-01-03,3,某县（有感）\n")
    assert catalog.skipped == {"not an earthquake": ("line 3",)}


@pytest.mark.parametrize(
    ("header", "live", "gone"),
    [
        ("status", "reviewed", "DELETED"),
        ("quality", "best", "deleted"),
        ("Estado", "revisado", "eliminado"),
        ("evaluationStatus", "not rejected", "rejected"),
        ("is_deleted", "false", "true"),
    ],
)
def test_deleted_events_go_even_if_other_events_are_kept(read, header, live, gone):
    catalog = read(f"date,mag,{header}\n2020-01-01,3,{live}\n2020-01-02,7,{gone}\n", keep_non_earthquakes=True)
    assert (catalog.magnitude.tolist(), catalog.skipped) == ([3], {"deleted": ("line 3",)})


def test_a_deletion_takes_the_earlier_versions_of_its_event_along(read):
    text = "id,time,mag,updated,status\na,2020-01-01T00:00:03,7,2020-01-01,automatic\nb,2020-01-02,3,,\n"
    assert read(text + "a,2020-01-01T00:00:03,7,2020-01-02,deleted\n").magnitude.tolist() == [3]


@pytest.mark.parametrize(
    "second",
    ["2020-01-01T00:00:33,35,17,4,", "2020-01-01T00:00:03,36,17,4,", "2020-01-01T00:00:03,45,17,4,2020-03-01"],
)
def test_two_different_events_under_one_id_both_stay(read, second):
    text = f"id,time,lat,lon,mag,updated\na,2020-01-01T00:00:03,35,17,4,2020-02-01\na,{second}\n"
    with pytest.warns(EnsembleWarning, match="has the id 'a' of another event"):
        assert len(read(text)) == 2


def test_two_solutions_under_one_id_are_one_event(read):
    assert len(read("id,time,lat,lon,mag\na,2020-01-01T00:00:03,35,17,4\na,2020-01-01T00:00:05,35.1,17,4.2\n")) == 1


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("a,b,c\n3.1,2020-01-13 04:05,x\n", "2020-01-13T04:05"),
        ("3.1 2020-01-13 04:05:06\n3.2 2020-01-14 04:05:06\n", "2020-01-13T04:05:06"),
    ],
)
def test_the_example_in_a_refusal_works_as_it_stands(read, text, time):
    with pytest.raises(InputError, match="no column is known to hold the time") as refusal:
        read(text)
    advice = dict(re.findall(r'(\w+) = "(.*?)"', str(refusal.value)))
    assert read(text, columns=advice | {"magnitude": "1"}).time[0] == np.datetime64(time)


def test_the_advice_for_hours_and_minutes_in_one_number_works(read):
    with pytest.raises(InputError, match='call the column "hhmm"'):
        read("date,time,mag\n2020-01-01,1203,3\n")
    assert read("date,hhmm,mag\n2020-01-01,1203,3\n").time[0] == np.datetime64("2020-01-01T12:03")


@pytest.mark.parametrize(
    "wrapper",
    [
        "eqfeed_callback({});",
        "({})",
        "/**/ typeof a.b === 'function' && a.b({});",
        "var events = {};\n",
        "```json\n{}\n```",
    ],
)
def test_json_may_be_wrapped_for_a_script(read, wrapper):
    records = [{"origin": {"time": "2020-01-13T04:05:06Z", "depth": {"value": 12}}, "magnitude": {"value": 3.4}}]
    catalog = read(wrapper.replace("{}", json.dumps({"count": 1, "events": records})))
    assert (catalog.time[0], catalog.depth[0], catalog.magnitude[0]) == (np.datetime64("2020-01-13T04:05:06"), 12, 3.4)


def test_json_events_may_be_keyed_by_id_and_a_second_list_is_warned_of(read):
    a, b = ({"time": f"2020-01-0{day}", "lat": 1, "lon": 2, "mag": 3} for day in (1, 2))
    assert len(read(json.dumps({"No1": a, "No2": b, "md5": "0"}))) == 2
    with pytest.warns(EnsembleWarning, match="1 events are left out"):
        read(json.dumps({"felt": [a, b], "other": [a]}))
