"""`python -m tests.promises` runs the program against the release itself, and writes release.json.

It also writes any of the release's stores that is missing from stores/. One that is there is never made anew.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "647f61f"
ROOT = Path(__file__).parents[2]

with tempfile.TemporaryDirectory() as folder:
    files = subprocess.check_output(["git", "archive", RELEASE, "ensemble", "jobs", "data", "cluster"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=files, check=True)
    Path(folder, "tests").symlink_to(ROOT / "tests")
    command = [sys.executable, "-m", "tests.promises.freezing", RELEASE]
    sys.exit(subprocess.run(command, cwd=folder, env=os.environ | {"PYTHONPATH": folder}).returncode)
