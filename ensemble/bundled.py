"""The jobs and data that come with the package."""

import re
from pathlib import Path

from ensemble.errors import InputError
from ensemble.files import staged

_PACKAGE = Path(__file__).parent
# A wheel carries both folders inside the package; a checkout has them beside it.
ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent
DATA = ROOT / "data"
WATCHES = ROOT / "jobs" / "watch"


def examples(folder: Path = ROOT / "jobs") -> dict[str, str]:
    """Each bundled job's name, and the comment on its first line."""
    jobs = sorted(folder.glob("*.toml"), key=lambda path: path.stem)
    return {path.stem: path.read_text(encoding="utf-8").splitlines()[0].lstrip("# ") for path in jobs}


def copy_example(name: str, folder: Path) -> list[Path]:
    """Write the job, the jobs it names and their data into a folder. No file that differs is replaced."""
    known = examples() | examples(WATCHES)
    if name not in known:
        from ensemble.settings import unknown

        raise InputError(unknown("example", name, list(known)))
    files = _files_of(f"{name}.toml")
    try:
        for file, content in files.items():
            if (folder / file).exists() and (folder / file).read_bytes() != content:
                raise InputError(f"{folder / file} exists and is not the example's. Move it, or name another folder.")
        folder.mkdir(parents=True, exist_ok=True)
        for file, content in files.items():
            with staged(folder / file) as partial:
                partial.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot write there ({error.strerror}). Name another folder.") from None
    return [folder / file for file in files]


def command_for(name: str, file: Path) -> str:
    """What runs the copy of an example. A watch has the times of its replay in a comment."""
    if name not in examples(WATCHES):
        return f"ensemble run {file}"
    replay = re.findall(r"--replay \S+ \S+", (WATCHES / f"{name}.toml").read_text(encoding="utf-8"))[0]
    return f"ensemble watch {file} {replay}"


def _files_of(job: str) -> dict[str, bytes]:
    source = WATCHES / job if (WATCHES / job).exists() else ROOT / "jobs" / job
    text = source.read_text(encoding="utf-8").replace('"../../data/', '"../data/')
    files = {job: text.replace('"../data/', '"').encode()}
    for other in re.findall(r'"([\w-]+\.toml)"', text):
        files |= _files_of(other)
    return files | {name: (DATA / name).read_bytes() for name in re.findall(r'"\.\./data/([^"]+)"', text)}
