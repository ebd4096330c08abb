import numpy as np
import pytest
import shapely

from ensemble.catalog.region import Region
from ensemble.kernels import omori
from ensemble.kernels.boundary import boundary_quadrature, region_shares
from ensemble.kernels.smoothing import spread_over_cells
from ensemble.kernels.triggering_law import Coefficients, omori_integral, omori_wait
from ensemble.models.productivity import LIFETIME, share_later_than
from tests import twins


def share(region, lon, lat, width2, rho):
    rule = boundary_quadrature(
        np.array([lon], float), np.array([lat], float), region.edges, float(region.bounds[0]), 1.0
    )
    return region_shares(np.array([width2], float), rho, rule).share[0]


def plain_share(box, lon, lat, width2, rho):
    return twins.box_mass(lon, lat, box, lambda r2: twins.density(r2, width2, rho))


@pytest.mark.parametrize("p", [0.6, 1.0, 1 + 1e-9, 1.3, 2.5])
@pytest.mark.parametrize("tau", [20.0, np.inf])
def test_decay_integrals_match_quadrature(p, tau):
    start, stop = np.array([0, 0, 3.0, 50.0]), np.array([0.001, 3000.0, 4.0, 80.0])
    plain = [twins.decay_integral(a, b, {"c": 0.01, "p": p, "tau": tau}) for a, b in zip(start, stop, strict=True)]
    assert omori.decay_integrals(start, stop, 0.01, p, 1 / tau)[0] == pytest.approx(plain, rel=2e-5)


@pytest.mark.parametrize(
    ("c", "p", "tau"), [(0.01, 1.1, 3000.0), (1e-7, 0.6, 30.0), (2.0, 1.0, 1e8), (1e-4, 4.0, 100.0)]
)
def test_a_lifetime_s_integral_and_its_derivatives_match_quadrature(c, p, tau):
    def plain(log_c, p, rate):
        return twins.decay_integral(0, 36525, {"c": np.exp(log_c), "p": p, "tau": 1 / rate})

    point = np.array([np.log(c), p, 1 / tau])
    integral, d_log_c, d_p, d_rate = omori.decay_integral(36525.0, c, p, 1 / tau)
    steps = np.diag([1e-4, 1e-5, 1e-4 / tau])
    changes = [(plain(*point + step) - plain(*point - step)) / 2 for step in steps]
    assert integral == pytest.approx(plain(*point), rel=1e-6)
    assert steps @ [d_log_c, d_p, d_rate] == pytest.approx(changes, rel=1e-4, abs=1e-10 * integral)


@pytest.mark.parametrize("p", [0.6, 1.0, 1.3])
def test_the_closed_form_matches_quadrature_and_inverts(p):
    area = omori_integral(2.0, 50.0, 0.01, p)
    assert area == pytest.approx(twins.decay_integral(2.0, 50.0, {"c": 0.01, "p": p}), rel=1e-9)
    wait = omori_wait(2.0, 0.3 * area / (2.0 + 0.01) ** (1 - p), 0.01, p)
    assert omori_integral(2.0, 2.0 + wait, 0.01, p) == pytest.approx(0.3 * area, rel=1e-11)


@pytest.mark.parametrize(
    ("box", "lon", "lat"),
    [
        (twins.BOX, 11, 44.7),
        (twins.BOX, 10.01, 44.7),
        (twins.BOX, 10, 44.7),
        (twins.BOX, 12, 45.5),
        (twins.BOX, 11, 44),
        (twins.BOX, 13, 46),
        ((170, 190, 70, 90), 181, 88),
        ((-180, 180, -60, 60), 30, 59.9),
    ],
)
@pytest.mark.parametrize(("width2", "rho"), [(0.5, 0.4), (900.0, 1.5)])
def test_the_share_in_a_box_matches_a_surface_integral(box, lon, lat, width2, rho):
    expected = plain_share(box, lon, lat, width2, rho)
    assert share(Region.box(*box), lon, lat, width2, rho) == pytest.approx(expected, abs=3e-4)


def test_a_hole_takes_its_own_share_away():
    region = Region(shapely.box(10, 44, 12, 45.5).difference(shapely.box(11, 44.5, 11.5, 45)))
    whole, hole = (plain_share(box, 10.95, 44.7, 50, 0.6) for box in (twins.BOX, (11, 11.5, 44.5, 45)))
    assert hole > 0.1
    assert share(region, 10.95, 44.7, 50, 0.6) == pytest.approx(whole - hole, abs=3e-4)


@pytest.mark.parametrize("width2", [0.02, 30.0, 4000.0])
def test_cell_masses_match_surface_integrals(width2):
    grid = Region.box(*twins.BOX).grid(0.1)
    source = np.array([[10.31, 44.5, width2, 0.6]])
    mass = spread_over_cells(source, np.array([[2.0]]), grid.east, grid.north)[0] / 2
    for row, column in [(4, 3), (5, 3), (5, 2), (7, 5), (14, 19)]:
        box = (*grid.east[column : column + 2], *grid.north[row : row + 2])
        assert mass[row, column] == pytest.approx(plain_share(box, 10.31, 44.5, width2, 0.6), rel=0.01)
    assert mass.sum() == pytest.approx(plain_share(twins.BOX, 10.31, 44.5, width2, 0.6), rel=0.003)


def test_the_share_of_aftershocks_after_a_lag_is_that_of_omori_s_law():
    c, p = 0.01, 1.5
    expected = ((7 + c) ** (1 - p) - (LIFETIME + c) ** (1 - p)) / (c ** (1 - p) - (LIFETIME + c) ** (1 - p))
    assert share_later_than(7.0, Coefficients(log_k=0.0, log_c=np.log(c), p=p)) == pytest.approx(expected, rel=1e-6)
