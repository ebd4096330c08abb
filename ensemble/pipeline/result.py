"""A finished or unfinished run, read from its store."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from ensemble.errors import EnsembleWarning
from ensemble.evaluate.summary import summarise
from ensemble.store.place import beside, shown
from ensemble.store.store import read


class Result:
    """`result["forecast"]` is a group of the store as an `xarray.Dataset`; `result.tree` is all of them."""

    def __init__(self, store: str | PathLike[str]) -> None:
        self.path = Path(store)
        self.tree: xr.DataTree = read(self.path)

    def __getitem__(self, group: str) -> xr.Dataset:
        if group not in self.tree.children:
            raise KeyError(f"{shown(self.path)} has no group {group!r}, only {', '.join(sorted(self.tree.children))}")
        return self.tree.children[group].to_dataset()

    def summary(self) -> dict[str, Any]:
        """What `ensemble summary --json` prints."""
        return summarise(self.tree)

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write the HTML report, by default beside the store."""
        from ensemble.plots.report import write_report

        target = beside(self.path, ".html").resolve() if path is None else Path(path)
        write_report(self.tree, target, self.path.resolve().stem)
        return target

    def __repr__(self) -> str:
        model, groups = self.tree.attrs["job"]["model"]["name"], ", ".join(sorted(self.tree.children))
        state = "" if self.tree.attrs["complete"] else ", incomplete"
        return f"<Result {shown(self.path)}: {model}{state}; {groups}>"


def open(store: str | PathLike[str]) -> Result:
    """Open a store. Arrays are read when they are used."""
    result = Result(store)
    if not result.tree.attrs["complete"]:
        warnings.warn(f"{shown(store)} is incomplete. Run its job again to finish it.", EnsembleWarning, stacklevel=2)
    return result
