import pytest

from ensemble.io.read import read_catalog


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file."""

    def read(content, **options):
        path = tmp_path / "events.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_catalog(path, **options)

    return read
