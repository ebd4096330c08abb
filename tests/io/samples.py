"""A small file of each format, with invented values. They seed the tests that mangle bytes, and the fuzzer."""

import gzip
import io
import json
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import xlwt

INPUTS = Path(__file__).parent / "inputs"
DAYS = range(13, 19)

CSV = "time,lat,lon,depth,mag,id,place\n" + "".join(
    f'2020-01-{day}T01:02:03Z,35.{day},-117,5,3.1,e{day},"a, b"\n' for day in DAYS
)
QUAKEML_EVENT = (
    '<event publicID="e"><type>earthquake</type><origin publicID="o"><time><value>2020-01-13T01:02:03Z</value></time>'
    "<latitude><value>35</value></latitude><longitude><value>-117</value></longitude>"
    "<depth><value>5000</value></depth><evaluationStatus>final</evaluationStatus></origin>"
    "<magnitude><mag><value>3</value></mag><type>mb</type><originID>o</originID></magnitude>"
    '<magnitude publicID="m"><mag><value>3.2</value></mag><type>Mw</type></magnitude></event>'
)
FEATURES = {"features": [{"properties": {"time": 1.6e12, "mag": 3}, "geometry": {"coordinates": [1, 2, 3]}}] * 3}
RECORDS = [{"origin": {"time": f"2020-01-{day} 01:02", "lat": 35, "lon": 17}, "mag": {"value": 3}} for day in DAYS]
SHEET_ROWS = [
    ["time", "latitude", "longitude", "depth", "magnitude"],
    [datetime(2020, 1, 13, 4, 5, 6, 500_000), 35.5, -117.25, 8, 3.1],
    [datetime(2020, 2, 1), -36.75, 118.5, 1.1001, 4.2],
]


def placed(*fields):
    """A line with each text starting at its column, counted from 1."""
    line = ""
    for column, text in fields:
        line = line.ljust(column - 1) + text
    return line + "\n"


def xls(**sheets):
    book, file = xlwt.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for number, row in enumerate(rows):
            for position, value in enumerate(row):
                is_time = hasattr(value, "isoformat")
                if isinstance(value, datetime):  # xlwt would drop the fraction of a second.
                    value = (value - datetime(1899, 12, 30)) / timedelta(days=1)
                sheet.write(number, position, value, xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm" if is_time else ""))
    book.save(file)
    return file.getvalue()


def xml_workbook(rows):
    cells = ("".join(f'<Cell><Data ss:Type="String">{value}</Data></Cell>' for value in row) for row in rows)
    namespace = '"urn:schemas-microsoft-com:office:spreadsheet"'
    return (
        f'<?xml version="1.0"?><Workbook xmlns={namespace} xmlns:ss={namespace}><Worksheet ss:Name="Events"><Table>'
        + "".join(f"<Row>{row}</Row>" for row in cells)
        + "</Table></Worksheet></Workbook>"
    )


def html_table(rows):
    cells = ("".join(f"<td>{value}</td>" for value in row) for row in rows)
    return "<html><body><table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table></body></html>"


def _saved(method):
    file = io.BytesIO()
    getattr(pd.read_csv(io.StringIO(CSV)), method)(file)
    return file.getvalue()


def _encoded(samples):
    return {name: each if isinstance(each, bytes) else each.encode() for name, each in samples.items()}


HYPOINVERSE = (
    placed((1, "200203040506178037 3000118 4500  510"), (71, "210"), (137, "       101"), (147, "L305"))
    + "STA  NC VVHZ IPU0200203040506 2521\n"
    + placed((63, "       101"))
    + placed((1, "200203141516 79012S1500 45E3000 -120"), (71, "-25"), (137, "       102"))
    + placed((1, "200204241516079037 3000118 4500    0"), (71, "150"), (81, "Q"), (137, "       103"))
)
GROWCLUST = "".join(
    f"2012 10 {day}  5 53 {second:6.3f}  9565{day}  39.50000 -119.75000   7.500  1.10  1  1  717  3  15  10"
    "  0.00  0.01  -1.000  -1.000  -1.000  39.66333 -119.68800  9.500\n"
    for day, second in zip(DAYS, (3.812, -0.25, 17.65, 60.125, 1, 2), strict=True)
)

TABLES = _encoded(
    {
        "csv": CSV,
        "semicolons": "Date;Time;Lat;Lon;ML\n" + "".join(f"{day}.01.2020;01:02:03;35,5;17,5;3,1\n" for day in DAYS),
        "spaces": "year mo day  lat  lon  mb Ms place\n"
        + "".join(f"2020  1  {day} 35.5 17.5 3.1  3 here\n" for day in DAYS),
        "zones": "time,timezone,ev_depth_x,M\n"
        + "".join(f"2020-01-{day} 01:02 CET,Europe/Rome,500 m,ML 3\n" for day in DAYS),
        "gzip": gzip.compress(CSV.encode(), mtime=0),
        "utf16": CSV.encode("utf-16"),
    }
)
PROGRAMS = _encoded(
    {
        "zmap": "".join(f"17.5 35.5 2020.04 1 {day} 3.1 5 1 2 3\n" for day in DAYS),
        "jma": "".join(f"J202001{day}08000150 010 353000 020 1391500 020 105010033v   511\n" for day in DAYS),
        "ndk": "PDE  2020/01/13 01:02:03.4  13.00  -88.00  10.0 5.0 0.0 HERE\n"
        "C1\nCENTROID: 0\n23 1\nV10 1 2 3 4 5 6 7 8 9 1.5\n" * 2,
        "hypoinverse": HYPOINVERSE,
        "growclust": GROWCLUST,
    }
)
QUAKEML = _encoded(
    {
        "quakeml": '<?xml version="1.0" encoding="UTF-8"?>'
        f"<quakeml><eventParameters>{QUAKEML_EVENT * 2}</eventParameters></quakeml>"
    }
)
JSON = _encoded({"geojson": json.dumps(FEATURES), "callback": f"show({json.dumps({'data': RECORDS})});"})
WORKBOOKS = _encoded(
    {
        "parquet": _saved("to_parquet"),
        "xlsx": _saved("to_excel"),
        "xls": xls(Events=SHEET_ROWS),
        "xml workbook": xml_workbook(SHEET_ROWS),
        "html": html_table(SHEET_ROWS),
    }
)
SAMPLES = TABLES | PROGRAMS | QUAKEML | JSON | WORKBOOKS
CHRONOLOGIES = _encoded(
    {
        "errors": "Date\tUncertainty\n1850\t0\n1250\t40\n-350\t100\n",
        "ranges": "# Trench 2\nEvent,Mean (CE),2σ min,2σ max\nA,1850,,\nB,1262,1210,1290\nC,-333,-450,-250\n",
        "ages": 'Age (cal yr B.P.),1 sigma\n100,0\n700,40\n"2,300",100\n',
        "in one cell": "event,date\n1,AD 1850\n2,1250 ± 40\n3,451-251 BC\n",
    }
)
