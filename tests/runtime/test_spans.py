"""Spans of items, and their sums."""

import operator
import os
import time
from itertools import chain, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ensemble.runtime.cluster import Cluster
from ensemble.runtime.pacing import Pacing, task_seconds
from ensemble.runtime.pairwise import PartialSum, add_pairwise


@given(st.integers(1, 70), st.sets(st.integers(1, 69)))
def test_a_pairwise_sum_has_one_order_however_it_is_shared_out(count, cuts):
    def bracketed(first, terms):
        return first if terms == 1 else (bracketed(first, terms // 2), bracketed(first + terms // 2, terms // 2))

    def add(parts):
        return add_pairwise(parts, lambda left, right: (left, right))

    bounds = [0, *sorted(each for each in cuts if each < count), count]
    total = add(chain.from_iterable(add(PartialSum(n, 1, n) for n in range(*span)) for span in pairwise(bounds)))
    assert [each.terms for each in total] == [1 << bit for bit in reversed(range(7)) if count >> bit & 1]
    assert all(each.value == bracketed(each.first, each.terms) for each in total)


@pytest.mark.parametrize(("workers", "seconds"), [(1, 0.4), (16, 0.001), (1000, 0.4), (1000, 100.0)])
def test_tasks_are_long_for_a_large_cluster_and_short_at_the_end(workers, seconds):
    items = range(7, 7 + round(workers * 300 / seconds))
    pacing, spans = Pacing(items), []
    while pacing.left:
        spans += pacing.next_wave(workers)
        pacing.observe(1, seconds)
    assert (spans[0].start, spans[-1].stop) == (items.start, items.stop)
    assert all(one.stop == other.start for one, other in pairwise(spans))
    lengths = seconds * np.array([len(each) for each in spans])
    assert lengths.max() == pytest.approx(max(seconds, task_seconds(workers)), abs=seconds)
    assert lengths[-1] <= max(seconds, task_seconds(workers) / 4)


def test_the_workers_add_up_a_wave_in_a_tree_and_the_driver_gets_one_total(client):
    cluster = Cluster(lambda: client, capacity=70)
    totals = list(cluster.reduce(list, lambda span: (span,), range(5, 500), lambda parts: [*chain(*parts)]))
    assert [each for _, total in totals for each in total] == list(range(5, 500))
    assert all(list(span) == total for span, total in totals)
    assert len(totals) <= 5


def test_small_results_travel_together_and_keep_their_order(client):
    cluster = Cluster(lambda: client)
    (before,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    tasks = [(cluster.share(10.0), n) for n in range(2000)]
    assert list(cluster.map(operator.mul, tasks, small=True)) == [10.0 * n for n in range(2000)]
    (after,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert after - before < 100


def test_the_cpu_time_of_work_includes_that_of_its_tasks(client):
    def spin(seconds):
        start = time.thread_time()
        while time.thread_time() < start + seconds:
            pass
        return [os.getpid()]

    def work():
        (held,) = cluster.hold(spin, [(0.3,)])
        assert cluster.ask(lambda own: own + spin(0.3), [(held,)]) != [os.getpid()] * 2

    cluster = Cluster(lambda: client)
    assert cluster.timed(work)["cpu"] >= 0.6
