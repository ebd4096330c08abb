"""The job that `ensemble forecast` and `ensemble aftershocks` save beside their store."""

from pathlib import Path

from ensemble.errors import InputError
from ensemble.files import Kind, whole
from ensemble.store import migrations

_HEADING = "# Chosen by quake-ensemble\n"
JOB = Kind("a job", (_HEADING, migrations.SAVED_JOB))


def save_job(text: str, path: Path, overwrite: bool) -> None:
    content = _HEADING + text
    try:
        if path.exists() and path.read_text(encoding="utf-8", errors="replace") != content and not overwrite:
            raise InputError(
                f"{path} exists, and is not the job that would be chosen now. For a new forecast, name another store "
                f"with -o, or replace the old one with --overwrite. To run the old job, use `ensemble run {path}`."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        with whole(path, JOB) as partial:
            partial.write_text(content, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot write the job ({error.strerror}). Choose another place with -o.") from None
    print(f"These settings are saved as {path}. Edit it, and use `ensemble run` to try others.\n\n{content}")
