"""Evidence in a store, `ensemble compare`, and priors from an earlier store."""

import json

import numpy as np
import pytest
from scipy import special

from ensemble import InputError, Result, load_job
from ensemble.bundled import ROOT
from ensemble.job.resolve import resolve
from ensemble.pipeline.staging import run_stages
from ensemble.report.compare import compare
from ensemble.report.summary import summarise
from ensemble.runtime.cluster import Cluster
from tests.jobs import assert_same_bits

JOB = {
    "catalog": dict(path=ROOT / "data/corinth.csv", min_magnitude=5, start="1945-01-01", end="2004-01-01"),
    "model": {"name": "poisson", "background": "none"},
    "fit": {"method": "mle"},
}
SAMPLED = {"fit.method": "mcmc", "fit.draws": 400}
DAYS = 21549


def run(store, settings=None):
    run_stages(resolve(load_job(JOB, settings)), store, Cluster())
    return Result(store)


@pytest.fixture(scope="module")
def conjugate(tmp_path_factory):
    settings = {"priors.mu": {"distribution": "gamma", "shape": 2, "rate": 1000}, "fit.evidence": True}
    return run(tmp_path_factory.mktemp("compare") / "a.zarr", SAMPLED | settings)


@pytest.fixture(scope="module")
def early(tmp_path_factory):
    return run(tmp_path_factory.mktemp("early") / "early.zarr", SAMPLED | {"catalog.end": "1980-01-01"})


def test_evidence_is_the_conjugate_one_and_leaves_the_magnitudes_out(conjugate, command):
    exact = special.gammaln(22) + 2 * np.log(1000) - 22 * np.log(1000 + DAYS)
    assert float(conjugate["evidence"]["log_evidence"]) == pytest.approx(exact, abs=0.01)
    mu = conjugate["posterior"]["mu"].values
    assert conjugate["sample_stats"]["total_log_likelihood"].values == pytest.approx(20 * np.log(mu) - mu * DAYS)
    assert "Log evidence -1" in command("summary", conjugate.path)[1]


def test_one_model_in_days_and_in_years_compares_as_equal(conjugate, command, tmp_path):
    yearly = run(tmp_path / "b", {"model": {"name": "stress-release", "marks": "none"}, "priors": {"b": 0, "c": 1}})
    one, other = json.loads(command("compare", conjugate.path, yearly.path, "--json")[1])["rows"]
    assert [other[key] for key in ("log_likelihood", "bic")] == pytest.approx([one["log_likelihood"], one["bic"]])
    assert (one["bayes_factor"], other["bayes_factor"]) == (1, None)
    assert "harmonic" not in command("compare", conjugate.path, yearly.path)[1]
    assert "harmonic" in command("compare", conjugate.path, yearly.path, "--harmonic-mean")[1]


def test_store_without_a_maximum_is_compared_by_its_evidence(conjugate):
    rows = compare({"a": conjugate._groups, "b": conjugate._groups.drop_nodes("mle")})["rows"]
    assert (rows[1]["aic"], rows[1]["bayes_factor"]) == (None, 1)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model.background": "uniform"}, 'background = "none"'),
        ({"model": {"name": "stress-release"}}, "continuous magnitudes"),
        ({"catalog.start": "1950-01-01"}, "catalog.start is 1945"),
        ({"catalog.min_magnitude": 5.2}, "20 events and the other to 12"),
    ],
)
def test_likelihoods_of_different_data_are_refused(conjugate, command, tmp_path, settings, message):
    code, _, error = command("compare", conjugate.path, run(tmp_path / "b", settings).path)
    assert code == 2
    assert message in error


def test_what_a_fit_took_from_its_own_events_is_warned_of(tmp_path):
    def fit(name, **model):
        fixed = dict(beta1=0, beta2=1, beta3=1.1, beta4=0.01, beta5=300) if name == "marked" else {}
        fixed |= {"beta6": 0.01, "beta7": 0, "beta8": 1} if "strain" in model else {}
        settings = {"model": {"name": name} | model, "priors": fixed, "catalog.end": "1971-01-01"}
        return run(tmp_path / str(len(list(tmp_path.iterdir()))), settings)._groups

    def warnings(one, other):
        return " ".join(compare({"a": one, "b": other})["warnings"])

    uniform, plain = fit("poisson", background="uniform"), fit("marked", background="counts", cells=4)
    assert "b has smoothed epicentres" in warnings(uniform, fit("poisson"))
    assert "b has counts with cells = 4" in warnings(uniform, plain)
    assert "mu of b is tied" in warnings(uniform, plain)
    assert not warnings(plain, fit("marked", background="counts", cells=4, strain="gaussian"))
    papers = fit("marked", background="counts", cells=4, strain="gaussian", build_up="long-term")
    assert warnings(plain, papers).startswith("b takes the build-up of strain from the very events")
    assert any("pure noise" in each for each in summarise(papers)["warnings"])


def test_as_many_events_at_other_times_are_refused(conjugate, tmp_path):
    (tmp_path / "c.csv").write_text(JOB["catalog"]["path"].read_text().replace("1953", "1954"))
    with pytest.raises(InputError, match="differ in time"):
        compare({"a": conjugate._groups, "b": run(tmp_path / "b", {"catalog.path": tmp_path / "c.csv"})._groups})


def test_evidence_without_draws_is_refused_before_a_store_is_made(tmp_path):
    with pytest.raises(InputError, match="needs posterior draws"):
        run(tmp_path / "b", {"fit.evidence": True})
    assert not (tmp_path / "b").exists()


def test_named_priors_come_from_the_earlier_store_and_a_rerun_agrees(early, tmp_path):
    settings = {"catalog.start": "1980-01-01", "priors.mu": {"store": early.path}}
    for _ in range(2):
        priors = run(tmp_path / "b", settings).job["priors"]
    draws = early["posterior"]["mu"].values
    assert list(priors) == ["mu"]
    assert priors["mu"]["shape"] / priors["mu"]["rate"] == pytest.approx(draws.mean())
    assert priors["mu"]["shape"] ** 0.5 / priors["mu"]["rate"] == pytest.approx(draws.std(), rel=0.08)


def test_another_threshold_in_the_earlier_store_is_warned_of(early, tmp_path):
    settings = {"catalog.start": "1980-01-01", "catalog.min_magnitude": 5.2, "priors.others": {"store": early.path}}
    assert any("count different events" in each for each in run(tmp_path / "b", settings).summary()["warnings"])


def test_earlier_stores_that_cannot_serve_are_refused(early, tmp_path):
    later, source = {"catalog.start": "1980-01-01"}, {"store": early.path}
    loop = tmp_path / "loop.toml"
    loop.write_text(f"catalog.path = '{JOB['catalog']['path']}'\npriors.others.job = 'loop.toml'")
    for settings, message in [
        ({"priors.others": source}, "count twice"),
        (later | {"priors.nu": source}, "Did you mean 'mu'"),
        (later | {"priors": source}, "others = "),
        (later | {"priors.mu": source | {"job": "x"}}, "priors.mu: give either"),
        (later | {"priors.mu": {"store": run(tmp_path / "mle").path}}, "holds no posterior"),
        (later | {"priors.mu": {"job": loop}}, "from itself"),
    ]:
        with pytest.raises(InputError, match=message):
            run(tmp_path / "b", settings)


@pytest.mark.parametrize("model", [{"name": "stress-release"}, {"name": "temporal-etas", "alarm_days": [30]}])
def test_evidence_and_studies_are_the_same_bits_on_a_cluster(model, client, tmp_path):
    settings = SAMPLED | {"model": model, "fit.evidence": True, "fit.draws": 50, "catalog.end": "1971-01-01"}
    run_stages(resolve(load_job(JOB, settings)), tmp_path / "a", Cluster(lambda: client))
    assert_same_bits(Result(tmp_path / "a")._groups, run(tmp_path / "b", settings)._groups)


def test_magnitudes_are_adjusted_before_they_are_selected():
    settings = {"catalog.adjust_magnitudes": {"slope": 2, "intercept": -5}, "catalog.min_magnitude": 6.4}
    assert resolve(load_job(JOB, settings)).observations.events.magnitude == pytest.approx([6.8, 6.4, 7.2])
