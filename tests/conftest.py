import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

gc.set_threshold(100_000)  # as the command does; collections would take a tenth of the time
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder that holds reference/ and formats/. Tests that use it carry the marker `reference`."""
    folder = os.environ.get("ENSEMBLE_REFERENCE_DATA")
    if not folder:
        pytest.skip("set ENSEMBLE_REFERENCE_DATA to the folder that holds reference/ and formats/")
    if not Path(folder, "reference").is_dir():
        pytest.fail(f"ENSEMBLE_REFERENCE_DATA names {folder}, which has no reference/ in it")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def client():
    """A real cluster of one worker, shared so that each test need not start its own."""
    from ensemble.runtime.cluster import open_cluster

    with open_cluster(workers=1) as cluster:
        yield cluster.client


@pytest.fixture(scope="session")
def small_result(client, tmp_path_factory):
    import ensemble
    from tests.jobs import small_job

    return ensemble.run(small_job(), tmp_path_factory.mktemp("small") / "small.zarr", client=client)


@pytest.fixture
def plain_install():
    """Only what `pip install .` brings can be imported."""
    from tests.plain_install import extras_hidden

    with extras_hidden():
        yield


@pytest.fixture
def command(capsys):
    """Runs `ensemble ...` in this process, and returns its exit code, standard output and standard error."""
    from ensemble.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return stop.value.code, *capsys.readouterr()

    return run
