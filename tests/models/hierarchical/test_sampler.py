import numpy as np
import pytest

from ensemble.models.hierarchical.chain import HierarchicalSampler
from ensemble.runtime.streams import Stream
from tests.models.hierarchical import joint, twin
from tests.studies.study_hierarchical_coverage import coverage

PLANE = twin.small_system(joint.PLANE)


@pytest.mark.parametrize("shape", [joint.PLANE, joint.BOX])
def test_every_update_keeps_the_joint_distribution(shape):
    empty = twin.small_system(shape)
    scores = joint.judge(empty, 250)
    assert {key: z for key, z in scores.items() if abs(z) > joint.LIMIT} == {}
    # An update that did nothing would pass too.
    moved = {name for step, name in scores if step != "trajectory"}
    assert moved >= {*empty.parameters, "mu", "a_0", "short_term[0]", "strain[1]", "cycle[1]", "beta", "noise"}
    assert {("trajectory", "a"), ("trajectory", "variance_growth")} <= set(scores)


@pytest.mark.parametrize(("step", "fault"), [pytest.param(*rest, id=name) for name, *rest in joint.faults(PLANE)])
def test_the_joint_test_fails_when_one_conditional_is_broken(step, fault):
    assert joint.replicates_to_fail(PLANE, step, fault, 1600)


def test_intervals_cover_the_true_fields_of_a_sparse_catalog():
    shares = [coverage(seed, shape=(8, 8, 1), steps=100, warmup=40, draws=120, drawn=True)[0] for seed in range(4)]
    assert 0.87 < np.mean([each["potential"] for each in shares]) < 0.93
    assert 0.86 < np.mean([list(each.values()) for each in shares]) < 0.94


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
