"""Writing a whole file or none."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ensemble.errors import InputError


@contextmanager
def whole(path: Path) -> Iterator[Path]:
    """A place to write a file or a folder, which becomes `path` only if the block ends well."""
    try:
        # A pipe or a device, such as /dev/stdout, must be written to, not replaced.
        device = path.exists() and not path.is_file() and not path.is_dir()
        target = path if device else path.resolve()
        with tempfile.TemporaryDirectory(".part", ".", None if device else target.parent) as folder:
            partial = Path(folder, target.name)
            yield partial
            if device:
                with partial.open("rb") as source, target.open("wb") as sink:
                    shutil.copyfileobj(source, sink)
            else:
                os.replace(partial, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). Choose another path.") from None
