"""The flow of wells through time: what was pumped, and after the issue time what is planned."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

_TRICKLE = 0.02  # of the highest flow so far; the meter of a closed well seldom reads exactly 0


@dataclass(frozen=True, eq=False)
class Injection:
    """Each row's rates hold until the next row. Before the first, nothing flows."""

    time: NDArray[Any]
    """Ascending, on the catalog's clock."""
    flow: NDArray[np.float64]
    """In m^3 a day, shaped (well, row). Flowback is negative."""
    wells: tuple[str, ...]
    source: str
    is_held: bool = False
    """Whether the last row's rates go on."""
    time_zone: str | None = None
    date_order: str | None = None
    """These two are the catalog's, and say how to read the times of a plan."""
    notes: tuple[str, ...] = ()
    """What the reader found and decided."""

    @property
    def is_shut_in(self) -> NDArray[np.bool_]:
        """For each row: whether pumping has begun, and all the wells have stopped."""
        total = self.flow.clip(0).sum(axis=0)
        return total < _TRICKLE * np.maximum.accumulate(total)

    @property
    def is_open_ended(self) -> bool:
        """Wells that are shut in at the last row stay so."""
        return self.is_held or bool(self.is_shut_in[-1]) or not (self.flow[:, -1] > 0).any()

    def covers(self, time: Any) -> bool:
        return self.is_open_ended or bool(time <= self.time[-1])

    def at(self, times: NDArray[Any]) -> NDArray[np.float64]:
        """Shaped (well, time)."""
        row = np.searchsorted(self.time, times, side="right") - 1
        return np.where(row >= 0, self.flow[:, row], 0.0)

    def followed_by(self, plan: "Injection", since: Any) -> Self:
        """This flow until `since`, or until the plan's first row if that is later; and then the plan's."""
        change = max(since, plan.time[0])
        before, after = self.time < change, plan.time > change
        return replace(
            self,
            time=np.concatenate([self.time[before], [change], plan.time[after]]),
            flow=np.hstack([self.flow[:, before], plan.at(np.array([change])), plan.flow[:, after]]),
            source=plan.source,
            is_held=plan.is_held,
        )

    def scaled(self, factor: float, since: Any) -> Self:
        return self.followed_by(replace(self, flow=factor * self.flow), since)
