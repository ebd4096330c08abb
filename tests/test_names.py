"""A name in the package means one thing."""

import re
from collections import Counter
from pathlib import Path

import ensemble


def test_no_two_classes_share_a_name():
    sources = [file.read_text(encoding="utf-8") for file in Path(ensemble.__file__).parent.rglob("*.py")]
    names = Counter(re.findall(r"^class (\w+)", "\n".join(sources), flags=re.MULTILINE))
    assert len(names) > 100
    assert [name for name, count in names.items() if count > 1] == []
