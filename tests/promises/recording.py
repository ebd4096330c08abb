"""Runs the program, and notes which items of the release's surface it uses. Items are written as in release.json."""

import contextlib
import hashlib
import json
import tomllib
from pathlib import Path
from unittest import mock

import ensemble
from tests.promises import program

LISTING = Path(__file__).with_name("release.json")
RETURNS = {
    "run": "Result",
    "open": "Result",
    "Result": "Result",
    "read_catalog": "Catalog",
    "Catalog": "Catalog",
    "Catalog.take": "Catalog",
    "Result.chance": "Answer",
}
"""The calls whose results have public members of their own."""


def frozen():
    return json.loads(LISTING.read_text())


def program_checksum():
    return hashlib.sha256(Path(program.__file__).read_bytes()).hexdigest()


class Recording:
    def __init__(self, signatures):
        """`signatures` has each callable's parameters, with `*` before those that only go by keyword."""
        self.signatures = signatures
        self.used = set()
        self.callables = {}

    def run_program(self, client, folder):
        command = program.command

        def noted_command(line):
            name, *words = line.split()
            self.used.add(f"command {name}")
            self.used |= {f"command {name} {word.partition('=')[0]}" for word in words if word.startswith("-")}
            return command(line)

        watched = Watched(self, ensemble, "")
        with contextlib.chdir(folder), mock.patch.multiple(program, ensemble=watched, command=noted_command):
            program.main(client)

    def note_call(self, name, positional, keywords):
        parameters = self.signatures[name]
        for keyword in keywords:
            self.used.add(f"python {name}({keyword if keyword in parameters else parameters[-1]})")
        if positional and parameters[0].startswith("*"):
            self.used.add(f"python {name}({parameters[0]})")
        if name in ("run", "load_job") and positional and isinstance(positional[0], dict):
            items = set(job_items(positional[0]))
            # A key counts only in a job that is run.
            self.used |= items if name == "run" else {item for item in items if " = " in item}
        if "cluster" in keywords:
            self.used |= set(table_items("profile ", tomllib.loads(Path(keywords["cluster"]).read_text())))


class Watched:
    """Stands in for the package, or for an object that came from it."""

    def __init__(self, recording, target, name):
        self._recording = recording
        self._target = target
        self._name = name

    def __getattr__(self, member):
        name = f"{self._name}.{member}".lstrip(".")
        value = getattr(self._target, member)
        self._recording.used.add(f"python {name}")
        if name == "Result.plot":
            return Watched(self._recording, value, "Plots")
        if name in self._recording.signatures:
            self._recording.callables[name] = value
            return Watched(self._recording, value, name)
        return value

    def __call__(self, *positional, **keywords):
        self._recording.note_call(self._name, positional, keywords)
        plain = [each._target if isinstance(each, Watched) else each for each in positional]
        value = self._target(*plain, **keywords)
        return Watched(self._recording, value, RETURNS[self._name]) if self._name in RETURNS else value

    def __len__(self):
        return self.__getattr__("__len__")()

    def __getitem__(self, key):
        return self.__getattr__("__getitem__")(key)


def job_items(job):
    tables = dict(job)
    if model := tables.pop("model", None):
        yield from table_items(f"job model[{model['name']}].", model)
    for prior in tables.pop("priors", {}).values():
        if isinstance(prior, dict):
            yield from table_items(f"job priors[{prior.get('distribution', 'earlier')}].", prior)
    yield from table_items("job ", tables)


def table_items(prefix, table):
    for key, value in table.items():
        yield prefix + key
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield from table_items(f"{prefix}{key}.", each)
            elif isinstance(each, str):
                yield f"{prefix}{key} = {each}"
