"""What `make forecast` runs on its second core."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from ensemble.kernels.numba_internals import Dispatcher
from ensemble.pipeline.precompile import precompile

precompile()
for name, module in list(sys.modules.items()):
    if name.startswith("ensemble."):
        for each in vars(module).values():
            if isinstance(each, Dispatcher) and each.signatures:
                print(each.__module__.removeprefix("ensemble."))
"""


@pytest.mark.slow
def test_it_uses_the_kernels_of_forecasts_and_shaking_and_leaves_no_file_or_message(tmp_path):
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert {"forecast.tally", "shaking.kernels.exceedance"} <= set(done.stdout.split())
    assert (done.stderr, list(tmp_path.iterdir())) == ("", [])
