"""Shared by the benchmarks. Each is a module `bench_NAME.py` with a `main()` that prints ratios."""

import time


def cpu_seconds(work, *, repeat=3):
    """The least CPU time of `repeat` calls. Compile or warm `work` first."""
    best = float("inf")
    for _ in range(repeat):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def show(label, figure, note=""):
    print(f"  {label:<62} {figure:>16}  {note}", flush=True)
