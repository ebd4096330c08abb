import numpy as np
import pytest

from ensemble.forecast.blocks import GROUP
from ensemble.forecast.counts import QUANTILES, Counts
from ensemble.report.formatting import format_probability


def test_counts_gathered_in_blocks_equal_those_of_the_whole_array():
    rng = np.random.default_rng(0)
    count = rng.poisson(np.repeat(rng.gamma(1, 2, (200, 2, 3)), GROUP, axis=0))
    counts = Counts.total([Counts.of(block, grouped=True) for block in np.split(count, 4)])
    found = {name: variable[1] for name, variable in counts.variables().items()}
    assert found["probability"] == pytest.approx((count > 0).mean(axis=0))
    quantiles = np.quantile(count, QUANTILES, axis=0, method="inverted_cdf")
    assert np.array_equal(found["count_quantile"], np.moveaxis(quantiles, 0, -1))
    means = count.reshape(200, GROUP, 2, 3).mean(axis=1)
    assert found["expected_count_error"] == pytest.approx(means.std(axis=0, ddof=1) / np.sqrt(200))


@pytest.mark.parametrize(
    ("probability", "catalogs", "text"),
    [
        (0, 100_000, "< 0.001%"),
        (3e-5, 100_000, "0.0030%"),
        (0, 300, "< 0.33%"),
        (0.00999, 100_000, "1.0%"),
        (0.0073, 100_000, "0.73%"),
        (0.046, 100_000, "4.6%"),
        (0.35, 100_000, "35%"),
        (0.9996, 100_000, "> 99.9%"),
        (1, 100, "> 99%"),
    ],
)
def test_a_chance_never_reads_as_impossible_or_certain(probability, catalogs, text):
    assert format_probability(probability, catalogs) == text
