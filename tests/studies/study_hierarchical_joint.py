"""hierarchical: the joint-distribution test of the whole sampler, and of every conditional broken in turn."""

from tests.benchmarks.harness import show
from tests.models.hierarchical import joint, twin


def main(replicates=1000):
    for label, shape in (("2-D", joint.PLANE), ("3-D", joint.BOX)):
        empty = twin.small_system(shape)
        scores = joint.judge(empty, replicates)
        worst = max(scores, key=lambda key: abs(scores[key]))
        show(f"{label}: largest |z| of {len(scores)} statistics", f"{abs(scores[worst]):.2f}", ", ".join(worst))
        assert abs(scores[worst]) < joint.LIMIT
        needed = {name: joint.replicates_to_fail(empty, *fault, 3200) for name, *fault in joint.faults(empty)}
        assert all(needed.values()), needed
        show(f"{label}: faults found, all of them", len(needed), f"within {max(needed.values())} replicates")
