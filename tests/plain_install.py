"""What an install without extras can import, by the requirements of the packages that are installed here."""

import functools
import sys
import tomllib
from contextlib import contextmanager
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest
import scipy.stats  # noqa: F401 (its import takes a hidden sphinx for a loaded one)
import xarray as xr
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
RUNNERS = "pytest", "hypothesis", "xdist", "execnet"


def brought_by(requirements):
    """The distributions that pip installs for these."""
    seen, waiting = set(), list(map(Requirement, requirements))
    while waiting:
        wanted = waiting.pop()
        name = canonicalize_name(wanted.name)
        for extra in {"", *wanted.extras} - {extra for each, extra in seen if each == name}:
            seen.add((name, extra))
            needs = map(Requirement, requires(name) or ())
            waiting += [each for each in needs if not each.marker or each.marker.evaluate({"extra": extra})]
    return {name for name, _ in seen}


@functools.cache
def absent_modules():
    """The top-level modules that are here only because of an extra."""
    plain = {PROJECT["name"], *brought_by(PROJECT["dependencies"])}
    owners = packages_distributions().items()
    absent = {module for module, names in owners if plain.isdisjoint(map(canonicalize_name, names))}
    return frozenset(absent - {"ensemble", "tests", *sys.stdlib_module_names})


@contextmanager
def extras_hidden():
    """Importing them fails in this process. What runs the tests stays."""
    hidden = absent_modules() - {*RUNNERS, "_pytest", "pluggy"}
    with pytest.MonkeyPatch.context() as patch:
        for name in {*hidden, *(each for each in list(sys.modules) if each.partition(".")[0] in hidden)}:
            patch.setitem(sys.modules, name, None)
        forget_what_xarray_found()
        try:
            yield
        finally:
            forget_what_xarray_found()


def forget_what_xarray_found():
    xr.backends.refresh_engines()
    xr.namedarray.utils.module_available.cache_clear()
