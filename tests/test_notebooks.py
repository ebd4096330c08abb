"""The site's build runs every notebook, and `read_site` checks what they print. Here one is run as Jupyter would."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

from tests.read_site import notebook_faults

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
# Each run starts a worker for each core, and here starting them costs more than their work.
ONE_CORE = "import dask.system; dask.system.CPU_COUNT = 1"


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """It talks through files, not ports."""
    manager = KernelManager(transport="ipc", ip=str(tmp_path_factory.mktemp("kernel") / "k"))
    manager.start_kernel(env=os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"})
    yield manager
    manager.shutdown_kernel()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs(path):
    book = nbformat.read(path, 4)
    nbformat.validate(book)
    assert not any(cell.outputs or cell.execution_count for cell in book.cells if cell.cell_type == "code")


@pytest.mark.slow
def test_a_notebook_shows_its_plots_in_jupyter(kernel, tmp_path):
    book = nbformat.read(next(path for path in NOTEBOOKS if "stress-release" in path.stem), 4)
    book.cells.insert(0, nbformat.v4.new_code_cell(f"%cd {tmp_path}\n{ONE_CORE}"))
    runner = NotebookClient(book, kernel, timeout=900)
    try:
        runner.execute()
    finally:
        runner.kc.stop_channels()
    assert not list(notebook_faults(book, plot="application/vnd.holoviews_exec.v0+json"))
