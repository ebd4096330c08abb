"""Work stays in this process until workers pay."""

import os
import subprocess
import sys

import pytest

import ensemble
from ensemble.bundled import ROOT
from ensemble.kernels.compile_clock import Seconds
from ensemble.runtime import payoff
from ensemble.runtime.cluster import Cluster
from ensemble.runtime.payoff import START_SECONDS, Payoff
from ensemble.threads import using_threads
from tests.jobs import assert_same_bits

SMALL = {
    "catalog": {"path": str(ROOT / "data/corinth.csv"), "min_magnitude": 5.0},
    "model": {"name": "poisson", "background": "uniform"},
    "fit": {"draws": 500},
    "forecast": {"horizons": ["1y"], "magnitudes": [5], "catalogs": 11_000},
}


class AfterTasks(Payoff):
    def __init__(self, count):
        super().__init__()
        self.count = count

    def pays(self, seconds, *, left, width):
        self.count -= 1
        return self.count < 0


@pytest.mark.parametrize(
    ("seconds", "left", "width", "cores", "pays"),
    [
        ([], 1000, 1000, 8, False),
        ([0.9], 1000, 1000, 8, False),  # it may have been imports
        ([0.9, 0.001], 1000, 1000, 8, False),
        ([0.9, 0.8], 1000, 1000, 8, True),
        ([0.9, 0.8], 1000, 1000, 1, False),
        ([0.9, 0.8], 1000, 1, 8, False),
        ([0.9, 0.8], 2, 4, 8, False),
        ([START_SECONDS], 3, 4, 8, True),
    ],
)
def test_workers_pay_for_much_work_that_can_be_shared(monkeypatch, seconds, left, width, cores, pays):
    monkeypatch.setattr(payoff, "cores", lambda: cores)
    assert Payoff().pays(seconds, left=left, width=width) == pays


@pytest.mark.parametrize(("wall", "pays"), [(1.05, False), (7.5, True)], ids=["in kernels", "waiting for the GIL"])
def test_workers_pay_only_for_what_threads_cannot_share(monkeypatch, wall, pays):
    monkeypatch.setattr(payoff, "cores", lambda: 8)
    judge = Payoff()
    with using_threads(8):
        judge.observe(Seconds(cpu=1.0, wall=wall), width=100)
    assert judge.pays([1.0, 1.0], left=98, width=100) == pays


def test_a_map_moves_to_the_workers_midway_with_what_was_shared(client):
    cluster = Cluster(lambda: client, payoff=AfterTasks(2))
    shared = cluster.share([10, 20, 30, 40])
    results = cluster.map(lambda table, n: (table[n], os.getpid()), [(shared, n) for n in range(4)])
    values, processes = zip(*results, strict=True)
    assert values == (10, 20, 30, 40)
    assert [each == os.getpid() for each in processes] == [True, True, False, False]


def test_work_stays_here_if_the_workers_cannot_do_what_was_promised(client):
    here, cluster = os.getpid(), Cluster(lambda: client, payoff=AfterTasks(2))
    assert cluster.everywhere(lambda: os.getpid() == here)
    assert list(cluster.map(os.getpid, [()] * 4)) == [here] * 4


@pytest.mark.slow
def test_a_small_job_imports_no_scheduler_and_has_the_bits_of_a_cluster(client, tmp_path):
    program = (
        "import sys, ensemble\n"
        f"ensemble.run({SMALL!r}, sys.argv[1]).forecast(horizons='2y', catalogs=100, workers=1)\n"
        "assert 'distributed' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "here.zarr"], check=True)
    on_workers = ensemble.run(SMALL, tmp_path / "workers.zarr", client=client)
    assert_same_bits(ensemble.open(tmp_path / "here.zarr").tree, on_workers.tree)
