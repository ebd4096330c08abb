"""hierarchical: how often 90% intervals cover the true fields, on simulated data as sparse as the real ones."""

import numpy as np

from ensemble.inference.priors import LogNormal, Normal
from ensemble.models.hierarchical.chain import HierarchicalSampler
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.priors import default_cell_priors, default_parameters, with_job_priors
from ensemble.models.hierarchical.system import System
from ensemble.streams import Stream
from tests.benchmarks.harness import show
from tests.models.hierarchical import twin

# Near the estimates for Southern California. The other parameters are drawn from their default priors.
TRUTH = dict(variance_magnitude=0.35, variance_potential=0.35, variance_short_term=0.3, variance_mu=0.18)
TRUTH |= dict(mu_level=-0.2, mu_north_south=0.15, mu_east_west=0.3, a_level=0.48, variance_a=0.004)
TRUTH |= dict(a_north=0.08, a_south=0.08, a_east=0.08, a_west=0.08)


# Priors about those values that keep a simulated catalog stable and sparse.
PRIORS = {name: LogNormal(median=value, sigma=0.4) for name, value in TRUTH.items() if name.startswith("variance")}
PRIORS |= {name: Normal(mean=value, sd=0.03) for name, value in TRUTH.items() if name not in PRIORS}
PRIORS["mu_level"] = Normal(mean=-0.2, sd=0.3)
# No data tell how the noise is split. With an even split as the truth, intervals that allow for any other are too
# wide: they hold the potential at events 94.5% of the time.
KNOWN = {"variance_magnitude": TRUTH["variance_magnitude"]}


def coverage(seed, shape=(12, 12, 1), steps=200, warmup=60, draws=240, *, drawn=False):
    """The share of each field within its intervals, and of cell-steps with an event.

    The parameters are TRUTH and the fit has the default priors but for KNOWN; or both are PRIORS, if `drawn`.
    """
    rng, lattice = np.random.default_rng(seed), Lattice(shape)
    parameters = default_parameters(lattice, twin.TERMS, steps, 15.0, 3.0)
    all_priors = with_job_priors(
        parameters, default_cell_priors(twin.TERMS, steps, lattice.size), PRIORS if drawn else KNOWN, lattice
    )
    limit = np.full((steps + 1, lattice.size), 3.0)
    empty = System(lattice, limit, np.ones(limit.shape, np.uint8), twin.TERMS, *all_priors, np.full(lattice.size, 61.0))
    system, truth, potential, _ = twin.simulate(empty, twin.draw_values(empty, rng) | ({} if drawn else TRUTH), rng)
    events = system.censored == 0

    def fields(state, potential):
        series = {"short_term": state.fields["short_term"], "potential": potential, "cycle": state.fields["cycle"][0]}
        series |= {"strain": state.fields["strain"][0], "growth": state.fields["strain"][1]}
        found = {name: each[1:] for name, each in series.items()}
        found |= {f"{name} at events": series[name][events] for name in ("short_term", "potential")}
        return found | {name: twin.field(system, state, name) for name in ("mu", "a")}

    sampler, true = HierarchicalSampler(system, Stream(seed), 0, warmup), fields(truth, potential)
    chain, below = sampler.start(), dict.fromkeys(true, 0)
    for draw in range(warmup + draws):
        _, rng = sampler.draw(chain)
        if draw >= warmup:
            for name, field in fields(chain.state, sampler.gibbs.potential(chain.state, rng)).items():
                below[name] += field < true[name]
    return {name: np.mean(abs(count / draws - 0.5) <= 0.45) for name, count in below.items()}, events[1:].mean()


def report(label, catalogs, **design):
    shares, sparsity = zip(*(coverage(seed, **design) for seed in range(catalogs)), strict=True)
    show(f"{label}: cell-steps with an event", f"{np.mean(sparsity):.2%}", f"{catalogs} catalogs")
    table = np.array([list(each.values()) for each in shares])
    means, errors = table.mean(axis=0), table.std(axis=0, ddof=1) / np.sqrt(catalogs)
    for name, mean, error in zip(shares[0], means, errors, strict=True):
        show(f"  {name}", f"{mean:.1%}", f"± {error:.1%}")
    return abs(means - 0.9), errors


def calibrated():
    misses, errors = report("144 x 200, parameters drawn from the fit's priors", 12, drawn=True)
    assert (misses < 0.01 + 3 * errors).all()


def full_size():
    misses, errors = report("625 x 600, default priors", 2, shape=(25, 25, 1), steps=600)
    assert (misses < 0.03 + 3 * errors).all()


def main():
    calibrated()
    # With some 150 events the default priors still pull on the parameters, and 90% is not to be expected.
    report("144 x 200, default priors", 16)
    full_size()
