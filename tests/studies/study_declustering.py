"""Declustering against the true parents of catalogs that the plain twins simulate."""

import warnings

import numpy as np

import ensemble
from tests import twins
from tests.genealogies import CASES, WIDE, pooled, reliability

FITS = {"etas": ("mle", 8), "temporal-etas": ("mcmc", 2)}


def report(title, found):
    """Returns the largest z of a bin; and by how many deviations the versions miss the number of background events."""
    largest = 0.0
    for claim, rows in pooled(found).items():
        table = reliability(rows)
        gap = np.average((table["true"] - table["stated"]).abs(), weights=table["events"])
        largest = max(largest, table["z"].abs().max())
        print(f"  {title}, {claim}: {len(rows):,} events, mean gap {gap:.4f}, largest z {table['z'].abs().max():.1f}")
    counts = np.array([each["version_is_background"].sum("event") - np.sum(parent < 0) for each, parent in found])
    miss = np.sqrt(np.mean(counts.mean(axis=1) ** 2 / counts.var(axis=1)))
    print(f"  {title}: the root mean square miss of the versions' counts is {miss:.2f} deviations")
    return largest, miss


def fitted(name, method, case):
    """With the model's defaults: for etas, a smoothed background and learned ruptures."""
    region = twins.BOX if name == "etas" else WIDE
    keys = dict(region=list(region), start=0.0, end=2000.0, min_magnitude=3.0, time_unit="days", gaps=[])
    with warnings.catch_warnings(action="ignore", category=ensemble.EnsembleWarning):
        fit = ensemble.fit(case.model.observations.events, name, method=method, workers=1, progress=False, **keys)
    return fit.decluster(400, workers=1, progress=False)


def main(catalogs=20):
    for name, case_of in CASES.items():
        largest, miss = report(name, [(case.declustered(200), case.parent) for case in map(case_of, range(catalogs))])
        assert largest < 3.5
        assert 0.5 < miss < 1.6
    for name, (method, fits) in FITS.items():
        found = [(fitted(name, method, case), case.parent) for case in map(CASES[name], range(fits))]
        report(f"{name} by {method}", found)
        # All events of a catalog share its parameters' error, which z leaves out. So only the totals are held.
        shares = [each["background_probability"].sum() / np.sum(parent < 0) for each, parent in found]
        assert abs(np.mean(shares) - 1) < 0.1
