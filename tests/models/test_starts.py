"""A small version of the study of dispersed starts."""

import pytest

from tests.studies.study_starts import LIKELIHOODS, check, model_of, of_likelihood, of_renewal


@pytest.mark.parametrize("name", ["corinth-poisson", "corinth, times only", "corinth, poisson", "taiwan"])
def test_no_start_finds_a_higher_maximum_of_a_likelihood(name):
    check(name, of_likelihood(model_of(*LIKELIHOODS[name]), starts=2), 1e-4)


def test_no_start_finds_a_higher_maximum_for_parkfield():
    check("parkfield", of_renewal(model_of("parkfield"), starts=3), 1e-4)
