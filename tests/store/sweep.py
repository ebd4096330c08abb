"""Each file of a store is deleted, cut or changed in turn. Reading must give the right value or an error."""

import json
import pickle
import random
import re
import warnings
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial
from types import SimpleNamespace
from unittest import mock

import xarray as xr

import ensemble
from ensemble import InputError
from ensemble.exports.registry import FORMATS
from ensemble.pipeline.blending import blend
from ensemble.store.place import Place
from tests.promises.archives import checksums


def delete(file):
    file.unlink()


def cut(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def change(file):
    """The file keeps its size, and metadata stays valid JSON."""
    content = bytearray(file.read_bytes())
    digit = re.search(rb"\d", content) if file.name == "zarr.json" else None
    content[digit.start() if digit else len(content) // 2] ^= 1
    file.write_bytes(content)


@contextmanager
def damaged(file, harm):
    content = file.read_bytes()
    harm(file)
    try:
        yield
    finally:
        file.write_bytes(content)


def values_in(store):
    """By plain xarray, so that the expected values do not come from the code under test."""
    tree = xr.open_datatree(store, engine="zarr")
    return checksums({name: group for name, group in tree.children.items() if name != "checkpoints"})


def written_part(tree, values):
    """Without the variables that an older store is given on opening."""
    return {name: checksum for name, checksum in checksums(tree).items() if name in values}


def checksum_of(variable):
    return checksums({"group": SimpleNamespace(variables={"name": variable})})["group/name"]


def ways_of_reading(scratch, *, slow):
    """Each takes a result, and gives something that can be compared."""

    def exported(name):
        return lambda result: result.export(name, scratch / f"export-{name}").read_bytes()

    def report(result):
        """Its text and tables. Bokeh numbers the figures anew each time."""
        page = result.report(scratch / "report.html").read_text(encoding="utf-8")
        return re.sub(r"(?s)<script.*?</script>|<div id=.*?>", "", page)

    def saved(result):
        return values_in(result.save(scratch / "copy.zarr", overwrite=True))

    def blended(result):
        trees = {"one": result._groups, "other": result._groups}
        blend(trees, scratch / "blend.zarr", by="evidence", records=trees, overwrite=True)
        return values_in(scratch / "blend.zarr")

    def forecast(result):
        return checksums(result.forecast(catalogs=25, horizons="1d", workers=1, progress=False).tree)

    ways = {
        "summary": lambda result: json.dumps(result.summary()),
        "chance": lambda result: repr(result.chance(workers=1)),
        "save": saved,
        **{f"export {name}": exported(name) for name in FORMATS if name != "floatcsep"},
    }
    return ways | ({"report": report, "blend": blended, "forecast from the fit": forecast} if slow else {})


def unread(result):
    """A result that was opened before the damage, and has not read any array yet."""
    frozen = pickle.dumps(result._opened)

    def thaw():
        clone = object.__new__(ensemble.Result)
        vars(clone).update(vars(result), _opened=pickle.loads(frozen))
        return clone

    return thaw


def files_read_by(way, result):
    with mock.patch.object(Place, "get", autospec=True, side_effect=Place.get) as get:
        value = way(result)
    return value, {call.args[1] for call in get.call_args_list if call.args[0].name == str(result.path)}


def sweep(store, scratch, cases, *, slow=False):
    """Counts the outcomes: "right", "error", and for anything else what happened.

    For each case, a file and a harm, the store is opened anew, and the file's variable is read from a dataset and from
    a Dask array that were held before. Of the other ways that read this file, the one that has had the fewest turns is
    taken, until each has had three.
    """
    outcomes, turns = Counter(), Counter()
    with warnings.catch_warnings(action="ignore"):
        values = values_in(store)
        held = ensemble.open(store)
        datasets = {name: pickle.dumps((held.tree[name].to_dataset(), held[name])) for name in held.tree.children}
        result = unread(ensemble.open(store))
        ways, expected, reads = ways_of_reading(scratch, slow=slow), {}, {}
        for way, read in ways.items():
            with suppress(InputError):  # not every model has every export
                expected[way], reads[way] = files_read_by(read, result())

        def attempt(way, name, harm, read, right):
            try:
                outcome = "right" if read() == right else f"ANOTHER VALUE: {way}, {harm.__name__} {name}"
            except InputError as error:
                outcome = "error" if name in str(error) else f"UNNAMED: {way}, {harm.__name__} {name}: {error}"
            outcomes[outcome] += 1
            turns[way] += 1

        for name, harm in random.Random(1).sample(cases, len(cases)):
            group, variable, *_ = [*name.split("/"), None]
            with damaged(store / name, harm):
                attempt("open", name, harm, lambda: written_part(ensemble.open(store).tree, values), values)
                if (key := f"{group}/{variable}") in values:
                    for way, data in zip(
                        ("held dataset", "held Dask array"), pickle.loads(datasets[group]), strict=True
                    ):
                        attempt(way, name, harm, partial(checksum_of, data.variables[variable]), values[key])
                if readers := [way for way in expected if name in reads[way] and turns[way] < 3]:
                    way = min(readers, key=turns.__getitem__)
                    attempt(way, name, harm, lambda way=way: ways[way](result()), expected[way])
    return outcomes, turns
