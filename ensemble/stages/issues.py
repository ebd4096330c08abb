"""The issues of any backtest: mapped over the cluster, and kept in checkpoints as they arrive."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from ensemble.runtime.cluster import Task
from ensemble.stages.roles import Outcome, RunContext

SAVE_SECONDS = 2.0


def issue_all(
    issue: Callable[..., Outcome], tasks_from: Callable[[int], Sequence[Task]], count: int, context: RunContext
) -> Outcome:
    """The columns of so many issues. `issue` gives one row of each, and `tasks_from` the tasks from some issue on."""
    _, cluster, store = context
    parts: list[Outcome] = []
    done = 0
    while done < count and (part := store.load(f"backtest/{done}")) is not None:
        parts.append(part)
        done += len(part["converged"])
    unsaved: list[Outcome] = []
    saved = -math.inf
    for outcome in cluster.map(issue, tasks_from(done), "Backtesting", small=True):
        unsaved.append(outcome)
        if time.monotonic() - saved > SAVE_SECONDS:
            parts.append(_concatenated(unsaved))
            store.save(f"backtest/{done}", parts[-1])
            done, unsaved, saved = done + len(unsaved), [], time.monotonic()
    return _concatenated(parts + unsaved)


def _concatenated(parts: Sequence[Outcome]) -> Outcome:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
