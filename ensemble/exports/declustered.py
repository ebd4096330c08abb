"""A declustered catalog as CSV, which `read_catalog` takes back."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from ensemble.files import Kind, whole

_HEADER = "event,time,longitude,latitude,depth,magnitude,background_probability,parent,parent_probability,cluster"
DECLUSTERED = Kind("a declustered catalog", (f"{_HEADER},is_mainshock[,\n]",))


def write_declustered(events: xr.Dataset, path: Path) -> None:
    """Of what `Result.decluster` gives."""
    table = events.drop_dims("version").to_dataframe().astype({"is_mainshock": int})
    versions = pd.DataFrame(events["version_is_background"].to_numpy().T.astype(np.int8)).add_prefix("is_background_")
    with whole(path, DECLUSTERED) as partial:
        table.join(versions).to_csv(partial, date_format="%Y-%m-%dT%H:%M:%S.%fZ", lineterminator="\n")
