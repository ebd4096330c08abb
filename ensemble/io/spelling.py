"""Names and labels reduced to their words, so that spellings of one name compare equal."""

import re
import unicodedata
from functools import lru_cache

_EAST_ASIAN = "\u1100-\u11ff\u3040-\u30ff\u3400-\u9fff"
_WORD_BOUNDARY = re.compile(
    r"(?<=[a-z])(?=[A-Z])"  # magType
    r"|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})"  # UTCTime
    rf"|(?<=[{_EAST_ASIAN}])(?=[A-Za-z])|(?<=[A-Za-z])(?=[{_EAST_ASIAN}])"  # 深度km
)
_BRACKETED = re.compile(r"[(\[（【](.*?)[)\]）】]")


def words(name: str) -> list[str]:
    """A name's words, without case, accents or punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = _WORD_BOUNDARY.sub(" ", plain)
    return re.findall(r"[^\W_]+", spaced.casefold().replace("ı", "i"))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    return "".join(words(name))


def phrase(name: str) -> str:
    return " ".join(words(name))


def keys(names: str) -> frozenset[str]:
    """The keys of names that are separated by spaces."""
    return frozenset(map(key, names.split()))


def outside_brackets(name: str) -> str:
    return _BRACKETED.sub(" ", name)


def inside_brackets(name: str) -> str:
    return " ".join(_BRACKETED.findall(name))


def is_east_asian(name: str) -> bool:
    return bool(re.search(f"[{_EAST_ASIAN}]", key(name)))
