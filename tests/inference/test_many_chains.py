"""Hundreds of short chains, and nested R-hat."""

import numpy as np
import pytest
from scipy import signal, stats

from ensemble.inference import mcmc
from ensemble.inference.chains import ChainProgress, Round, run_chains
from ensemble.inference.checkpoints import HANDOVER, WrittenDraws
from ensemble.inference.diagnostics import SUPERCHAINS, diagnose, has_converged
from ensemble.inference.estimate import find_mode
from ensemble.inference.proposal import StudentTProposal
from ensemble.inference.sampler import Sampler
from ensemble.inference.warmup import Tuning
from ensemble.runtime.cluster import Cluster
from ensemble.store.store import scratch_store
from ensemble.streams import Stream
from tests.inference.test_second_run import Flat, Memory


def autoregressive(chains, draws, memory, burn_in, seed=0):
    """Of unit variance in the end. Each superchain begins at one point, three times as dispersed."""
    rng = np.random.default_rng(seed)
    starts = np.resize(3 * rng.standard_normal(SUPERCHAINS), chains)[:, None]
    noise = np.sqrt(1 - memory**2) * rng.standard_normal((chains, burn_in + draws))
    return signal.lfilter([1], [1, -memory], noise, zi=memory * starts)[0][:, burn_in:]


def test_nested_r_hat_is_that_of_the_paper():
    draws = autoregressive(67, 10, 0.9, 10)

    def nested(x):
        scores = stats.norm.ppf((stats.rankdata(x).reshape(x.shape) - 3 / 8) / (x.size + 1 / 4))
        superchains = [scores[k::SUPERCHAINS] for k in range(SUPERCHAINS)]
        between = np.var([each.mean() for each in superchains], ddof=1)
        within = np.mean([each.mean(axis=1).var(ddof=1) + each.var(axis=1, ddof=1).mean() for each in superchains])
        return np.sqrt(1 + between / within)

    expected = max(nested(draws), nested(np.abs(draws - np.median(draws))))
    assert diagnose(draws, in_superchains=True)["r_hat"] == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(5))
def test_it_passes_short_chains_that_have_forgotten_their_starts_and_no_others(seed):
    settled = autoregressive(512, 10, 0.5, 50, seed)
    assert has_converged(**diagnose(settled, in_superchains=True))
    assert not has_converged(**diagnose(settled))
    assert diagnose(autoregressive(512, 10, 0.97, 50, seed), in_superchains=True)["r_hat"] > 1.01


def test_a_drift_that_all_chains_share_is_seen():
    draws = autoregressive(512, 20, 0.0, 0) + np.linspace(0, 1, 20)
    assert diagnose(draws, in_superchains=True)["r_hat"] > 1.01


def test_chains_that_stand_still_count_as_one_draw_each_at_most():
    draws = np.repeat(np.random.default_rng(0).standard_normal((256, 1)), 10, axis=1)
    assert 200 < diagnose(draws, in_superchains=True)["ess_bulk"] <= 256


@pytest.mark.parametrize("seen", [True, False], ids=["the driver sees them", "it does not"])
def test_workers_write_many_draws_themselves(monkeypatch, client, seen):
    def advance(width, chain, state, round_):
        numbers = np.random.default_rng([chain, round_.number]).random((round_.stop - round_.start, width))
        return ChainProgress({"total": state["total"] + numbers.sum()}, {"x": numbers} if round_.start >= 0 else {})

    rounds = [Round(0, -5, 0), *(Round(n, 100 * (n - 1), 100 * n) for n in range(1, 5))]
    arguments = advance, 1500, [{"total": np.zeros(())}] * 3, rounds
    read, files = WrittenDraws.read, []
    monkeypatch.setattr(
        WrittenDraws, "read", lambda own, access: files.append(own) or (read(own, access) if seen else None)
    )
    with scratch_store() as store:
        on_workers = run_chains(*arguments, Cluster(lambda: client), store)
        assert len(files) >= 3
        assert store.saved_in(HANDOVER) == []
        resumed = run_chains(None, *arguments[1:], Cluster(), store)
    for chain, ours, again in zip(range(3), on_workers, resumed, strict=True):
        expected = np.vstack([np.random.default_rng([chain, n]).random((100, 1500)) for n in range(1, 5)])
        assert np.array_equal(ours.draws["x"], expected)
        assert np.array_equal(again.draws["x"], expected)


def test_short_chains_are_reviewed_too_and_more_of_them_extend_the_checkpoints(monkeypatch):
    too_narrow = StudentTProposal.of(np.zeros(1), np.array([[0.05]]))
    monkeypatch.setattr(mcmc, "warm_up", lambda *_: Tuning(Sampler(too_narrow, 0.0, 1), np.zeros((1, 1))))
    estimate, checkpoints = find_mode(Flat()), Memory()
    monkeypatch.setattr(mcmc, "_save_tuning", lambda *_: None)

    def draws(chains, **options):
        found = mcmc.sample(*estimate, chains, 100, Stream(1), Cluster(), **options)[1]
        return np.array([chain.positions[:, 0] for chain in found])

    assert draws(20, checkpoints=checkpoints).std() < 0.9  # too few draws for a review
    x = draws(48, checkpoints=checkpoints)
    assert has_converged(**diagnose(x, in_superchains=True))
    assert stats.kstest(x[:, ::10].ravel(), "norm").pvalue > 0.01
    assert np.array_equal(x, draws(48))
