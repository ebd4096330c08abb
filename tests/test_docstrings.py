"""The examples in the public docstrings give what they show."""

import doctest

import pytest

import ensemble

EXAMPLES = [
    test
    for name in ensemble.__all__
    if not name.startswith("_")
    for test in doctest.DocTestFinder().find(getattr(ensemble, name), name)
    if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner().run(example).failed == 0
