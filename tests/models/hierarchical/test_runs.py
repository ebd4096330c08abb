import json
import math
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import ensemble
from ensemble.bundled import ROOT
from ensemble.errors import InputError
from ensemble.inference.groups import draws_of
from ensemble.job.resolve import resolve
from ensemble.models.hierarchical.stability import scale_of, stabilised
from ensemble.models.hierarchical.system import State
from ensemble.pipeline.staging import run_stages
from ensemble.runtime.cluster import Cluster
from ensemble.stages.models import roles_of
from ensemble.stages.models.hierarchical import sampling
from ensemble.store.fields import MAP_CHUNK
from ensemble.streams import Stream
from tests.browser import visit
from tests.models.hierarchical import twin

pytestmark = pytest.mark.filterwarnings("ignore::ensemble.errors.EnsembleWarning")
SMALL = {
    "catalog.start": "1991-01-01",
    "model.cell": 1.0,
    "model.step": 1826 / 24,
    "model.depths": [7],
    "model.cycle": 900,
    "model.warmup": 20,
    "model.thin": 1,
    "fit.chains": 2,
    "fit.draws": 14,
    "forecast.horizons": ["19.020833333d", "228.25d"],
    "forecast.magnitudes": [3.5, 5],
    "forecast.catalogs": 14_000,
}


def job(**settings):
    changes = SMALL | {key.replace("__", "."): value for key, value in settings.items()}
    return ensemble.load_job(ROOT / "jobs/socal-hierarchical.toml", changes)


def build(job, events=None):
    resolved = resolve(job, events)
    return roles_of(job.model, job.priors).build(resolved.observations)


def run_here(job, path):
    run_stages(resolve(job), path, Cluster())
    return ensemble.open(path)


def assert_same(one, other, groups=("posterior", "fields", "forecast", "score")):
    for group in groups:
        xr.testing.assert_equal(one[group], other[group])


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return run_here(job(), tmp_path_factory.mktemp("hierarchical") / "small.zarr")


def test_a_cell_step_holds_its_largest_magnitude_above_the_limit_of_its_time():
    rows = [
        ("2000-01-02", 10.2, 179.5, 3, 4.4),
        ("2000-01-09", 10.9, 179.1, 4, 5.1),
        ("2000-01-12", 10.5, 179.5, 3, 3.9),  # the higher limit ends within this step
        ("2000-01-25", 11.5, -179.5, 12, 3.0),
    ]
    events = pd.DataFrame(rows, columns=["time", "latitude", "longitude", "depth", "magnitude"])
    catalog = dict(
        region=[179, -179, 10, 12], min_magnitude=3, magnitude_step=0.1, start="2000-01-01", end="2000-01-31"
    )
    model = dict(
        name="hierarchical", cell=1, step=10, depths=[10], completeness=[dict(until="2000-01-11T12:00Z", magnitude=4)]
    )
    gridded = build(ensemble.load_job(dict(catalog=catalog, model=model)), events).gridded
    expected = np.full((3, 2, 2, 2), np.nan)
    expected[0, 0, 0, 0], expected[2, 1, 1, 1] = 5.1, 3.0
    np.testing.assert_array_equal(gridded.to_maps(gridded.magnitude), expected)
    assert gridded.limit == pytest.approx([3.95, 3.95, 2.95])


@pytest.mark.slow
def test_workers_give_the_same_bits(result, client, tmp_path):
    assert_same(result, ensemble.run(job(), tmp_path / "other.zarr", client=client, progress=False))


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_bits_without_starting_again(result, tmp_path, monkeypatch):
    advance, calls = sampling.advance, []

    def dying(plan, number, arrays, round_):
        calls.append((number, round_.stop))
        arrays = advance(plan, number, arrays, round_)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return arrays

    monkeypatch.setattr(sampling, "advance", dying)
    with pytest.raises(KeyboardInterrupt):
        run_here(job(), tmp_path / "killed.zarr")
    assert_same(result, run_here(job(), tmp_path / "killed.zarr"))
    assert calls[4:] == [(0, 34), (1, 34)]  # the round that was cut short, and not the warm-up


@pytest.mark.slow
def test_more_draws_continue_the_same_chains(result, tmp_path, monkeypatch):
    run_here(job(fit__draws=10, forecast__catalogs=1), tmp_path / "s.zarr")
    monkeypatch.setattr(sampling.HierarchicalSampler, "start", None)
    assert_same(result, run_here(job(), tmp_path / "s.zarr"))


def test_the_running_moments_are_those_of_the_draws(result):
    fields = xr.open_datatree(result.path, engine="zarr")["fields"]
    for name in ("potential", "short_term", "strain", "cycle"):
        assert fields[name].dims == ("chain", "kept", "time", "depth", "latitude", "longitude")
        np.testing.assert_allclose(fields[f"{name}_mean"], fields[name].mean(["chain", "kept"]), atol=1e-5)
        np.testing.assert_allclose(fields[f"{name}_sd"], fields[name].std(["chain", "kept"]), atol=1e-5)
    np.testing.assert_array_equal(fields["last_strain"], fields["strain"].isel(time=-1))
    seen = fields["magnitude"].notnull().values
    assert fields["potential_mean"].values[seen].mean() > fields["potential_mean"].values[~seen].mean() + 1


def test_one_map_of_a_huge_store_is_in_one_small_chunk():
    model = build(
        ensemble.load_job(ROOT / "jobs/socal-hierarchical-1932.toml", {"model.cell": 0.2, "model.step": 30.44})
    )
    layouts = sampling.SamplingPlan(model.system, model.gridded, model.options, Stream(1), "").layouts(16, 10_000)
    assert layouts["strain_mean"].shape == (468, 25, 25)
    assert sum(4 * math.prod(each.shape) for each in layouts.values()) > 5e9
    assert all(each.chunks[-2:] == (25, 25) and math.prod(each.chunks) <= MAP_CHUNK for each in layouts.values())


def test_the_forecast_is_the_share_of_plain_simulations_with_an_event(result):
    model, rng, fields, futures = build(job()), np.random.default_rng(0), result["fields"], 100
    system, largest = model.system, []
    held = {
        n: model.gridded.to_cells(v.values).reshape(28, -1) for n, v in fields.data_vars.items() if "draw" in v.dims
    }
    for i, values in enumerate(draws_of(result.tree)):
        a = np.array([held["a"][i] - values["a_level"], np.zeros(50)])
        state = State(values, {"beta": held["beta"][i], "a": a})
        for _ in range(futures):
            now = {"short_term": held["last_short_term"][i]}
            now["strain"] = np.array([held["last_strain"][i], held["last_growth"][i]])
            now["cycle"] = np.array([held["last_cycle"][i], held["last_conjugate"][i]])
            censored, path = system.censored[-1], []
            for _ in range(3):
                now = twin.step_forward(system, state, now, censored, rng)
                mean = held["mu"][i] + now["short_term"] + now["strain"][0] + now["cycle"][0]
                path.append(rng.normal(mean, np.sqrt(values["variance_noise"])))
                censored = path[-1] < 3.495
                if len(path) == 1:
                    # The largest of a quarter of a step has the fourth root of the whole step's distribution.
                    quarter = mean + np.sqrt(values["variance_noise"]) * stats.norm.ppf(rng.random(50) ** 4)
            largest.append([quarter, np.max(path, axis=0)])
    exceeded = np.reshape(largest, (-1, 2, 1, 5, 5, 2)).max(axis=-1) >= np.array([3.495, 4.995])[:, None, None]
    for name, seen in (("cell_probability", exceeded), ("probability", exceeded.any(axis=(3, 4)))):
        probability = result["forecast"][name].values
        assert probability.min() > 0
        assert stats.binom.cdf(seen.sum(axis=0), len(seen), probability).min() > 1e-5
        assert stats.binom.sf(seen.sum(axis=0) - 1, len(seen), probability).min() > 1e-5


def test_the_summary_names_what_is_not_identified(result):
    summary = json.loads(json.dumps(result.summary()))
    assert "Not identified: variance_magnitude and variance_potential" in " ".join(summary["notes"])
    assert summary["forecast"]["catalogs"] == 14_000


@pytest.mark.slow
def test_the_report_maps_each_term_through_time(result, tmp_path):
    shown = """[...Bokeh.documents[0].all_models].filter(m => m.glyph?.type == "Image")
        .some(m => Math.abs(m.data_source.data.image[0][7] - %r) < 1e-7)"""
    wanted = shown % float(result["fields"]["strain_mean"][0, 1, 1, 2])
    with visit(result.report(tmp_path / "report.html")) as page:
        assert not page.evaluate(wanted)
        page.get_by_label("Term", exact=False).first.select_option("Strain")
        page.get_by_label("Step from").select_option("1991-01-01")
        page.get_by_label("Layer").first.select_option("From 7 km")
        page.wait_for_function(wanted)


def typical_memory(system):
    """A cell's own weight, and the sum of all its weights, at the priors' means."""
    neighbours = [system.parameters[f"a_{each}"].prior.mean for each in system.lattice.directions]
    weights = stabilised(np.array([system.cell_priors["a_0"].mean.mean(), *neighbours]))
    return np.array([weights[0], weights.sum()])


def test_an_earlier_posterior_is_the_next_prior_in_the_new_step(result):
    later = dict(
        catalog__start="1996-01-01", catalog__end="2000-12-31", score=None, model__earlier={"store": result.path}
    )
    same, half = build(job(**later)), build(job(**later, model__step=1826 / 48))
    fields, posterior, to_cells = result["fields"], result["posterior"], same.gridded.to_cells
    for prior, name in (("mu_0", "mu"), ("a_0", "a"), ("beta", "beta"), ("short_term_0", "last_short_term")):
        assert same.system.cell_priors[prior][0] == pytest.approx(to_cells(fields[name].values.mean((0, 1))), abs=1e-5)
    assert same.system.parameters["a_north"].prior.mean == pytest.approx(float(posterior["a_north"].mean()))
    for name, factor in (("variance_magnitude", 1), ("variance_strain", 2), ("variance_growth", 8)):
        median = float(np.exp(np.log(posterior[name]).mean()))
        assert half.system.parameters[name].prior.median == pytest.approx(median / factor)
    assert np.array(half.system.cell_priors["beta"]) == pytest.approx(np.array(same.system.cell_priors["beta"]) / 2)
    # Two half steps keep as much of a cell's own term, and of a uniform one, as a whole step does.
    assert typical_memory(half.system) ** 2 == pytest.approx(typical_memory(same.system), rel=0.04)
    # Two half steps are as likely to be quiet as a whole one.
    weights = np.array([fields["a"].values.mean((2, 3, 4)), *(posterior[f"a_{each}"] for each in twin.MOVES)])
    a = weights[0] * scale_of(weights.mean(axis=(1, 2)))
    sd = math.sqrt((posterior["variance_noise"] + posterior["variance_short_term"] / (1 - a * a)).mean())
    whole, halved = (stats.norm.cdf(3.495, each.system.cell_priors["mu_0"][0], sd) for each in (same, half))
    assert halved**2 == pytest.approx(whole, rel=1e-4)
    for wrong, message in (({"model__cell": 0.5}, "another grid"), ({"catalog__start": "1995-01-01"}, "count twice")):
        with pytest.raises(InputError, match=message):
            build(job(**later | wrong))


def test_with_every_term_off_it_is_a_censored_normal_sample(tmp_path):
    off = dict(model__background="uniform", model__short_term=False, model__strain=False, model__cycle=None)
    plain = job(**off, model__depths=None, model__warmup=40, model__thin=500, fit__draws=200, forecast__catalogs=1)
    result = run_here(plain, tmp_path / "plain.zarr")
    magnitude = result["fields"]["magnitude"].values
    data = stats.CensoredData(magnitude[~np.isnan(magnitude)], left=np.full(np.isnan(magnitude).sum(), 3.495))
    mean, sd = stats.norm.fit(data)
    for name, best in (("mu_level", mean), ("variance_noise", sd**2)):
        assert abs(result["posterior"][name].mean() - best) < 0.4 * result["posterior"][name].std()
    assert "strain" not in result["fields"]


@pytest.mark.parametrize("stable", [True, False])
def test_weights_beyond_one_run_away_in_a_forecast_only_in_the_papers_form(stable, tmp_path):
    small = dict(model__cell=2.5, model__depths=None, model__cycle=None, fit__chains=1, fit__draws=10, score=None)
    far = dict(forecast__horizons=["100y"], forecast__magnitudes=[30], forecast__catalogs=20)
    result = run_here(job(**small, **far, priors__a_level=1.2, model__stable=stable), tmp_path / "s.zarr")
    assert (result["forecast"]["probability"].item() < 1e-6) == stable
    assert any("can run away" in each for each in result.summary()["warnings"]) != stable


def test_the_score_is_of_the_cells_that_had_an_event(result):
    events = pd.read_csv(ROOT / "data/socal-usgs.csv", parse_dates=["time"]).rename(columns={"mag": "magnitude"})
    days = (events.time - pd.Timestamp("1996-01-01", tz="UTC")) / pd.Timedelta(days=1)

    def counts(first, last):
        inside = events[(days >= first) & (days < last) & (events.magnitude >= 3.495)]
        return np.histogram2d(inside.latitude, inside.longitude, [np.arange(31, 37), np.arange(-120, -114)])[0]

    happened, score = counts(0, 228.25) > 0, result["score"].isel(horizon=1, magnitude=0)
    assert 0 < happened.sum() == score["cells"] < 25
    ours = result["forecast"]["cell_probability"].values[1, 0]
    rows = result.summary()["forecast"]["rows"]
    assert [row["happened"] for row in rows[::2]] == [counts(0, 19.020833333).any(), True]
    assert rows[3]["happened"] == (events.magnitude[(days >= 0) & (days < 228.25)].max() >= 5)
    poisson = stats.nbinom.sf(0, counts(-1826, 0) + 0.5, 1826 / (1826 + 228.25))
    for prefix, probability in (("", ours), ("poisson_", poisson)):
        assert score[f"{prefix}log_score"].item() == pytest.approx(stats.bernoulli.logpmf(happened, probability).mean())
        assert score[f"{prefix}brier_score"].item() == pytest.approx(np.mean((probability - happened) ** 2))


@pytest.mark.slow
def test_an_earlier_job_is_fitted_first(tmp_path):
    text = (ROOT / "jobs/socal-hierarchical.toml").read_text().replace("../data", str(ROOT / "data"))
    for old, new in (("1996-01-01", "1984-01-01"), ("cell = 0.5 ", "cell = 2.5\nwarmup = 20 "), ("chains = 4", "")):
        text = text.replace(old, new, 1)
    (tmp_path / "early.toml").write_text(re.sub(r"draws = \d+", "draws = 10", text))
    later = job(model__cell=2.5, model__depths=None, model__earlier={"job": tmp_path / "early.toml"}, score=None)
    assert "Priors are from late.early.zarr" in " ".join(run_here(later, tmp_path / "late.zarr").summary()["notes"])
    assert run_here(later, tmp_path / "late.zarr").tree.attrs["complete"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (dict(model__step=5000), "fewer than two steps"),
        (dict(model__cell=0.001), "too many"),
        (dict(model__cycle=20), "must exceed two steps"),
        (dict(model__cycle=[[900, 900]]), "5 rows of 5"),
        (dict(model__completeness=[dict(until=1993, magnitude=4)]), "must be a date"),
        (dict(model__completeness=[dict(until="2000-01-01", magnitude=9)]), "no event"),
        (dict(model__earlier={"store": "absent.zarr"}), "earlier period's job first"),
        (dict(model__antithetic=True, fit__chains=3), "in pairs"),
        (dict(forecast=None), "tests its forecast"),
        (dict(score__end="1996-01-15"), "before the first horizon"),
        (dict(fit__method="mle"), "neither a maximum likelihood"),
        (dict(priors__mu_north_south=0.4, priors__mu_east_west=0.3), "too strong"),
        (dict(priors__beta=0.1), "only a normal prior"),
        (dict(priors__variance_stran=0.1), "variance_strain"),
    ],
)
def test_a_mistake_is_explained(settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_here(job(**settings), tmp_path / "s.zarr")
