"""Six real stimulations: counts in 72 windows, the day after shut-in, the priors, and Atkinson's PGV against records.

Each site is forecast with priors that the other sites give. The two stimulations at Soultz count as one site.
"""

import math
import warnings
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

import ensemble
from ensemble.catalog.region import distances
from ensemble.inference.draws import spaced
from ensemble.inference.groups import chains_converged, draws_of
from ensemble.scoring.count_scores import count_scores, coverage
from ensemble.shaking import induced
from tests.benchmarks.harness import reference_file, show
from tests.calibration.injection import posterior_of

THRESHOLDS = {
    "basel-2006": 0.9, "soultz-1993": -1.5, "soultz-2003": 0.1, "cooper-basin-2003": -0.4, "paralana-2011": 0.3,
    "forge-2022-stage3": -1.3,
}  # fmt: skip
VAGUE = {
    "branching_ratio": ("lognormal", 0.3, 1.0), "alpha": ("normal", 1.2, 0.6), "c": ("lognormal", 1e-3, 2.0),
    "p": ("normal", 1.25, 0.25), "b_value": ("normal", 1.0, 0.4), "injection_productivity": ("lognormal", 0.1, 4.0),
    "injection_delay": ("lognormal", 0.03, 2.0), "injection_tail": ("lognormal", 0.4, 1.5),
    "shut_in_b_ratio": ("lognormal", 1.0, 0.2), "background_memory": ("lognormal", 150, 2.0),
}  # fmt: skip
"""Each with its centre and spread. The productivity is that of M 0 with b = 1."""
_SHRINKAGE, _PRIOR_SITES = 0.6, 2
_PAUSE = np.timedelta64(1, "D")


class Stimulation(NamedTuple):
    name: str
    events: ensemble.Catalog
    flow: pd.DataFrame
    rows: np.ndarray

    @classmethod
    def read(cls, name):
        flow = pd.read_csv(reference_file(f"stimulations/{name}-flow.csv"))
        rows = pd.to_datetime(flow["time"]).dt.tz_localize(None).to_numpy().astype("datetime64[us]")
        return cls(name, ensemble.read_catalog(reference_file(f"stimulations/{name}-events.csv")), flow, rows)

    def windows(self):
        first, last = np.searchsorted(self.rows, self.events.time[[29, int(0.99 * len(self.events))]])
        edges = self.rows[first + (last - first) // 12 * np.arange(13)]
        return pairwise(edges)

    @property
    def shut_in(self):
        """The first that lasts a day."""
        pumping = np.flatnonzero(self._pumps)
        is_last = np.append(np.diff(self.rows[pumping]) > _PAUSE, True)
        return self.rows[pumping[is_last.argmax()] + 1]

    def between(self, start, end):
        return self.events.magnitude[(self.events.time >= start) & (self.events.time < end)]

    def posterior(self, end, laws):
        priors = {name: _prior(name, *law, THRESHOLDS[self.name]) for name, law in laws.items()}
        if self._pumps[self.rows < end][-1]:
            priors.pop("shut_in_b_ratio", None)  # as by default
        table = {"injection": self.flow, "min_magnitude": THRESHOLDS[self.name], "end": end}
        return posterior_of(self.events, {"catalog": table, "priors": priors})

    @property
    def _pumps(self):
        """A trickle does not count."""
        rates = self.flow["flow_m3_per_day"].to_numpy()
        return rates > 0.02 * np.maximum.accumulate(rates)


def _prior(name, family, centre, spread, threshold):
    if family == "normal":
        return {"distribution": family, "mean": centre, "sd": spread}
    centre *= 10**-threshold if name == "injection_productivity" else 1
    return {
        "distribution": family,
        "median": centre,
        "sigma": spread,
        "upper": 1 if name == "branching_ratio" else None,
    }


def estimates(case):
    """From the whole stimulation, under the vague priors."""
    posterior = case.posterior(case.rows[-1], VAGUE)[1]["posterior"]
    found = {name: float(posterior[name].median()) for name in VAGUE}
    return found | {"injection_productivity": found["injection_productivity"] * 10 ** THRESHOLDS[case.name]}


def learned(sites):
    """The sites' mean, and the spread of a new one about it, drawn towards a share of the vague prior's."""
    laws = {}
    for name, (family, _, vague) in VAGUE.items():
        values = np.array([each[name] if family == "normal" else math.log(each[name]) for each in sites])
        scatter = len(values) * values.var() * (1 + 1 / len(values)) + _PRIOR_SITES * (_SHRINKAGE * vague) ** 2
        centre = values.mean() if family == "normal" else math.exp(values.mean())
        laws[name] = family, float(centre), math.sqrt(scatter / (len(values) - 1 + _PRIOR_SITES))
    return laws | {"injection_productivity": (*laws["injection_productivity"][:2], 3.0)}  # as wide as the default


def forecast(case, start, end, laws, catalogs):
    """Each simulated catalog's count and largest magnitude; and whether the chains converged."""
    model, groups = case.posterior(start, laws)
    days, draws = float((end - start) / np.timedelta64(1, "D")), spaced(draws_of(groups), catalogs // 25)
    counts, largest, lead = [], [], model.observations.lead
    for whole in model.simulate([(each, 25) for each in draws], lead + days, 100_000, np.random.default_rng(1)):
        batch = whole.where(whole.time >= lead)
        counts += batch.sizes.tolist()
        largest += [each.max(initial=-9) for each in np.split(batch.magnitude, batch.sizes.cumsum()[:-1])]
    return np.array(counts), np.array(largest), chains_converged(groups)


def window_scores(case, laws):
    for start, end in case.windows():
        counts, _, converged = forecast(case, start, end, laws, 2000)
        yield *count_scores(counts, len(case.between(start, end)))[1:], converged


def holds_at_shut_in(case, laws):
    day = case.shut_in, case.shut_in + _PAUSE
    counts, largest, _ = forecast(case, *day, laws, 5000)
    (fewest, most), (least, greatest) = (np.quantile(each, [0.025, 0.975]) for each in (counts, largest))
    later = case.between(*day)
    ranges = f"{len(later):,} in {fewest:,.0f} to {most:,.0f}; M {later.max():.2f} in {least:.2f} to {greatest:.2f}"
    show(f"{case.name}, the day after shut-in", "", ranges)
    return fewest <= len(later) <= most and least <= later.max() <= greatest


def describe(name, scores):
    crps, below, up_to, converged = np.array(scores, float).T
    held = [coverage(below, up_to, level).mean() for level in (0.95, 0.5)]
    show(name, f"CRPS {crps.mean():.3f}", "{:.1%} in the 95% range, {:.1%} in the 50% range".format(*held))
    if not converged.all():
        show("  fits whose chains had not converged", int(len(converged) - converged.sum()))
    return crps.mean(), held[0]


def against_records():
    records = pd.read_csv(reference_file("motions-ridgecrest.csv"))
    across = distances(
        *(records[name].to_numpy() for name in ("longitude", "latitude", "site_longitude", "site_latitude"))
    )
    near = records.assign(km=np.hypot(across, records["depth"])).query(
        "km <= 40 and magnitude <= 5.5 and vs30 > 0 and pgv_cm_s > 0"
    )
    mean = induced.atkinson_2015(near["magnitude"].to_numpy(), near["km"].to_numpy())
    residual = np.log(near["pgv_cm_s"]) - mean - induced.amplification(near["vs30"].to_numpy(float))
    note = f"{len(near)} records from M {near['magnitude'].min():g}, at Ridgecrest"
    show("ln PGV less the model's: mean and deviation", f"{residual.mean():.2f}, {residual.std():.2f}", note)


def main():
    if reference_file("stimulations") is None:
        return
    warnings.simplefilter("ignore", ensemble.EnsembleWarning)
    against_records()
    cases = [Stimulation.read(name) for name in THRESHOLDS]
    found = {case.name: estimates(case) for case in cases}
    for name, (family, centre, spread) in learned(list(found.values())).items():
        show(f"from all six: {name}", f"{centre:.3g}, {spread:.2g}", family)
    priors = [learned([found[name] for name in found if name[:6] != case.name[:6]]) for case in cases]
    held = sum(holds_at_shut_in(case, laws) for case, laws in zip(cases, priors, strict=True))
    scores = []
    for case, laws in zip(cases, priors, strict=True):
        scores += window_scores(case, laws)
        describe(case.name, scores[-12:])
    crps, within = describe("all 72 windows", scores)
    assert crps <= 0.26
    assert 0.9 <= within <= 0.98
    assert held >= 5
