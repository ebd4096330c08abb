"""`python -m tests.benchmarks [NAME...]` runs the benchmarks."""

from tests.benchmarks import machine
from tests.benchmarks.harness import run_modules

if __name__ == "__main__":
    machine.show_limits()
    run_modules(__file__, "bench_")
