"""Chains on the cluster, in segments that write their own part of /fields and can be run again."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ensemble.inference.chains import ChainProgress, Round, run_chains
from ensemble.inference.checkpoints import Arrays
from ensemble.kernels.jit import Floats
from ensemble.models.hierarchical.chain import Chain, HierarchicalSampler
from ensemble.models.hierarchical.gridding import GriddedCatalog
from ensemble.models.hierarchical.settings import HierarchicalSettings
from ensemble.models.hierarchical.system import PAIRS, State, System
from ensemble.stages.roles import RunContext
from ensemble.store.fields import MAP_CHUNK, Fields, Layout
from ensemble.streams import Stream

SEGMENT = 100
"""Draws between checkpoints, and in a chunk of the arrays that hold every draw."""
SERIES = "short_term", "strain", "growth", "cycle", "conjugate"
_MEANINGS = {
    "potential": "earthquake potential",
    "short_term": "short-term term",
    "strain": "strain term",
    "growth": "growth of the strain per step",
    "cycle": "long-term cycle",
    "conjugate": "conjugate of the long-term cycle",
    "mu": "time-independent term",
    "a": "short-term memory of the cell",
    "beta": "growth of the strain per step after an event",
}


@dataclass(frozen=True, eq=False)
class SamplingPlan:
    """What every task of a fit needs."""

    system: System
    gridded: GriddedCatalog
    options: HierarchicalSettings
    stream: Stream
    location: str

    @property
    def dynamic_fields(self) -> list[str]:
        """The fields that are stored through time."""
        return ["potential", *(term for term in self.system.terms if term != "mu")]

    @property
    def per_draw_maps(self) -> list[str]:
        """The maps that are stored for every draw: all that a forecast starts from."""
        names = ["mu"]
        series = []
        if "short_term" in self.system.terms:
            names.append("a")
            series.append("short_term")
        if "strain" in self.system.terms:
            names.append("beta")
        for term in self.system.pairs:
            series += PAIRS[term]
        return names + [f"last_{each}" for each in series]

    @property
    def rows(self) -> int:
        """Steps in a chunk."""
        return min(len(self.gridded.limit), max(1, MAP_CHUNK // self.system.lattice.size))

    def layouts(self, chains: int, draws: int) -> dict[str, Layout]:
        maps = self.gridded.to_maps(np.zeros(self.system.lattice.size)).shape
        kept = len(range(0, draws, self.options.thin))
        lengths = {"chain": chains, "draw": draws, "kept": kept, "time": len(self.gridded.limit)}
        chunk_lengths = {"draw": SEGMENT, "time": self.rows}

        def layout(long_name: str, *dims: str) -> Layout:
            shape = *(lengths[dim] for dim in dims), *maps
            chunks = *(chunk_lengths.get(dim, 1) for dim in dims), *maps
            return Layout((*dims, *self.gridded.dims), shape, chunks, {"long_name": long_name, "units": "1"})

        layouts = {"magnitude": layout("largest observed magnitude", "time")}
        for name in self.per_draw_maps:
            meaning = _MEANINGS[name.removeprefix("last_")]
            if name.startswith("last_"):
                meaning += " in the last step"
            layouts[name] = layout(meaning, "chain", "draw")
        for name in self.dynamic_fields:
            layouts[name] = layout(_MEANINGS[name], "chain", "kept", "time")
            for moment, word in (("mean", "mean"), ("sd", "standard deviation")):
                layouts[f"{name}_{moment}"] = layout(f"posterior {word} of the {_MEANINGS[name]}", "time")
                layouts[f"{name}_chain_{moment}"] = layout(f"running {word} of the {_MEANINGS[name]}", "chain", "time")
        return layouts


def sample(
    plan: SamplingPlan, chains: int, draws: int, context: RunContext
) -> tuple[dict[str, Floats], Floats, Floats]:
    """Run what the checkpoints lack. Returns the parameters' draws, the acceptance rates and the step sizes."""
    cluster = context.cluster
    fields = Fields(plan.location)
    intact = fields.declare(plan.layouts(chains, draws))
    fields.write("magnitude", ..., plan.gridded.to_maps(plan.gridded.magnitude))
    rounds = _rounds(plan.options.warmup, draws)
    finished = run_chains(advance, plan, [{}] * chains, rounds, cluster, context.store, resume=intact)
    list(cluster.map(pool, [(cluster.share(plan), name) for name in plan.dynamic_fields]))
    *columns, acceptance = np.array([each.draws["trace"] for each in finished]).transpose(2, 0, 1)
    step_sizes = np.array([each.state["tuning"][0] for each in finished])
    return dict(zip(plan.system.parameters, columns, strict=True)), acceptance, step_sizes


def _rounds(warmup: int, draws: int) -> list[Round]:
    """Steps count from the start of the warm-up."""
    edges = [*range(0, warmup, SEGMENT), *range(warmup, warmup + draws, SEGMENT), warmup + draws]
    return [
        Round(number, start, stop, whole=stop <= warmup or stop - start == SEGMENT)
        for number, (start, stop) in enumerate(pairwise(edges))
    ]


def advance(plan: SamplingPlan, number: int, arrays: Arrays, round_: Round) -> ChainProgress:
    """Continue a chain from its state, which is empty at the start."""
    system = plan.system
    options = plan.options
    fields = Fields(plan.location)
    to_maps = plan.gridded.to_maps
    sampler = HierarchicalSampler(system, plan.stream, number, options.warmup, antithetic=options.antithetic)
    chain = Chain.restored(arrays, system) if arrays else sampler.start()
    while chain.done < min(round_.stop, options.warmup):
        sampler.draw(chain)
    first, last = chain.done - options.warmup, round_.stop - options.warmup
    if last <= 0:
        return ChainProgress(chain.arrays(), {})
    blank = np.zeros((2, *plan.gridded.magnitude.shape), np.float32)
    moments = {name: np.array(arrays.get(f"moments_{name}", blank)) for name in plan.dynamic_fields}
    trace, maps = [], []
    for draw in range(first, last):
        acceptance, rng = sampler.draw(chain)
        series = _series(chain.state) | {"potential": sampler.gibbs.potential(chain.state, rng)}
        trace.append([*(chain.state.values[name] for name in system.parameters), acceptance])
        maps.append([_per_draw_map(system, chain.state, series, name) for name in plan.per_draw_maps])
        for name, (mean, squares) in moments.items():
            field = series[name][1:].astype(np.float32)
            if draw % options.thin == 0:
                fields.write(name, (number, draw // options.thin), to_maps(field))
            # Welford's update.
            field -= mean
            mean += field / np.float32(draw + 1)
            squares += field * field * np.float32(draw / (draw + 1))
    for name, values in zip(plan.per_draw_maps, np.array(maps).swapaxes(0, 1), strict=True):
        fields.write(name, (number, slice(first, last)), to_maps(values))
    for name, (mean, squares) in moments.items():
        fields.write(f"{name}_chain_mean", number, to_maps(mean))
        fields.write(f"{name}_chain_sd", number, to_maps(np.sqrt(squares / np.float32(last))))
    state = chain.arrays() | {f"moments_{name}": each for name, each in moments.items()}
    return ChainProgress(state, {"trace": np.array(trace)})


def pool(plan: SamplingPlan, name: str) -> None:
    """The moments of all chains together, one chunk at a time."""
    fields = Fields(plan.location)
    for start in range(0, len(plan.gridded.limit), plan.rows):
        steps = slice(start, start + plan.rows)
        mean, sd = (fields.read(f"{name}_chain_{moment}", (slice(None), steps)) for moment in ("mean", "sd"))
        fields.write(f"{name}_mean", steps, mean.mean(axis=0))
        fields.write(f"{name}_sd", steps, np.sqrt((sd * sd).mean(axis=0) + mean.var(axis=0)))


def _series(state: State) -> dict[str, Floats]:
    series = {"short_term": state.fields["short_term"]} if "short_term" in state.fields else {}
    for term in PAIRS.keys() & state.fields.keys():
        series.update(zip(PAIRS[term], state.fields[term], strict=True))
    return series


def _per_draw_map(system: System, state: State, series: dict[str, Floats], name: str) -> Floats:
    if name in ("mu", "a"):
        return system.field(name, state)
    if name == "beta":
        return state.fields[name].copy()
    return series[name.removeprefix("last_")][-1].copy()
