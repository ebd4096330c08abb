"""What the report, a notebook's card and a watch's site share. All text is escaped."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jinja2 import Environment, FileSystemLoader

from ensemble._version import __version__
from ensemble.report import wording


class SiteIssue(NamedTuple):
    """What a page needs in order to learn what has become of an issue of a watch."""

    root: str
    """The way from the page to the site's folder, such as "../../"."""
    series: str
    name: str
    overdue_at: np.datetime64 | None
    is_replay: bool


def milliseconds(time: np.datetime64) -> int:
    """Since 1970, as a browser counts."""
    return int(time.astype("datetime64[ms]").astype(np.int64))


@functools.cache
def environment(*more_templates: Path) -> Environment:
    loader = FileSystemLoader([*more_templates, Path(__file__).with_name("templates")])
    jinja = Environment(loader=loader, autoescape=True, trim_blocks=True, auto_reload=False)
    jinja.filters["milliseconds"] = milliseconds
    jinja.globals |= {"wording": wording, "version": __version__}
    return jinja
