"""aftershocks: how many mainshocks of M 6 or more in 2010-2019 were followed within a week by a large earthquake."""

import holoviews as hv
import numpy as np
from bokeh.embed import file_html
from bokeh.resources import INLINE

from ensemble.report.plots.extras.sequence import calibration
from ensemble.runtime.cluster import open_cluster
from tests.studies import mainshock_tests as tests
from tests.studies.study_aftershocks import TEST


def study(cluster):
    model = {"name": "aftershocks", "learned": tests.unseen_priors(cluster)}
    job = tests.job_of(
        model, **TEST | {"least": 6.0}, catalogs=5000, fit={"chains": 1, "draws": 200}, lags="1h", horizons="7d"
    )
    group = tests.backtest("large", job, tests.world(), cluster)
    page = tests.folder() / "reliability.html"
    page.write_text(file_html(hv.render(calibration(group)), INLINE))
    print(f"{group.sizes['forecast']} mainshocks. The reliability plots are in {page}")
    sixes, scores = group.sel(magnitude=6), []
    for name, probability, observed in (
        ("M 6 or more", sixes["probability"].values, sixes["observed"].values > 0),
        ("at least as large", group["larger_probability"].values, group["larger_observed"].values > 0),
    ):
        spread = np.sqrt((probability * (1 - probability)).sum())
        print(f"  {name}: {probability.sum():.1f} expected, give or take {spread:.1f}; {observed.sum()} happened")
        scores.append(abs(observed.sum() - probability.sum()) / spread)
    assert max(scores) < 2


def main():
    with open_cluster(workers=2, quiet=True) as cluster:
        study(cluster)
