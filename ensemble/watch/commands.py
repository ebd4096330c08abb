"""`after_issue`: the user's command, run with no shell."""

import os
import re
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

TIMEOUT_SECONDS = 120.0
_QUOTED_BYTES = 300


def run_command(
    command: Sequence[str], issue: Path | None, folder: Path, home: Path, variables: Mapping[str, str]
) -> str | None:
    """Run it in the folder `home`. Returns what went wrong, if anything."""
    places = {"{issue}": str(issue), "{folder}": str(folder)}
    arguments = [re.sub(r"\{issue\}|\{folder\}", lambda name: places[name[0]], each) for each in command]
    with tempfile.TemporaryFile() as output:
        try:
            process = subprocess.Popen(
                arguments,
                cwd=home,
                env={**os.environ, **variables},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except OSError as error:
            return f"could not be started ({error.strerror})"
        try:
            code = process.wait(TIMEOUT_SECONDS)
        except subprocess.TimeoutExpired:
            return f"was stopped after {TIMEOUT_SECONDS:g} s"
        finally:
            if process.returncode is None:
                _stop(process)
        output.seek(max(0, output.seek(0, os.SEEK_END) - _QUOTED_BYTES))
        return f"exited with {code}: {output.read().decode(errors='replace').strip()!r}" if code else None


def _stop(process: subprocess.Popen[bytes]) -> None:
    """With all that it has started."""
    with suppress(OSError, AttributeError):  # Windows has no process groups
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()
