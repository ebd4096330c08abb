"""The tutorial's commands and code, in order. Only the service differs: it is on loopback, with the bundled events."""

import csv
import re
import shlex
from pathlib import Path

import pytest

from ensemble.bundled import DATA
from tests.browser import browser_program
from tests.watch.agency import Agency, Event, SharedClock, at, serving

PAGE = Path(__file__).parents[1] / "docs" / "tutorial.md"
NUMBER = re.compile(r"\d[\d,]*\.?\d*")


@pytest.fixture
def service():
    agency = Agency(SharedClock("2020-01-01"))
    with open(DATA / "socal-usgs.csv") as file:
        for row in csv.DictReader(file):
            numbers = (float(row[name] or 10) for name in ("longitude", "latitude", "mag", "depth"))
            agency.publish(Event(row["id"], at(row["time"][:-1]), *numbers))
    with serving(agency):
        yield agency.url


def assert_is_excerpt(shown, printed):
    """The words must be the same, and in order. Figures may be a quarter off: libraries change."""
    printed = " ".join(printed.split())
    for piece in filter(None, (" ".join(each.split()) for each in shown.split("..."))):
        words = f"({NUMBER.pattern})".join(map(re.escape, NUMBER.split(piece)))
        figures = [float(each.replace(",", "")) for each in NUMBER.findall(piece)]
        close = (
            found
            for found in re.finditer(f"(?=({words}))", printed)
            if [float(each.replace(",", "")) for each in found.groups()[1:]] == pytest.approx(figures, rel=0.25, abs=1)
        )
        found = next(close, None)
        assert found, f"{piece}\nis not in\n{printed}"
        printed = printed[found.end(1) :]


def test_an_excerpt_with_other_words_or_figures_is_refused():
    assert_is_excerpt("a 10 ...\nc 1,000", "a  11 b\nc 990 d")
    for shown in ("a 20", "e 11", "c 990 ... a 11"):
        with pytest.raises(AssertionError):
            assert_is_excerpt(shown, "a  11 b\nc 990 d")


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(service, command, capsys, tmp_path, monkeypatch, plain_install):
    browser_program()
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.M | re.DOTALL):
        if language == "sh":
            for line in text.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line)
                code, printed, errors = command(*(service if word == "usgs" else word for word in words))
                assert (program, code) == ("ensemble", 0), errors
                assert "WARNING" not in errors
        elif language == "python":
            exec(compile(text, PAGE.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "text":
            assert_is_excerpt(text, printed)
    pictures = {f"tutorial-{each.name}" for each in tmp_path.glob("*.png")}
    assert pictures == {each.name for each in PAGE.parent.glob("tutorial-*.png")}
