"""The package needs no extra but where the manual names one. Its examples run under the fixture `plain_install`."""

import ast
import importlib

import pytest

from ensemble.bundled import ROOT
from tests.plain_install import absent_modules


def test_the_fixture_hides_the_extras_and_not_the_dependencies(plain_install):
    for name in ("h5netcdf", "csep", "rasterio", "s3fs", "dask_jobqueue"):
        with pytest.raises(ImportError):
            importlib.import_module(name)
    assert absent_modules().isdisjoint({"netCDF4", "numpy", "yaml", "PIL"})


def test_no_module_imports_an_extra_when_it_is_loaded():
    """The fixture cannot see this of a module that an earlier test has loaded."""
    imported = set()
    for file in (ROOT / "ensemble").rglob("*.py"):
        for statement in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(statement, ast.Import):
                imported |= {each.name for each in statement.names}
            elif isinstance(statement, ast.ImportFrom):
                imported.add(statement.module)
    assert "xarray" in imported
    assert {name.partition(".")[0] for name in imported} & absent_modules() == set()
