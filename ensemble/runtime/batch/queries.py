"""Asking a batch system whether a job has ended, which dask-jobqueue never does."""

import re
import subprocess
from typing import NamedTuple

_SECONDS = 60


class _Query(NamedTuple):
    command: str
    """With {} for the job's id."""
    ended: str
    """A regular expression that is found only in the reply for a job that has ended."""
    silent_if_ended: bool = False


_QUERIES = {
    "slurm": _Query(
        "squeue --noheader --format=%T --jobs={}",
        r"Invalid job id|^(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|TIMEOUT)$",
        silent_if_ended=True,
    ),
    "pbs": _Query("qstat -f {}", r"Unknown Job Id|Job has finished|job_state = [CF]$"),
    "sge": _Query("qstat -j {}", r"jobs do not exist"),
    "lsf": _Query("bjobs -noheader -o stat {}", r"is not found|^(DONE|EXIT)\b"),
    "oar": _Query("oarstat -s -j {}", r"^\d+: (Terminated|Error)$"),
    "moab": _Query("checkjob {}", r"invalid job specified|^State: (Completed|Removed|Vacated)"),
    "htcondor": _Query("condor_q {} -autoformat JobStatus", r"^[34]$", silent_if_ended=True),
}


def has_ended(kind: str, job_id: str) -> bool:
    """False unless the batch system says so. A job wrongly taken for dead would lose its place in the queue."""
    query = _QUERIES[kind]
    try:
        reply = subprocess.run(
            query.command.format(job_id).split(), capture_output=True, text=True, errors="replace", timeout=_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    text = f"{reply.stdout}\n{reply.stderr}".strip()
    if not text:
        return query.silent_if_ended and reply.returncode == 0
    return re.search(query.ended, text, re.MULTILINE) is not None
