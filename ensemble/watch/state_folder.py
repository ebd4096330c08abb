"""Where a watcher keeps what is not to be published."""

import hashlib
import os
from pathlib import Path


def state_folder(home: Path, site: Path) -> Path:
    """Beside WATCH.toml, whose folder is `home`; or among the user's state, if that is read-only or published."""
    home, site = home.resolve(), site.resolve()
    # By its relative path, so that the two can be moved together.
    beside = home / ".watch-state" / _name(site.relative_to(home) if site.is_relative_to(home) else site)
    users = os.environ.get("STATE_DIRECTORY") or os.environ.get("XDG_STATE_HOME") or "~/.local/state"
    elsewhere = Path(os.path.expanduser(users), "quake-ensemble", _name(site))
    is_usable = os.access(home, os.W_OK) and not home.is_relative_to(site)
    return beside if is_usable and (beside.exists() or not os.path.exists(elsewhere)) else elsewhere


def _name(site: Path) -> str:
    return f"{site.name[:40]}-{hashlib.sha256(os.fsencode(site)).hexdigest()[:8]}"
