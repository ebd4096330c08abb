"""Simulated catalogs whose true parents are known, and the calibration of declustering against them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ensemble.catalog.catalog import Catalog
from ensemble.executor import Executor
from ensemble.models.aftershocks.kernels.plane import unproject
from ensemble.models.aftershocks.model import Aftershocks
from ensemble.stages.declustering import declustered
from ensemble.streams import Stream
from tests import twins, twins_drift
from tests.models import test_etas, test_temporal_etas
from tests.models.aftershocks.twin import CONSTANTS, VALUES, Twin, events_of
from tests.studies import study_marked
from tests.twins_triggered import Marked

STEADY = twins.TRUTH | {"mu": 0.3, "k": 0.025, "d": 20.0}
DRIFTING = STEADY | twins_drift.DRIFT
WIDE = (-80.0, 80.0, -80.0, 80.0)
BINS = np.array([0, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 1.001])


class Genealogy(NamedTuple):
    catalog: Catalog
    parent: np.ndarray
    """-1 for the background."""


def drifting_etas(v, days, rng, box=twins.BOX):
    """By Ogata's thinning, with a uniform background. Without the parameters of drift, both factors are 1."""
    sizes, probabilities = twins.magnitude_law(v["b_value"])
    drifts = "drift_variance" in v
    parts = twins_drift.first_parts(v, rng) if drifts else np.ones(3)
    now, events, parents = 0.0, np.empty((0, 4)), []

    def rates():
        factor = twins_drift.factors_of(parts)
        triggered = v["k"] * np.exp(v["alpha"] * events[:, 3]) * twins.decay(now - events[:, 0], v)
        return np.append(factor[1] * v["mu"], factor[0] * triggered).cumsum()

    while (now := now + rng.exponential(1 / (bound := rates()[-1]))) < days:
        parent = rates().searchsorted(rng.uniform(0, bound)) - 1
        if parent == len(events):
            continue
        if parent < 0:
            place = rng.uniform(*box[:2]), np.degrees(np.arcsin(rng.uniform(*np.sin(np.radians(box[2:])))))
        else:
            place = twins.displaced(*events[parent, 1:, None], v, rng)[:, 0]
        if box[0] < place[0] < box[1] and box[2] < place[1] < box[3]:
            events = np.vstack([events, [now, *place, rng.choice(sizes, p=probabilities)]])
            parents.append(parent)
            if drifts:
                parts = twins_drift.after_event(parts, parent < 0, v, rng)
    return Genealogy(twins.catalog_of(*events.T[:3], 3 + events[:, 3]), np.array(parents))


def outcomes(found, parent):
    """For each fitted event and both claims: the stated probability, and whether it came true."""
    events = found.drop_dims("version").to_dataframe().dropna(subset="background_probability")
    events = events.assign(is_background=parent < 0, is_parent=(events["parent"] == parent) & (parent >= 0))
    return {name: events[[f"{name}_probability", f"is_{name}"]].to_numpy(float) for name in ("background", "parent")}


def reliability(rows):
    """By bin of the stated probability: the events, their mean probability, the share that came true, and its z."""
    table = pd.DataFrame({"stated": rows[:, 0], "true": rows[:, 1], "variance": rows[:, 0] * (1 - rows[:, 0])})
    by_bin = table.groupby(np.digitize(rows[:, 0], BINS))
    means, events = by_bin.mean(), by_bin.size()
    z = (means["true"] - means["stated"]) * events / np.sqrt(1 + means["variance"] * events)
    return means[["stated", "true"]].assign(events=events, z=z)


def log_score(rows):
    return np.log(np.where(rows[:, 1], rows[:, 0], 1 - rows[:, 0]).clip(1e-6)).mean()


class Case(NamedTuple):
    """A model on a simulated catalog, with the true parameters and each target's true parent."""

    model: object
    values: dict
    parent: np.ndarray

    def declustered(self, versions=0):
        return declustered(self.model, [self.values], versions, Stream(1), Executor())


def etas_case(seed, values=DRIFTING):
    catalog, parent = drifting_etas(values, 2000.0, np.random.default_rng(seed))
    return Case(test_etas.build(twins.observe(catalog, 2000.0), background="uniform", sequences=True), values, parent)


def temporal_case(seed):
    """The box is so much wider than any aftershock zone that none is lost."""
    catalog, parent = drifting_etas(STEADY | {"rho": 3.0, "tau": np.inf}, 2000.0, np.random.default_rng(seed), WIDE)
    model = test_temporal_etas.with_k(twins.observe(catalog, 2000.0, box=WIDE), STEADY)
    return Case(model, STEADY, parent)


def marked_case(seed):
    twin = Marked(study_marked.TRUTH, study_marked.RATE)
    catalog = twin.simulate(3000.0, np.random.default_rng(seed))
    model = study_marked.build(twins.observe(catalog, 3000.0, box=study_marked.SQUARE))
    return Case(model, study_marked.TRUTH, np.array(twin.parents))


def sequence_case(seed):
    """A foreshock, the mainshock, and a month of what the network recorded after it."""
    values, foreshock = VALUES._replace(mu=0.5, productivity=-0.6), (-3.0, 5.0, -8.0, 5.6)
    twin = Twin(values, events_of(*np.transpose([foreshock])))
    rows = np.vstack([foreshock, twin.simulate(0.0, 30.0, np.random.default_rng(seed), missing=True)])
    time, x, y, magnitude = np.insert(rows, 1, [0, 0, 0, 7], axis=0).T.copy()
    catalog = twins.catalog_of(time, *unproject(x, y, 11.0, 45.0), magnitude)
    events = events_of(*rows.T, duration=30.0, recorded_until=30.0)
    model = Aftershocks(twins.observe(catalog, 30.0, box=WIDE), None, events, CONSTANTS, None, {})
    parent = np.array(twin.parents)
    return Case(model, values._asdict(), np.select([parent == -2, parent == -1, parent == 0], [-1, 1, 0], parent + 1))


CASES = {"etas": etas_case, "temporal-etas": temporal_case, "marked": marked_case, "aftershocks": sequence_case}


def pooled(declustered_and_parents):
    found = [outcomes(*each) for each in declustered_and_parents]
    return {claim: np.vstack([each[claim] for each in found]) for claim in found[0]}
