"""Tasks in the threads of this process."""

import itertools
import threading
import warnings

import pytest

import ensemble
from ensemble.bundled import ROOT
from ensemble.runtime import cluster
from ensemble.threads import in_threads, thread_count, using_threads
from tests.jobs import assert_same_bits, small_job

PATIENCE = 30  # seconds


def test_tasks_run_side_by_side_start_no_threads_of_their_own_and_come_back_in_order():
    together = threading.Barrier(3, timeout=PATIENCE)

    def task(number):
        together.wait()
        return number, thread_count()

    with using_threads(3):
        assert list(in_threads(task, [(n,) for n in range(9)])) == [(n, 1) for n in range(9)]


def test_a_task_that_is_alone_keeps_the_threads():
    with using_threads(3):
        assert list(in_threads(thread_count, [()])) == [3]


def test_few_tasks_are_taken_ahead_of_the_reader():
    numbers = itertools.count()
    with using_threads(3):
        assert list(itertools.islice(in_threads(abs, ((n,) for n in numbers)), 2)) == [0, 1]
    assert next(numbers) == 5


def test_an_error_does_not_wait_for_the_other_tasks():
    began, released, ended = threading.Event(), threading.Event(), threading.Event()

    def task(fails):
        if fails:
            began.wait(PATIENCE)
            raise ZeroDivisionError
        began.set()
        released.wait(PATIENCE)
        ended.set()

    with using_threads(2), pytest.raises(ZeroDivisionError):
        list(in_threads(task, [(True,), (False,)]))
    assert not ended.is_set()
    released.set()


def test_two_tasks_that_silence_warnings_in_turn_do_not_leave_them_silent():
    steps = [threading.Event() for _ in range(3)]

    def first():
        with warnings.catch_warnings(action="ignore"):
            steps[0].set()
            steps[1].wait(PATIENCE)
        steps[2].set()

    def second():
        steps[0].wait(PATIENCE)
        with warnings.catch_warnings():
            steps[1].set()
            steps[2].wait(PATIENCE)

    before = list(warnings.filters)
    with using_threads(2):
        list(in_threads(lambda task: task(), [(first,), (second,)]))
    assert warnings.filters == before


def test_a_forecast_has_the_bits_of_a_cluster(monkeypatch, small_result, tmp_path):
    monkeypatch.setattr(cluster, "cores", lambda: 3)
    monkeypatch.setattr(cluster.Payoff, "pays", lambda *_, **__: False)
    assert_same_bits(ensemble.run(small_job(), tmp_path / "s.zarr", progress=False).tree, small_result.tree)


def test_a_users_model_is_called_by_one_thread(monkeypatch):
    callers = set()

    class Steady(ensemble.Model):
        parameters = (ensemble.parameter("mu", {"distribution": "lognormal", "median": 0.001, "sigma": 2}, lower=0),)

        def log_likelihood(self, values):
            callers.add(threading.get_ident())
            return -((values["mu"] / 0.0005 - 1) ** 2) * 10

        def simulate(self, values, horizon, cap, rng):
            callers.add(threading.get_ident())
            return {"time": []}

    class Options(ensemble.ModelOptions):
        def create(self, data):
            return Steady(data)

    monkeypatch.setattr(cluster, "cores", lambda: 3)
    monkeypatch.setattr(cluster.Payoff, "pays", lambda *_, **__: False)
    fit = ensemble.fit(ROOT / "data/corinth.csv", Options(), min_magnitude=5.0, draws=500, progress=False)
    fit.forecast(horizons=["1y"], catalogs=5100, progress=False)
    assert callers == {threading.get_ident()}
