"""Every model, with its default options: simulation-based calibration, and the power of its check."""

from tests.benchmarks.harness import show
from tests.calibration.cases import CASES
from tests.calibration.checks import STRETCH, bias, coverage, dispersion, faults, p_values, stretched


def describe(name, tables):
    by_name = p_values(tables)
    least = min(by_name, key=by_name.get)
    scores = ", ".join(f"{dispersion(tables, factor):.1f}" for factor in (1, STRETCH, 1 / STRETCH))
    show(f"{name}: truths in 90% intervals, {len(tables)} fits", f"{coverage(tables):.1%}")
    show("  dispersion; too wide; too narrow", scores)
    show(f"  least p-value of {len(by_name)}", f"{by_name[least]:.2g}", least)
    if found := faults(tables):
        print(f"    {'; '.join(found)}")
    if found or not CASES[name].exact:
        rows = (f"{key} {coverage(tables, key):.0%} {bias(tables, key):+.2f}" for key in stretched(tables[0], 1))
        print(f"    In 90% intervals, and bias in standard deviations: {', '.join(rows)}")


def main():
    failed = []
    for name, case in CASES.items():
        tables = [case.table(seed) for seed in range(case.studied)]
        describe(name, tables)
        if case.exact and faults(tables):
            failed.append(name)
    assert not failed
