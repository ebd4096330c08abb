"""The driver's part: it makes room in the store, hands out the blocks that are missing, and keeps the ledger."""

import math
import time
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import cached_property

from ensemble.errors import InputError
from ensemble.forecast.blocks import BLOCK, Plan
from ensemble.forecast.sums import ForecastSums
from ensemble.runtime.cluster import Cluster, Task
from ensemble.stages.blocks.ledger import Ledger
from ensemble.stages.blocks.rows import EVENT_CHUNK, count_variables, kept_variables, row_count
from ensemble.stages.blocks.tasks import (
    STAGED,
    BlockEntry,
    BlockRows,
    Receipt,
    add_receipts,
    entry_of,
    is_sound,
    move_kept,
    simulate_blocks,
    write_counts,
    write_kept,
)
from ensemble.store.store import Store, StoreAccess

SAVE_SECONDS = 2.0
"""Between checkpoints."""


class BlockWriter:
    def __init__(self, plan: Plan, store: Store, cluster: Cluster) -> None:
        self._plan, self._store, self._cluster = plan, store, cluster
        self._access = store.access
        self.ledger = Ledger.load(store)
        self._staged: list[BlockEntry] = []
        """The blocks whose kept events wait in checkpoints."""
        self._dropped: list[int] = []

    def fill(self) -> ForecastSums:
        """Simulate the blocks that the store lacks or has damaged. Returns the sums over all."""
        ledger = self.ledger
        self._store.reserve("forecast", count_variables(self._plan), row_count(self._plan), BLOCK)
        self._check_earlier_blocks()
        missing = range(ledger.blocks, self._plan.blocks)
        last, saved = None, -math.inf
        receipts = self._cluster.track(self._receipts(missing), "Simulating", len(missing), lambda each: len(each[0]))
        for numbers, receipt in receipts:
            self._enter(receipt)
            ledger.blocks += len(numbers) - (receipt.last is not None)
            ledger.sums, last = ForecastSums.total([ledger.sums, receipt.whole]), receipt.last
            if time.monotonic() - saved > SAVE_SECONDS or numbers.stop == missing.stop:
                ledger.save(self._store)
                saved = time.monotonic()
        if self._dropped:
            self._cluster.announce(
                "Some workers could not reach the store. Their catalogs are made again, for this process to write."
            )
        self._mend(sorted({*self._move_kept(), *self._dropped}))
        sums = ForecastSums.total([ledger.sums, last])
        assert sums is not None
        return sums

    def _receipts(self, numbers: range) -> Iterator[tuple[range, Receipt]]:
        cluster, plan = self._cluster, self._plan

        def returning_rows(index: int) -> Task:
            return cluster.share(plan), None, numbers[index : index + 1]

        done = 0
        for receipt in cluster.here(simulate_blocks, returning_rows, len(numbers)):
            yield numbers[done : done + 1], receipt
            done += 1
        if done < len(numbers) and not self._workers_write:
            with_rows = [returning_rows(n) for n in range(done, len(numbers)) if numbers[n] * BLOCK < row_count(plan)]
            for receipt in cluster.map(simulate_blocks, with_rows):
                yield numbers[done : done + 1], receipt
                done += 1

        def writing_rows(span: range) -> Task:
            return cluster.share(plan), self._access, span, self.ledger.keeps_all

        yield from cluster.reduce(simulate_blocks, writing_rows, numbers[done:], add_receipts)

    @cached_property
    def _workers_write(self) -> bool:
        """Ask only once there are workers."""
        if self._cluster.everywhere(StoreAccess.is_open, self._access):
            self._cluster.announce("The workers write their catalogs to the store themselves.")
            return True
        self._cluster.announce(
            "Not every worker can reach the store, so all catalogs pass through this process. With many workers, "
            "put the store in a shared folder or on S3."
        )
        return False

    def _near_the_store(self) -> Cluster:
        return self._cluster if self._cluster.has_workers and self._workers_write else Cluster()

    def _enter(self, receipt: Receipt) -> None:
        self.ledger.layout = self.ledger.layout or receipt.layout
        self._dropped += receipt.dropped
        for offered in receipt.entries:
            entry = self.ledger.enter(offered)
            if entry.number in receipt.unwritten:
                self._write(entry, receipt.unwritten[entry.number])
            elif entry.kept_catalogs:
                self._staged.append(entry)
            elif offered.kept_catalogs:
                self._store.forget(f"{STAGED}/{entry.number}")

    def _write(self, entry: BlockEntry, rows: BlockRows) -> None:
        write_counts(self._store.arrays("forecast", rows.counts), entry.number, rows.counts)
        if entry.kept_catalogs:
            self._reserve_kept()
            arrays = self._store.arrays("simulations", rows.kept)
            write_kept(arrays, {entry: rows.kept}, range(entry.events.start, entry.events.stop), [entry.number])

    def _reserve_kept(self) -> None:
        by_catalog, by_event = kept_variables(self.ledger.layout)
        self._store.reserve("simulations", by_catalog, self.ledger.kept_catalogs, BLOCK)
        self._store.reserve("simulations", by_event, self.ledger.kept_events, EVENT_CHUNK)

    def _move_kept(self) -> list[int]:
        """Put the kept events that workers have left into place. Returns the blocks whose events were lost."""
        staged, self._staged = self._staged, []
        lost: set[int] = set()
        if staged:
            self._reserve_kept()
            tasks = [(self._access, *each) for each in _moves(staged)]
            lost.update(*self._near_the_store().map(move_kept, tasks, small=True))
        self._store.forget_folder(STAGED)
        return sorted(lost)

    def _check_earlier_blocks(self) -> None:
        """A rerun trusts no row that it has not read back."""
        waiting = set(self._store.saved_in(STAGED))
        self._staged = [each for each in self.ledger.entries if each.kept_catalogs and str(each.number) in waiting]
        self._move_kept()
        if entries := self.ledger.entries:
            tasks = [(self._access, entry, list(count_variables(self._plan))) for entry in entries]
            sound = self._near_the_store().map(is_sound, tasks, small=True)
            self._mend([entry.number for entry, is_there in zip(entries, sound, strict=True) if not is_there])

    def _mend(self, numbers: Sequence[int]) -> None:
        if not numbers:
            return
        tasks = [(self._cluster.share(self._plan), None, range(number, number + 1)) for number in numbers]
        for number, receipt in zip(numbers, self._cluster.map(simulate_blocks, tasks, "Mending"), strict=True):
            entry, rows = self.ledger.entries[number], receipt.unwritten[number]
            rows = rows if entry.kept_catalogs else rows._replace(kept={})
            if entry_of(number, rows)._replace(first_event=entry.first_event) != entry:
                raise InputError(
                    f"{self._store.location}: catalogs that were simulated again differ from the first time, so the "
                    "model or a library has changed. Start again with --overwrite."
                )
            self._write(entry, rows)


def _moves(staged: Sequence[BlockEntry]) -> Iterator[tuple[list[BlockEntry], range, list[int]]]:
    """The arguments of `move_kept`. Each chunk of events goes to the task of the first block that reaches into it."""
    taken = 0  # the events before this one are in the chunks of earlier tasks
    for index, entry in enumerate(staged):
        start = max(taken, entry.events.start)
        if start >= entry.events.stop:
            yield [entry], range(0), [entry.number]
            continue
        taken = EVENT_CHUNK * -(-entry.events.stop // EVENT_CHUNK)
        sharing = list(staged[index : bisect_left(staged, taken, key=lambda each: each.first_event)])
        yield sharing, range(start, min(taken, sharing[-1].events.stop)), [entry.number]
