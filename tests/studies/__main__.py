"""`python -m tests.studies [NAME...]` runs the long statistical studies."""

from tests.benchmarks.harness import run_modules

if __name__ == "__main__":
    run_modules(__file__, "study_")
