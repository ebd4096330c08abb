import os
from pathlib import Path

import pytest
from hypothesis import settings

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
