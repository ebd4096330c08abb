"""Every public function and class has an example, and it gives what it shows."""

import doctest
import inspect

import pytest

import ensemble
from ensemble.forecast.questions import Answer
from ensemble.models.custom.base import ModelData
from ensemble.models.custom.check import ModelCheck
from ensemble.pipeline.magnitudes import MagnitudeEstimate
from ensemble.report.plots.accessor import Plots
from tests.browser import browser_program
from tests.stores import across_the_dateline, bundled

PUBLIC = {name: getattr(ensemble, name) for name in ensemble.__all__ if not name.startswith("_")}
PUBLIC |= {returned.__name__: returned for returned in (Plots, Answer, ModelData, ModelCheck, MagnitudeEstimate)}
EXAMPLES = [test for name, each in PUBLIC.items() for test in doctest.DocTestFinder().find(each, name) if test.examples]
OWN_STORES = {
    "Plots.shaking": ("socal.zarr", lambda: across_the_dateline(shaking__catalogs=100)),
    "Plots.field": ("socal-marked.zarr", lambda: bundled("socal-marked")),
    "Plots.intensity": ("taiwan.zarr", lambda: bundled("taiwan")),
}
"""For the examples that the small result does not serve: the store that each opens, and what stands in for it."""


def test_every_public_function_class_and_method_that_a_user_calls_has_an_example():
    """The methods that a model's author writes are shown together, in their class's example."""
    methods = [
        f"{owner.__name__}.{name}"
        for owner in (ensemble.Result, ensemble.Catalog, Plots, ModelData, MagnitudeEstimate)
        for name, _ in inspect.getmembers(owner, inspect.isfunction)
        if not name.startswith("_")
    ]
    assert {*PUBLIC, *methods} - {each.name for each in EXAMPLES} == set()


@pytest.mark.parametrize(
    "example",
    [
        pytest.param(each, id=each.name, marks=[pytest.mark.slow] if each.name in OWN_STORES else [])
        for each in EXAMPLES
    ],
)
def test_the_example_runs(example, tmp_path, monkeypatch, small_result, plain_install):
    if example.name == "Plots.save":
        browser_program()
    store, make = OWN_STORES.get(example.name, ("socal.zarr", lambda: small_result))
    monkeypatch.chdir(tmp_path)
    (tmp_path / store).symlink_to(make().path)
    assert doctest.DocTestRunner().run(example).failed == 0
