"""How far [score] and [backtest] may run. Time that the catalog did not observe is never scored."""

from collections.abc import Iterator, Sequence

from ensemble.catalog.catalog import Catalog
from ensemble.catalog.durations import days_in
from ensemble.catalog.observations import Gap, Observations, Timestamp, isoformat
from ensemble.errors import InputError
from ensemble.job.tables import Job
from ensemble.settings import Choice
from ensemble.stages.settings import BacktestTable

MOST_ISSUES = 200_000
MOST_MAP_VALUES = 250_000_000  # a gigabyte
_IF_NO_GAP = "Set a later end; or, if that time was truly quiet, set catalog.gaps = []."
_IF_QUIET = "If the record goes on and was quiet, state in catalog.gaps a gap that starts where it ends."


def ends_within_the_file(job: Job, catalog: Catalog, fitted: Observations) -> Iterator[Choice]:
    """A file shows that its network was running only as far as its last event, of any size or place.

    A job can vouch for a quiet time after that, by stating the gap with which the record ends.
    """
    last = max([catalog.time[-1] + fitted.second, *(gap.start for gap in job.catalog.gaps or ())])
    yield from _ends_by(last, job, fitted, f"the end of the file is at {isoformat(last)}", _IF_QUIET)


def ends_before_gaps(job: Job, gaps: Sequence[Gap], fitted: Observations) -> Iterator[Choice]:
    """For a model that cannot go on after a gap."""
    later = [gap for gap in gaps if gap.end > fitted.issue_time]
    if later and job.allows_gaps != "anywhere":
        cause = f"{job.model.name} cannot allow for the catalog's gap from {isoformat(later[0].start)}"
        yield from _ends_by(later[0].start, job, fitted, cause, "Use etas, marked or poisson to test beyond it.")


def _ends_by(last: Timestamp, job: Job, fitted: Observations, cause: str, remedy: str) -> Iterator[Choice]:
    for name, test in job.tests.items():
        if test.end <= last:
            continue
        observed_days = fitted.days(last) - fitted.days(fitted.issue_time)
        shortest = days_in(test.horizon) if isinstance(test, BacktestTable) and test.mainshocks is None else 0.0
        if observed_days <= 0 or observed_days + 1e-9 < shortest:
            raise InputError(
                f"[{name}]: nothing can be scored after catalog.end = {isoformat(fitted.issue_time)}, because {cause}. "
                f"Set an earlier catalog.end, or remove [{name}]. {remedy}"
            )
        yield Choice(f"{name}.end", last, f"[{name}] ends early, because {cause}. {remedy}")


def check_windows(job: Job, fitted: Observations, gaps: Sequence[Gap]) -> None:
    for name, test in job.tests.items():
        if any(gap.start <= fitted.issue_time and gap.end >= test.end for gap in gaps):
            raise InputError(f"[{name}]: all of its time lies in a gap of the catalog. {_IF_NO_GAP}")
    if job.backtest is None or job.backtest.mainshocks is not None:
        return
    issues = _issues(job.backtest, fitted)
    if issues + 1e-9 < 1:
        raise InputError(f"[backtest]: not one horizon of {job.backtest.horizon} fits before its end. Set a later end.")
    if issues >= MOST_ISSUES + 1:
        raise InputError(
            f"[backtest] would issue {issues:,.0f} forecasts, and the limit is {MOST_ISSUES:,}. Lengthen its horizon, "
            "or set an earlier end."
        )


def check_kept_maps(job: Job, fitted: Observations) -> None:
    """Once the backtest's cell is known."""
    if job.backtest is None or not job.backtest.keep_maps or fitted.region is None:
        return
    rows, columns = fitted.region.grid(job.backtest.cell).shape
    if (values := int(_issues(job.backtest, fitted)) * rows * columns) > MOST_MAP_VALUES:
        raise InputError(
            f"backtest.keep_maps would keep {values:,} values, and the limit is {MOST_MAP_VALUES:,}. Choose larger "
            "cells, a longer horizon or an earlier end."
        )


def _issues(backtest: BacktestTable, fitted: Observations) -> float:
    return (fitted.days(backtest.end) - fitted.days(fitted.issue_time)) / days_in(backtest.horizon)
