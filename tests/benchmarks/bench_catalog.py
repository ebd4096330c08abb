"""Reading catalogs, against pandas and ObsPy on the same files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ensemble.io.read import read_catalog
from tests.benchmarks.harness import cpu_seconds, show

EVENT = """<event publicID="smi:local/event/{id}">
<preferredOriginID>smi:local/origin/{id}</preferredOriginID>
<preferredMagnitudeID>smi:local/magnitude/{id}</preferredMagnitudeID>
<type>earthquake</type>
<origin publicID="smi:local/origin/{id}">
<time><value>{time}</value></time>
<latitude><value>{latitude}</value></latitude>
<longitude><value>{longitude}</value></longitude>
<depth><value>{depth}e3</value></depth>
</origin>
<magnitude publicID="smi:local/magnitude/{id}"><mag><value>{mag}</value></mag><type>ML</type></magnitude>
</event>
"""
QUAKEML = """<?xml version="1.0" encoding="UTF-8"?>
<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">
<eventParameters publicID="smi:local/catalog">{}</eventParameters></q:quakeml>
"""


def events(count):
    """Newest first, as agencies serve them."""
    rng = np.random.default_rng(0)
    time = np.sort(rng.integers(0, 10**12, count))[::-1].astype("datetime64[ms]")
    return pd.DataFrame(
        {
            "time": np.datetime_as_string(time, timezone="UTC"),
            "latitude": rng.uniform(31, 36, count).round(4),
            "longitude": rng.uniform(-120, -115, count).round(4),
            "depth": rng.uniform(0, 20, count).round(2),
            "mag": (1 + rng.exponential(0.43, count)).round(2),
            "type": "earthquake",
            "id": [f"ev{n}" for n in range(count)],
        }
    )


def main():
    import obspy

    frame = events(1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events")
        for label, table in (
            ("5 columns, no zone", frame.iloc[:, :5].assign(time=frame.time.str.rstrip("Z"))),
            ("7 columns", frame),
        ):
            table.to_csv(path, index=False)
            assert len(read_catalog(path)) == len(frame)
            ours = cpu_seconds(lambda: read_catalog(path))
            theirs = cpu_seconds(lambda: pd.read_csv(path, parse_dates=["time"]))
            show(f"million CSV rows, {label}: time over pandas", f"{ours / theirs:.2f}", "target: at most 3")

        dirty = frame.copy()
        dirty.loc[500_000, "time"] = "1985-01-01T00:00:60.000Z"
        dirty.loc[::1000, "depth"] = np.nan
        path.write_text(f"A title\n{dirty.to_csv(index=False)}End of file\n")
        ours = cpu_seconds(lambda: read_catalog(path))
        show(
            "the same with title, footer, gaps, a second 60",
            f"{ours / theirs:.2f}",
            "pandas on the clean file",
        )

        path.write_text(QUAKEML.format("".join(EVENT.format(**row) for row in frame[:10_000].to_dict("records"))))
        assert len(read_catalog(path)) == 10_000
        ours = cpu_seconds(lambda: read_catalog(path))
        theirs = cpu_seconds(lambda: obspy.read_events(str(path), "QUAKEML"), repeat=1)
        show("10,000 QuakeML events: speed over ObsPy", f"{theirs / ours:.1f}", "target: at least 20")


if __name__ == "__main__":
    main()
