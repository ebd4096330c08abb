"""`python -m tests.clusters [tls] [slurm]` runs the main job on real clusters. `make clusters` installs what it needs.

It needs root. Everything runs in network namespaces that are made here and removed afterwards.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.clusters.hosts import hosts
from tests.faults import run

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        whole = run({}, Path(folder, "whole.zarr"))
        for name in sys.argv[1:] or ("tls", "slurm"):
            Path(folder, name).mkdir()
            with hosts() as names:
                scenario = sys.executable, "-m", f"tests.clusters.{name}", whole, Path(folder, name), json.dumps(names)
                subprocess.run(["ip", "netns", "exec", names["a"], "unshare", "--uts", *scenario], check=True)
