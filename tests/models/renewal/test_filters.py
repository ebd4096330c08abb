import numpy as np
import pytest
from scipy import special

from ensemble import InputError, load_job
from ensemble.bundled import ROOT
from ensemble.inference.density import Density
from ensemble.job.resolve import resolve
from ensemble.models.renewal.families import FAMILIES
from ensemble.models.renewal.filters import DatedRecord, assimilate, log_likelihood
from ensemble.models.renewal.likelihood import MarginalLikelihood
from ensemble.runtime.cluster import Cluster
from ensemble.streams import Stream
from tests.renewal_twins import DATES, DISTRIBUTIONS, END, ERRORS, VALUES, quadrature
from tests.studies.study_renewal import filter_lives, gains, worst_disagreement
from tests.studies.werner_2011.__main__ import main
from tests.studies.werner_2011.replicas import study


@pytest.mark.parametrize("gaussian", [True, False])
@pytest.mark.parametrize("name", VALUES)
def test_every_filter_agrees_with_quadrature(name, gaussian):
    assert worst_disagreement(name, gaussian, runs=30, particles=1500) < 4.5


def test_likelihood_of_very_few_particles_is_unbiased():
    record, distribution = DatedRecord(DATES, ERRORS / 2, True, END), FAMILIES["gamma"].distribution(VALUES["gamma"])
    exact = quadrature(DISTRIBUTIONS["gamma"](**VALUES["gamma"]), *record[:4]).log_likelihood
    rng = np.random.default_rng(1)
    ratios = np.exp([log_likelihood(distribution, record, 4, rng) - exact for _ in range(10_000)])
    assert ratios.std() > 0.3
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / 100


@pytest.mark.parametrize("gaussian", [True, False])
def test_likelihood_far_in_the_tails_is_finite_and_right(gaussian):
    values, x = dict(mu=1.0, sigma=0.02), np.arange(7 + 5e-6, 10.5, 1e-5)
    seen = (
        -0.5 * ((10 - x) / 0.01) ** 2 - np.log(0.01 * (2 * np.pi) ** 0.5) if gaussian else np.where(x > 9.5, 0, -np.inf)
    )
    exact = special.logsumexp(DISTRIBUTIONS["lognormal"](**values).logpdf(x) + seen) + np.log(1e-5)
    record = DatedRecord(np.array([0, 10.0]), np.array([0, 0.01 if gaussian else 0.5]), gaussian)
    assert exact < -1900
    found = log_likelihood(FAMILIES["lognormal"].distribution(values), record, 1000, np.random.default_rng(1))
    assert found == pytest.approx(exact, abs=0.01)


def test_ssis_dies_osis_degenerates_and_osir_lasts():
    death, sizes = filter_lives(1, events=300)
    assert 8 < death < 40
    assert sizes["osis"][-1] < 20
    assert np.median(sizes["osir"][-100:]) > 3333


def test_resampling_happens_only_below_a_third():
    record, distribution = DatedRecord(DATES, ERRORS, False), FAMILIES["lognormal"].make(4.4, 0.2)
    osir, osis = (
        assimilate(distribution, record, 3000, np.random.default_rng(1), m).effective_size for m in ("osir", "osis")
    )
    first = np.argmax(osis < 1000)
    assert 1 < first < 7
    np.testing.assert_array_equal(osir[: first + 1], osis[: first + 1])
    assert osir[first + 1] > osis[first + 1]


def test_gains_over_ignoring_the_noise_are_the_papers():
    gain = gains(20_000, particles=500)
    assert gain.mean() == pytest.approx(0.396, abs=0.035)
    assert np.median(gain) == pytest.approx(-0.088, abs=0.03)
    assert (gain < 0).mean() == pytest.approx(0.54, abs=0.015)


def test_replicas_show_the_benchmarks_bias():
    results = study(Cluster(), replicas=40, particles=128)
    _, osir, benchmark = results.mean(axis=0)
    assert osir[:2] == pytest.approx([1, 0.125], abs=0.008)
    assert benchmark[1] == pytest.approx(0.2, abs=0.01)
    assert (results[:, 1, 2] > results[:, 2, 2]).mean() >= 0.9


def test_searches_share_their_random_numbers_and_chains_do_not():
    family, record = FAMILIES["lognormal"], DatedRecord(DATES, ERRORS / 2, True)

    def roughness(common):
        density = Density(MarginalLikelihood(family, record, family.parameters("year"), 64, Stream(1), common))
        return np.std([density(np.array([4.4 + 1e-9 * n, -3.0])).log_density for n in range(20)])

    assert roughness(True) < 1e-6
    assert roughness(False) > 0.01


def test_the_replica_study_runs_as_a_command(client, capsys, tmp_path):
    figures = ["--figures", str(tmp_path / "paper.html"), "--events", "20"]
    main(["--replicas", "2", "--scheduler", client.scheduler.address, *figures])
    assert "of 2 replicas" in capsys.readouterr().out
    assert "The estimates from 2 records" in (tmp_path / "paper.html").read_text()


def test_intervals_fixed_at_no_length_are_refused():
    job = load_job(ROOT / "jobs/parkfield.toml", {"model.distribution": "bpt", "priors.mean_interval": 0})
    with pytest.raises(InputError, match="no time between events"):
        job.model.build(resolve(job).observations, job.priors)
