import numpy as np
import pytest

from ensemble.models.hierarchical.chain import HierarchicalSampler
from ensemble.models.hierarchical.lattice import Lattice
from ensemble.models.hierarchical.stability import scale_behind, stabilised
from ensemble.streams import Stream
from tests.models.hierarchical import joint, twin

PLANE = twin.small_system(joint.PLANE)


@pytest.mark.parametrize("shape", [joint.PLANE, joint.BOX])
@pytest.mark.slow
def test_every_update_keeps_the_joint_distribution(shape):
    empty = twin.small_system(shape)
    scores = joint.judge(empty, 250)
    assert {key: z for key, z in scores.items() if abs(z) > joint.LIMIT} == {}
    # An update that did nothing would pass too.
    moved = {name for step, name in scores if step != "trajectory"}
    assert moved >= {*empty.parameters, "mu", "a_0", "short_term[0]", "strain[1]", "cycle[1]", "beta", "noise"}
    assert {("trajectory", "a"), ("trajectory", "variance_growth")} <= set(scores)


@pytest.mark.parametrize(("step", "fault"), [pytest.param(*rest, id=name) for name, *rest in joint.faults(PLANE)])
@pytest.mark.slow
def test_the_joint_test_fails_when_one_conditional_is_broken(step, fault):
    assert joint.replicates_to_fail(PLANE, step, fault, 1600)


def test_stabilised_weights_have_no_eigenvalue_beyond_one_and_small_ones_are_kept():
    rng, lattice = np.random.default_rng(0), Lattice(joint.BOX)
    for size in np.geomspace(0.01, 100, 50):
        weights = lattice.present * rng.normal(0, size, lattice.present.shape)
        scaled = stabilised(weights)
        shifts = [np.eye(lattice.size), *(twin.shifts(joint.BOX)[name] for name in lattice.directions)]
        matrix = sum(row[:, None] * shift for row, shift in zip(scaled, shifts, strict=True))
        assert np.abs(np.linalg.eigvals(matrix)).max() < 1
        if size < 0.3:
            assert scaled / scale_behind(scaled) == pytest.approx(weights)
        small = np.abs(weights).sum(axis=0) <= 0.9
        assert scaled[:, small].tolist() == weights[:, small].tolist()


def test_antithetic_chains_mirror_each_other_and_others_do_not():
    rng = np.random.default_rng(2)
    system, *_ = twin.simulate(PLANE, twin.draw_values(PLANE, rng), rng)

    def correlation(antithetic):
        paths = []
        for number in (0, 1):
            sampler = HierarchicalSampler(system, Stream(1), number, 20, antithetic=antithetic)
            chain = sampler.start()
            path = np.array([(sampler.draw(chain), chain.state.fields["short_term"].copy())[1] for _ in range(40)])
            paths.append((path - path.mean(axis=0)).ravel())
        return np.corrcoef(paths)[0, 1]

    assert correlation(True) < -0.3
    assert abs(correlation(False)) < 0.1
