"""etas and marked: searches from dispersed starts find no higher maximum on the bundled jobs."""

import numpy as np

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference.estimate import find_mode, maximise
from ensemble.job.resolve import resolve

TOLERANCE = 0.05  # log units. A search of a subsampled likelihood stops when a round gains less than 0.01.


def dispersed(model, rng):
    """A possible point from the central 98% of the priors."""
    while True:
        values = {each.name: each.prior_quantile(rng.uniform(0.01, 0.99)) for each in model.parameters}
        if np.isfinite(model.log_likelihood_value(values)):
            return values


def gains(name, starts):
    """Of each search over the fit's own, in the exact log L. The background stays the fit's."""
    job = load_job(ROOT / f"jobs/{name}.toml")
    mode = find_mode(job.model.build(resolve(job).observations, job.priors))
    model, rng = mode.density.model.for_search(), np.random.default_rng(0)

    def height(start):
        near = model.subsampled(start)
        return model.exact_log_likelihood(maximise(near, start, priors=False, prepared=True).values)

    own = model.exact_log_likelihood(maximise(model, mode.values, priors=False, prepared=True).values)
    return np.array([height(dispersed(model, rng)) - own for _ in range(starts)])


def main(starts=20):
    for name in ("socal-marked", "socal"):
        found = gains(name, starts)
        same = (np.abs(found) < TOLERANCE).sum()
        print(
            f"  {name}: {same} of {starts} reach the fit's maximum; the highest is {found.max():+.4f} from it,", end=" "
        )
        print(f"and the lowest {found.min():+.4f}", flush=True)
        assert found.max() < TOLERANCE
