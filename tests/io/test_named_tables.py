"""Sites, points of Vs30 and rate maps, as people save them."""

import gzip
import unicodedata

import numpy as np
import pandas as pd
import pytest

from ensemble.errors import EnsembleWarning, InputError
from ensemble.models.triggered.files import read_rates
from ensemble.shaking.files import read_sites, read_vs30
from tests.io.samples import INPUTS, xls

pytestmark = pytest.mark.filterwarnings("error::ensemble.errors.EnsembleWarning")

NAMES = ["São Paulo", "'s-Hertogenbosch", "007", "NA"]
EAST, NORTH, VALUES = [-117.5, -117.25] * 2, [35.5, 35.5, 35.75, 35.75], [350, 1200, 420.5, 760]
FRAME = pd.DataFrame({"name": NAMES, "longitude": EAST, "latitude": NORTH, "vs30": VALUES, "rate": VALUES})
CSV = FRAME.to_csv(index=False, lineterminator="\n")
SAVED = {
    "excel in europe": ("sep=;\r\n" + FRAME.to_csv(sep=";", decimal=",", index=False)).encode("cp1252"),
    "unicode text": FRAME.to_csv(sep="\t", index=False).encode("utf-16"),
    "title, blank row and total": f"Our table of 2020\n\n{CSV},,,,\nTotal,-469.5,142.5,2730.5,2730.5\n".encode(),
    "units and comment": CSV.replace("rate\n", "rate\n,deg,deg,m/s,\n# checked\n").encode(),
    "thousands": CSV.replace("1200.0", '"1,200"').encode(),
    "hemispheres": CSV.replace("-117.5", "117°30'W").replace("longitude", "Lon (deg)").encode(),
    "accents apart, as on macOS": unicodedata.normalize("NFD", CSV).encode(),
    "gzip": gzip.compress(CSV.encode()),
    "workbook": xls(Sites=[list(FRAME), *FRAME.to_numpy().tolist()]),
    "json": FRAME.to_json().encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_each_reads_the_same_however_it_was_saved(tmp_path, way):
    (path := tmp_path / "table").write_bytes(SAVED[way])
    sites = [tuple(site.model_dump().values()) for site in read_sites(path)]
    assert sites == list(zip(NAMES, EAST, NORTH, VALUES, strict=True))
    assert read_vs30(path, np.array(EAST), np.array(NORTH)).tolist() == VALUES
    assert read_rates(path).tolist() == [EAST, NORTH, VALUES]


def test_sites_as_excel_saves_them():
    sites = [tuple(site.model_dump().values()) for site in read_sites(INPUTS / "sites_as_excel_saves.csv")]
    assert sites == [("Méridien", -117.5, 35.5, 350), ("Étang", -117.25, 35.75, 420)]


def test_no_site_is_left_out_in_silence(tmp_path):
    (path := tmp_path / "table").write_text("name,lon,lat\nA,1,2\nParis,,\n")
    with pytest.warns(EnsembleWarning, match="line 3: is taken for a footer"):
        read_sites(path)
    for text, cause in (
        ("name,lon,lat\nA,tbd,tbd\nB,1,2", "line 2: longitude"),
        ("name,lon (km),lat (km)\nA,1,2", "in km"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=cause):
            read_sites(path)


def test_an_infinite_coordinate_of_vs30_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "table").write_text(CSV.replace("-117.25", "inf", 1))
    with pytest.raises(InputError, match="line 3: longitude is 'inf'"):
        read_vs30(path, np.array(EAST), np.array(NORTH))
