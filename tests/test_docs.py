"""The manual's examples work, and its links lead somewhere."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
import typer

from ensemble import load_job
from ensemble.bundled import examples
from ensemble.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, language):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)
    return [text for kind, text in found if kind == language]


@pytest.mark.parametrize("name", examples())
def test_each_bundled_job_loads_with_its_data(command, tmp_path, name):
    assert command("example", name, tmp_path)[0] == 0
    assert all(path.exists() for path in load_job(tmp_path / f"{name}.toml").catalog.path)


@each_page
def test_links_and_job_examples_are_valid(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        other = page.parent / target if target else page
        assert other.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", other.read_text(encoding="utf-8"), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
    for text in blocks(page, "toml"):
        if page.name not in ("clusters.md", "reports.md", "watch.md"):  # theirs are no jobs
            load_job(tomllib.loads(text))


@each_page
def test_commands_have_the_options_shown(page):
    commands = typer.main.get_command(app).commands
    for text in blocks(page, "") + blocks(page, "sh"):
        for line in re.findall(r"(?:^|&& )ensemble (.*?)(?= &&|$)", text.replace("\\\n", " "), flags=re.MULTILINE):
            name, *words = shlex.split(line, comments=True)
            known = {option for parameter in commands[name].params for option in parameter.opts}
            assert {word.partition("=")[0] for word in words if word.startswith("--")} <= known, line


WITH_PYTHON = [page for page in PAGES if blocks(page, "python") and page.name != "tutorial.md"]  # it has its own test


@pytest.mark.parametrize("page", WITH_PYTHON, ids=lambda page: page.name)
@pytest.mark.slow
def test_python_examples_run(page, tmp_path, monkeypatch, small_result, plain_install):
    monkeypatch.chdir(tmp_path)
    if page.name in ("store.md", "declustering.md"):
        (tmp_path / "socal.zarr").symlink_to(small_result.path)
    names = {}
    for text in blocks(page, "python"):
        exec(compile(text, page.name, "exec"), names)
    assert {"ensemble", "xarray", "xr"} & set(names)
