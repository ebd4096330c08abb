"""hierarchical: the cost of a sweep, a chain's memory, effective draws per second, and antithetic pairs."""

import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from ensemble import load_job
from ensemble.bundled import ROOT
from ensemble.inference.chains import Round
from ensemble.inference.diagnostics import diagnose
from ensemble.job.resolve import resolve
from ensemble.models.hierarchical.antithetic import AntitheticRng
from ensemble.models.hierarchical.chain import Chain, HierarchicalSampler
from ensemble.stages.models.hierarchical.sampling import SamplingPlan, advance
from ensemble.store.fields import Fields
from ensemble.store.store import Store
from ensemble.streams import Stream
from tests.benchmarks.harness import cpu_seconds, show
from tests.benchmarks.one_site_gibbs import OneSite

WATCHED = "variance_noise", "variance_short_term", "a_level", "variance_strain", "mu", "short_term", "strain"


def build(job="socal-hierarchical-1971", **options):
    if job == "socal-hierarchical-1971":
        options = {"cell": 0.2, "step": 15.22} | options  # the paper's size
    settings = {"model.earlier": None} | {f"model.{key}": value for key, value in options.items()}
    resolved = resolve(load_job(ROOT / f"jobs/{job}.toml", settings))
    return resolved.job.model.build(resolved.observations, {}), resolved


def sweep_cost(**options):
    """CPU seconds of a sweep, and of its normal numbers by its own generator and by NumPy's; and its cell-steps."""
    system = build(**options)[0].system
    sampler, rng = HierarchicalSampler(system, Stream(1), 0, 0), AntitheticRng(Stream(2))
    state, out = sampler.start().state, np.zeros(system.bound.shape)
    arrays = range(2 + 2 * len(system.pairs))
    works = (
        lambda: sampler.gibbs.sweep(state, rng),
        lambda: [rng.fill(out) for _ in arrays],
        lambda: [rng.own.standard_normal(out=out) for _ in arrays],
    )
    return *(cpu_seconds(work, repeat=15) for work in works), out[1:].size


def sweeps():
    for label, options in (("the paper's terms", {}), ("all terms", {"cycle": 2000})):
        sweep, own, numpy, _ = sweep_cost(**options)
        note = f"{1e3 * sweep:.1f} ms; {sweep / numpy:.2f} x NumPy's generator"
        show(f"sweep / its random numbers, 625 x 600, {label}", f"{sweep / own:.2f}", note)
    for label, options in (
        ("625 x 150", {"step": 60.88}),
        ("625 x 600", {}),
        ("625 x 2400", {"step": 3.805}),
        ("2500 x 600", {"cell": 0.1}),
    ):
        sweep, *_, size = sweep_cost(**options)
        show(f"sweep per cell-step, {label}", f"{1e9 * sweep / size:.1f} ns")


def peak_memories():
    model, resolved = build(warmup=20, thin=5)
    with tempfile.TemporaryDirectory() as folder:
        store = Store.open(Path(folder), resolved.attrs(), overwrite=False)
        plan = SamplingPlan(model.system, model.gridded, model.options, Stream(1), store.location)
        arrays, peaks = {}, {}
        Fields(store.location).declare(plan.layouts(1, 40))
        for draws in (10, 20, 40):
            arrays = advance(plan, 0, arrays, Round(0, 0, 20 + draws)).state
            peaks[draws] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return peaks


def memory():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for draws, peak in pool.submit(peak_memories).result().items():
            show(f"peak memory of a chain's process after {draws} draws", f"{peak:.0f} MB")


def watch(system, state):
    """Parameters, and fields in the busiest cell: the last two in the last step."""
    cell, values = system.censored.sum(axis=0).argmin(), state.values | {"variance_noise": state.noise_variance}
    fields = system.field("mu", state), state.fields["short_term"][-1], state.fields["strain"][0, -1]
    return [*(values[name] for name in WATCHED[:4]), *(each[cell] for each in fields)]


def mixing(seconds=30):
    system = build()[0].system
    sampler = HierarchicalSampler(system, Stream(1), 0, 40)
    warm = sampler.start()
    while warm.done < 40:
        sampler.draw(warm)
    one_site, rng, sizes = OneSite(system), AntitheticRng(Stream(3)), []
    for step in (sampler.draw, lambda chain: one_site.sweep(chain.state, rng)):
        chain, rows = Chain.restored(warm.arrays(), system), []
        step(chain)
        start = time.process_time()
        while time.process_time() - start < seconds:
            step(chain)
            rows.append(watch(system, chain.state))
        sizes.append([diagnose(column[None])["ess_bulk"] for column in np.array(rows).T])
        show(
            "ours: one draw" if len(sizes) == 1 else "one-site Gibbs: one sweep", f"{1e3 * seconds / len(rows):.0f} ms"
        )
    for name, ours, theirs in zip(WATCHED, *sizes, strict=True):
        note = f"one-site Gibbs {theirs / seconds:.2f} (ESS {theirs:.0f}; a few is an upper bound)"
        show(f"effective draws per second: {name}", f"{ours / seconds:.2f}", note)


def antithetic(draws=400, batch=10):
    """The variance of a mean from two independent chains over that from a pair, by batch means."""
    system, pair = build("socal-hierarchical")[0].system, []
    for number in (0, 1):
        sampler, rows = HierarchicalSampler(system, Stream(1), number, 100, antithetic=True), []
        chain = sampler.start()
        while chain.done < 100 + draws:
            sampler.draw(chain)
            fields = chain.state.fields
            rows.append([*watch(system, chain.state)[:4], *system.field("mu", chain.state)])
            rows[-1] += [*fields["short_term"][-1], *fields["strain"][0, -1]]
        pair.append(np.reshape(rows[100:], (draws // batch, batch, -1)).mean(axis=1))
    gain = np.var(pair, axis=1).mean(axis=0) / 2 / np.mean(pair, axis=0).var(axis=0)
    for name, each in zip(WATCHED, [*gain[:4], *np.median(gain[4:].reshape(3, -1), axis=1)], strict=True):
        show(f"antithetic gain: {name}", f"{each:.2f} x", "median over cells" * (name in WATCHED[4:]))


def main():
    memory()  # first, because a new process inherits its parent's peak
    sweeps()
    mixing()
    antithetic()
