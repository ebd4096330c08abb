"""What this processor can do at best, on arrays that stay in its cache."""

import functools

import numba
import numpy as np

from ensemble.kernels.elementary import exp, log
from ensemble.models.hierarchical.kernels.censoring import fill_normal
from tests.benchmarks.harness import cpu_seconds, show

SIZE, ROUNDS = 2000, 2000


def repeated(function):
    @numba.njit(error_model="numpy")
    def work(given, out):
        for n in range(ROUNDS):
            for i in range(len(out)):
                out[i] = function(given[i] + n * 1e-3)

    return work


@numba.njit
def uniforms(rng, out):
    for _ in range(ROUNDS):
        for i in range(len(out)):
            out[i] = rng.random()


@functools.cache
def limits():
    """CPU seconds for one value."""
    rng, given, out, many = np.random.default_rng(0), np.linspace(0.5, 3, SIZE), np.empty(SIZE), np.empty(50 * SIZE)
    works = {
        "vector exp": functools.partial(repeated(exp), given, out),
        "vector log": functools.partial(repeated(log), given, out),
        "uniform numbers": lambda: uniforms(rng, out),
        "normal numbers": lambda: [fill_normal((rng, 1.0), many) for _ in range(ROUNDS // 50)],
    }
    return {name: cpu_seconds(work, repeat=6) / (SIZE * ROUNDS) for name, work in works.items()}


def show_limits():
    print("The machine's limits, on one core")
    for name, seconds in limits().items():
        show(name, f"{1e-6 / seconds:,.0f} million/s", f"{1e9 * seconds:.2f} ns each")


def floor(*, exps=0, logs=0, uniforms=0, normals=0):
    """CPU seconds for so many of each, and nothing else."""
    return float(np.dot([exps, logs, uniforms, normals], list(limits().values())))
