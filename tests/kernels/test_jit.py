"""`@kernel` works anywhere, and never runs machine code of an older source."""

import doctest
import importlib
import os
import pkgutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import nbclient
import nbformat
import numba
import pytest

import ensemble.kernels
from ensemble.kernels import jit
from ensemble.kernels.arrays import exps
from ensemble.kernels.cache_key import cache_key
from ensemble.kernels.numba_internals import Dispatcher
from ensemble.runtime.cluster import open_cluster

SCRIPT = """
import sys
import pieces
from ensemble.kernels.jit import kernel

@kernel
def total(line):
    return pieces.shifted(line.slope) * SCALE

SCALE = float(sys.argv[1])
print(total(pieces.Line(2.0, 5.0)), len(total.stats.cache_hits))
"""
PIECES = """
from collections import namedtuple
from ensemble.kernels.jit import kernel

Line = {name} = namedtuple("{name}", "{fields}")

@kernel
def shifted(x):
    return x + {shift}
"""


def run_script(folder, *, scale=1, shift=1, fields="slope intercept", name="Line", cache="cache"):
    """The result, and whether its machine code came from the disk."""
    (folder / "script.py").write_text(SCRIPT)
    (folder / "pieces.py").write_text(PIECES.format(shift=shift, fields=fields, name=name))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / cache)}
    command = [sys.executable, "-B", folder / "script.py", str(scale)]
    result, hits = subprocess.check_output(command, env=environment).split()
    return float(result), bool(int(hits))


@pytest.mark.slow
def test_a_script_reuses_its_machine_code_until_a_callee_a_global_or_a_record_changes(tmp_path):
    assert run_script(tmp_path) == (3, False)
    assert run_script(tmp_path) == (3, True)
    assert run_script(tmp_path, shift=7) == (9, False)
    assert run_script(tmp_path, scale=10) == (30, False)
    assert run_script(tmp_path, fields="intercept slope") == (6, False)


def test_of_processes_that_need_a_kernel_at_once_only_one_compiles_it(tmp_path):
    """Each has its own copy of the source."""
    for name in "ab":
        (tmp_path / name).mkdir()
    with ThreadPoolExecutor() as pool:
        results = pool.map(lambda name: run_script(tmp_path / name, cache="../cache"), "ab")
    assert sorted(results) == [(3, False), (3, True)]


def test_a_record_can_be_renamed_after_its_kernels_were_kept(tmp_path):
    assert run_script(tmp_path, name="Before") == (3, False)
    assert run_script(tmp_path, name="After") == (3, False)


def test_without_a_cache_folder_nothing_is_written_beside_the_source(tmp_path):
    assert run_script(tmp_path, cache="script.py/cache") == (3, False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["pieces.py", "script.py"]


def test_a_notebook_cell_sees_a_callee_that_was_defined_anew():
    callee = "from ensemble.kernels.jit import kernel\n@kernel\ndef inner(x):\n    return x + {}"
    caller = "@kernel\ndef outer(x):\n    return 2 * inner(x)\nprint(outer(1))"
    sources = callee.format(1), caller, callee.format(5), caller
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(each) for each in sources])
    nbclient.execute(notebook)
    assert [output.text for cell in notebook.cells for output in cell.outputs] == ["4\n", "12\n"]


def test_a_kernel_without_a_file_runs_on_a_worker(client):
    names = {"kernel": jit.kernel, "__name__": "__main__"}
    exec("@kernel\ndef cube(x):\n    return x**3", names)
    assert client.submit(names["cube"], 3).result() == 27


def test_every_kernel_of_the_package_can_be_kept_on_disk():
    modules = pkgutil.walk_packages(ensemble.__path__, "ensemble.")
    names = [each.name for each in modules if not each.name.endswith("__main__")]
    members = [member for name in names for member in vars(importlib.import_module(name)).values()]
    kernels = [member for member in members if isinstance(member, Dispatcher)]
    assert len(kernels) > 50
    assert [each for each in kernels if cache_key(each) is None] == []


def test_the_example_in_the_docstring_runs():
    assert doctest.testmod(jit) == (0, 2)


@pytest.mark.parametrize(
    ("removal", "module", "library"),
    [
        ("import numba.core.dispatcher as d; del d.Dispatcher.compile", "kernels.jit", "numba"),
        ("import numba.core.event as e; del e.Listener", "kernels.compile_clock", "numba"),
        ("import distributed, dask._task_spec as s; del s.parse_input", "runtime.dask_internals", "Dask"),
        ("import distributed, dask._task_spec as s; s.Task = dict", "runtime.dask_internals", "Dask"),
    ],
)
def test_a_library_that_lacks_one_of_the_internals_is_named(removal, module, library):
    done = subprocess.run(
        [sys.executable, "-c", f"{removal}; import ensemble.{module}"], capture_output=True, text=True
    )
    assert f"quake-ensemble does not work with {library}" in done.stderr


def test_each_signature_has_a_folder_of_its_own():
    """Numba numbers the files in a folder, so two processes that save at once could give two signatures one file."""
    assert cache_key(exps, (numba.float64[::1],)) != cache_key(exps, (numba.float32[::1],))


def test_each_processor_has_a_folder_of_its_own():
    """Hosts that share a home folder could otherwise load each other's instructions."""
    program = "from ensemble.kernels import arrays, cache_key; print(cache_key.cache_key(arrays.exps))"

    def key(**variables):
        return subprocess.check_output([sys.executable, "-c", program], env=os.environ | variables, text=True).strip()

    assert key() == cache_key(exps) != key(NUMBA_CPU_NAME="generic")


def test_a_run_says_once_that_it_is_compiling(capsys):
    names = {"kernel": jit.kernel}
    exec("@kernel\ndef cube(x):\n    return x**3", names)
    for expected in (1, 0):
        with open_cluster(workers=1, as_needed=True):
            assert (names["cube"](2), names["cube"](2.0)) == (8, 8.0)
        assert capsys.readouterr().err.count("Compiling") == expected
