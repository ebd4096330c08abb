"""`python -m tests.benchmarks [NAME...]` runs the benchmarks."""

from tests.benchmarks.harness import run_modules

if __name__ == "__main__":
    run_modules(__file__, "bench_")
