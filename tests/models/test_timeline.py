"""The aftershocks expected in the wait for each event, against each source's own integral."""

from dataclasses import replace

import numpy as np
import pytest

from ensemble.catalog.observations import Gap
from ensemble.models.triggered.kernels.timeline import in_intervals, weighted_integrals
from tests import twins
from tests.models.test_etas import build
from tests.models.test_etas_features import ALL, TRUTH, with_offset
from tests.studies import study_marked


@pytest.fixture(scope="module")
def histories():
    catalog = twins.simulate_etas(TRUTH, 300, np.random.default_rng(8), shocks=[6.8, 5.6])
    whole = twins.observe(catalog, 300.0, start=20.0)
    ties = twins.observe(twins.catalog_of([0, 0, 1, 1, 1, 2.5], 11, 45, [5, 3, 4, 3, 3, 3]), 3.0)
    models = {
        "ruptures, missed events and a gap": with_offset(build(whole.with_gaps([Gap(50.0, 80.0)]), **ALL), 3.2),
        "a short memory": study_marked.build(whole, strain="none", rate_map=None, ruptures=True, memory_years=0.01),
        "ties, also at the very start": build(ties, earlier_parent=True),
        "only history": build(ties).advanced(replace(ties, start=2.75)),
        "no events": build(ties).advanced(replace(ties, events=twins.catalog_of([]))),
    }
    return {name: model.history for name, model in models.items()}


def plain_integrals(history, v):
    """Shaped (wait, source)."""
    observations, sources = history.observations, history.sources
    cuts = np.hstack([0, observations.time[observations.first_target :], observations.duration])
    edges, middle = history.detection.pieces(0.0, observations.duration, cuts)
    lags = (edges[:, None] - sources.time).clip(sources.first_lag, sources.last_lag)
    pieces = np.diff(twins.decay_area(v, 400.0)(lags), axis=0) * history.detection.share(middle)[:, None]
    return ((cuts[:-1, None] < middle) & (middle < cuts[1:, None])) @ pieces


@pytest.mark.parametrize(("c", "p", "tau"), [(0.01, 1.1, 300.0), (1e-5, 0.7, np.inf), (0.3, 2.0, 30.0)])
def test_the_mixture_of_exponentials_gives_the_decay_times_the_share_recorded(histories, c, p, tau):
    rng = np.random.default_rng(0)
    coefficients = build(histories["ties, also at the very start"].observations).coefficients(TRUTH)
    coefficients = coefficients._replace(log_c=float(np.log(c)), p=p, taper_rate=1 / tau)
    for name, history in histories.items():
        plain = plain_integrals(history, {"c": c, "p": p, "tau": tau})
        weight, amplitude = rng.random(len(plain)), rng.random(history.sources.size)
        forwards = in_intervals(history.timeline, coefficients, amplitude, np.empty(0))
        assert forwards == pytest.approx(plain @ amplitude, rel=1e-4, abs=1e-5), name
        backwards = weighted_integrals(history.timeline, coefficients, amplitude, weight, np.empty(0))
        assert backwards.by_source == pytest.approx(weight @ plain, rel=1e-4, abs=1e-5), name
