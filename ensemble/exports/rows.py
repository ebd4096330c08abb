"""Many rows of CSV at once."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.csv

_PLAIN = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")


def csv_rows(columns: Sequence[object]) -> bytes:
    """Of arrays whose values need no quotes."""
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(list(columns), names=[str(n) for n in range(len(columns))]), sink, _PLAIN)
    return bytes(sink.getvalue())
