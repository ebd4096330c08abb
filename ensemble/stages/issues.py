"""The issues of any backtest: shared out over the cluster, and kept in checkpoints as they arrive."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np

from ensemble.runtime.cluster import Task
from ensemble.stages.roles import Outcome, RunContext

SAVE_SECONDS = 2.0


class IssueLog:
    """The outcomes so far, of the first issues. An outcome has a row for each of its issues in `converged`."""

    def __init__(self, context: RunContext) -> None:
        self._context = context
        self._parts: list[Outcome] = []
        self.saved = 0
        """How many issues the store has."""
        while (part := context.store.load(f"backtest/{self.saved}")) is not None:
            self._add(part)

    def completed(self, issue: Callable[..., Outcome], task_of: Callable[[range], Task], count: int) -> Outcome:
        """Of so many issues. `issue(*task_of(span))` is the outcome of any span of them."""
        _, cluster, store = self._context
        missing = range(self.saved, count)
        results = cluster.reduce(issue, task_of, missing, concatenated)
        unsaved: list[Outcome] = []
        last_saved = -math.inf
        for _, outcome in cluster.track(results, "Backtesting", len(missing), lambda each: len(each[0])):
            unsaved.append(outcome)
            if time.monotonic() - last_saved > SAVE_SECONDS:
                store.save(f"backtest/{self.saved}", part := concatenated(unsaved))
                self._add(part)
                unsaved, last_saved = [], time.monotonic()
        return concatenated(self._parts + unsaved)

    def _add(self, part: Outcome) -> None:
        self._parts.append(part)
        self.saved += len(part["converged"])


def concatenated(parts: Sequence[Outcome]) -> Outcome:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
