"""The formats that ObsPy reads for us."""

import io
import re
import warnings

from ensemble.catalog.messages import and_more, warn
from ensemble.errors import InputError
from ensemble.io.formats.frames import from_obspy
from ensemble.io.raw import RawTable

_SIGNATURES = {
    "SeisComP XML": r"<(\w+:)?seiscomp\b",
    "GSE2": r"\ABEGIN GSE2",
    "CMTSOLUTION": r"^event name:.*\ntime shift:",
    "MCHEDR": r"\AHY\d{8} [ \d]{6}\.",
    "NonLinLoc": r"\ANLLOC ",
    "Seismic Handler": r"\AEvent ID +: ",
}
"""They tell a format also where ObsPy is not installed."""


def find_format(start: str) -> str | None:
    """Of a text that starts so."""
    start = start[:2000].replace("\r", "")
    return next((format for format, signature in _SIGNATURES.items() if re.search(signature, start, re.M)), None)


def read(data: bytes, source: str, format: str) -> RawTable:
    """`data` has been through `to_utf8`."""
    try:
        import obspy
    except ImportError:
        raise InputError(
            f"{source}: is in the format {format}, which ObsPy reads. Run `pip install 'quake-ensemble[obspy]'`."
        ) from None
    if b"<!DOCTYPE" in data:
        raise InputError(f"{source}: has a DOCTYPE, which {format} never needs. Remove it.")
    data = re.sub(rb"\A\s*<\?xml[^>]*\?>", b"", data)  # It may declare the encoding that the file had.
    try:
        with warnings.catch_warnings(record=True) as remarks:
            warnings.simplefilter("always")
            catalog = obspy.read_events(io.BytesIO(data))
    except Exception as error:  # ObsPy passes on whatever its parsers raise.
        raise InputError(f"{source}: ObsPy cannot read it as {format} ({error}). Export it as QuakeML.") from None
    if said := [str(each.message) for each in remarks if issubclass(each.category, UserWarning)]:
        warn(f"{source}: ObsPy says {said[0][:200]!r}{and_more(len(said))}. Check the events that were read.")
    return from_obspy(catalog, source, f"{format}, read by ObsPy")
