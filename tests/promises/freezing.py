"""Lists the release's surface and keeps its stores. This runs with the release's code, whose inner names it knows."""

import dataclasses
import inspect
import json
import sys
import tempfile
import typing
import zipfile
from pathlib import Path

import typer
from pydantic import BaseModel

import ensemble
from ensemble.cli import app
from ensemble.forecast.questions import Answer
from ensemble.inference.priors import Prior
from ensemble.job.tables import Job
from ensemble.models import MODELS, options_of
from ensemble.report.plots.accessor import Plots
from ensemble.runtime.cluster import open_cluster
from ensemble.runtime.profiles import Profile
from ensemble.settings import Earlier
from tests.promises.archives import FOLDER, FORMATS, NAMES, checksums
from tests.promises.recording import LISTING, Recording, program_checksum


def public_objects():
    found = {name: getattr(ensemble, name) for name in ensemble.__all__}
    for kind in (ensemble.Result, ensemble.Catalog, Plots):
        found |= {f"{kind.__name__}.{name}": each for name, each in vars(kind).items() if not name.startswith("_")}
    fields = [f"Catalog.{each.name}" for each in dataclasses.fields(ensemble.Catalog)]
    fields += [f"Answer.{name}" for name in Answer._fields]
    return found | dict.fromkeys([*fields, "Result.path", "Result.tree", "Result.__getitem__", "Catalog.__len__"])


def parameters_of(function):
    names = []
    for each in inspect.signature(function).parameters.values():
        if each.kind == each.KEYWORD_ONLY and "*" not in names:
            names.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.name != "self":
            names.append(stars + each.name)
    return names


def command_items():
    yield "command --version"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for each in command.params for flag in each.opts if flag.startswith("-"))


def types_in(annotation):
    yield annotation
    for each in typing.get_args(annotation):
        yield from types_in(each)


def tables_in(annotation):
    return [each for each in types_in(annotation) if isinstance(each, type) and issubclass(each, BaseModel)]


def key_items(prefix, table, without=()):
    for key, field in table.model_fields.items():
        if key in without:
            continue
        yield prefix + key
        for inner in tables_in(field.annotation):
            yield from key_items(f"{prefix}{key}.", inner)
        for each in types_in(field.annotation):
            if typing.get_origin(each) is typing.Literal:
                yield from (f"{prefix}{key} = {choice}" for choice in typing.get_args(each))


def job_items():
    # A job file writes earlier_priors as entries of [priors].
    yield from key_items("job ", Job, without=["model", "priors", "earlier_priors"])
    for name in MODELS:
        yield from key_items(f"job model[{name}].", options_of(name))
    for table in tables_in(Prior):
        yield from key_items(f"job priors[{table.model_fields['distribution'].default}].", table)
    yield from key_items("job priors[earlier].", Earlier)
    yield from key_items("profile ", Profile)


def surface():
    objects = public_objects()
    called = {name: each for name, each in objects.items() if inspect.isfunction(each) or name in ("Result", "Catalog")}
    signatures = {name: parameters_of(each) for name, each in called.items()}
    items = [f"python {name}" for name in objects]
    items += [f"python {name}({each})" for name, names in signatures.items() for each in names if each != "*"]
    return {"signatures": signatures, "items": sorted([*items, *command_items(), *job_items()])}


def archive(store, path):
    """The store, and beside it what the release reads from it."""
    result = ensemble.open(store)
    formats = []
    for name in FORMATS:
        try:
            result.export(name, store.with_suffix(f".{name}"))
        except ensemble.InputError:
            continue
        formats.append(name)
    expected = {"checksums": checksums(result.tree), "summary": result.summary(), "formats": formats}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED, compresslevel=9) as file:
        file.writestr("expected.json", json.dumps(expected))
        for each in sorted(store.rglob("*")):
            if each.is_file():
                file.write(each, "store.zarr" / each.relative_to(store))


def main(commit):
    listing = surface()
    recording = Recording(listing["signatures"])
    with tempfile.TemporaryDirectory() as folder, open_cluster(workers=1) as cluster:
        recording.run_program(cluster.client, folder)
        if unused := sorted(set(listing["items"]) - recording.used):
            sys.exit("The program does not use:\n" + "\n".join(unused))
        for name in NAMES:
            if not (FOLDER / f"{name}.zip").exists():
                archive(Path(folder, f"{name}.zarr"), FOLDER / f"{name}.zip")
    about = {"version": ensemble.__version__, "commit": commit, "program_that_passed": program_checksum()}
    LISTING.write_text(json.dumps(about | listing, indent=1) + "\n")
    print(f"The program passes against {commit}, and uses all {len(listing['items'])} items of its surface.")


if __name__ == "__main__":
    main(sys.argv[1])
