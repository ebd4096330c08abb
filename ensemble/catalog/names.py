"""What agencies call their columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache

from ensemble.errors import InputError

# For each role, the better name comes first.
_ALIASES = {
    "time": """time datetime origintime timestring timestamp isotime dateandtime otime ot
        origin utc gmt epoch epochtime unixtime decimalyear decyear yeardecimal decyr dyear hhmmss hhmmssss
        hhmmsss hrmnsec hms hhmm hora fechahora fechayhora heure dateheure ora dataora tempoorigine zeit
        uhrzeit timi saat oluszamani waktu jam время датаивремя ώρα χρόνοςγένεσης 时间 发震时刻 发震时间 時間
        地震時間 時刻 発震時刻 地震の発生時刻 日時 발생시각 t days years elapsed""",
    "date": """date yyyymmdd yyymmdd ymd ddmmyyyy mmddyyyy yymmdd fecha data datum tarih olustarihi tanggal
        tgl dags дата ημερομηνία 日期 发震日期 日付 年月日 地震の発生日 날짜""",
    "year": "year yr yyyy yy iyr anno año année jahr yıl год 年",
    "month": "month mo mon imo mese mes mois monat ay месяц 月",
    "day": "day dy dd da idy giorno dia jour tag gün день 日",
    "day_of_year": "dayofyear doy jday julday julianday",
    "hour": "hour hr hh ho ihr hours stunde час 時 时",
    "minute": "minute min mi imin minutes minuto минута 分",
    "second": "second sec ss se seconds secs secondo segundo sekunde секунда 秒",
    "latitude": """latitude lat lati evla latitud latitudine breite breitengrad enlem lintang широта
        γεωγρπλάτος πλάτος breidd 纬度 緯度 위도""",
    "longitude": """longitude lon long lng longi evlo longitud longitudine longtitude länge laenge längengrad
        boylam bujur долгота γεωγρμήκος μήκος lengd 经度 經度 経度 경도""",
    "depth": """depth dep dept evdp profundidad profundidade profondità profondeur prof tiefe derinlik der
        depthmi kedalaman dypi глубина βάθος 深度 震源深度 深さ 깊이 z""",
    "magnitude": """magnitude mag magnitudevalue magvalue m xm magnitud magnitudo magnituda büyüklük stärke
        магнитуда μέγεθος 震级 規模 マグニチュード 규모 mags magnitudes mag1 magnitude1""",
    "scale": """mw mww mwdef momentmagnitude mwc mwr mwp ml mlv mlh localmagnitude richter mj mjma ms mb mblg
        mn md mc""",
    "zone": "timezone tz utcoffset",
    "type": "eventtype evtype etype type et tip tipo typ eventclass",
    "id": "eventid evid id publicid eqid unid depremkodu cuspid",
    "updated": "updated lastupdate modificationtime lastmodified",
}
ROLES = tuple(role for role in _ALIASES if role not in ("scale", "zone"))
"""What `columns` can assign. A "scale" is a magnitude on a named scale, used if there is no other."""

_QUALIFIERS = frozenset(
    """utc ut gmt z local jst kst wib tsi km m meters metres kilometers deg degree degrees decimal dd n e s w
    north east south west wgs84 in of origin event ev eq earthquake pref preferred epicenter epicentre epi
    hypo hypocenter hypocentre focal value iso ms days years epoch unix properties orig def
    ft feet miles""".split()  # noqa: SIM905
)
# A name too short to tell, and the role of the column before it.
_BY_NEIGHBOUR = {
    **{(name, before): "month" for name in ("m", "mm", "mn") for before in ("year", "day")},
    **{(name, "hour"): "minute" for name in ("m", "mm", "mn")},
    ("d", "month"): "day",
    ("h", "day"): "hour",
    ("h", "date"): "hour",
    ("ora", "day"): "hour",
    ("hora", "day"): "hour",
    ("s", "minute"): "second",
    ("h", "longitude"): "depth",
    ("h", "latitude"): "depth",
}


def words(name: str) -> list[str]:
    """A name's words, without case, accents or punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return re.findall(r"[^\W_]+", spaced.casefold().replace("ı", "i"))


def key(name: str) -> str:
    return "".join(words(name))


_KNOWN = {key(name): (role, rank) for role, names in _ALIASES.items() for rank, name in enumerate(names.split())}


@lru_cache(maxsize=4096)
def _look_up(name: str) -> tuple[str, int] | None:
    """A name's role and rank: as it stands, else without its units and other qualifiers."""
    if len(name) > 80 or re.search(r"(?<!pref)err|uncert|sigma|±", name.lower()):
        return None
    if found := _KNOWN.get(key(name)):
        return found[0], found[1] + 100
    bare = words(re.sub(r"[(\[（].*?[)\]）]", " ", name))
    core = [word for word in bare if word not in _QUALIFIERS]
    found = _KNOWN.get("".join(bare)) or _KNOWN.get("".join(core))
    if not found and len(core) == 2:
        roles = {_KNOWN.get(word, ("", 0))[0] for word in core}
        if roles == {"magnitude", "scale"}:
            found = next(_KNOWN[word] for word in core if _KNOWN[word][0] == "scale")
    if not found or (found[0] in ("type", "id") and "origin" in bare):
        return None
    # Beside a local date and time, those marked as UTC win.
    return found[0], found[1] + (0 if {"utc", "gmt"} & set(words(name)) else 300 if "local" in words(name) else 200)


def role_of(name: str, columns: Mapping[str, str] | None = None) -> str | None:
    """What a column of this name holds, or None."""
    for role, given in (columns or {}).items():
        if key(given) == key(name) and not given.isdigit():
            return role
    found = _look_up(name)
    return found[0] if found else None


def position_of(wanted: str, names: Sequence[str], source: str) -> int:
    """The column called `wanted`, in any letter case, or at that position counted from 1."""
    if wanted in names:
        return names.index(wanted)
    keys = [key(name) for name in names]
    if key(wanted) and key(wanted) in keys:
        return keys.index(key(wanted))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{source}: has no column {wanted!r}. Name one of {listed(names)}.")


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:30]) for name in names[:30]) + (", ..." if len(names) > 30 else "")


def assign_roles(
    names: Sequence[str], columns: Mapping[str, str], extra: Sequence[str], source: str
) -> dict[str, list[int]]:
    """For each role, the positions of the columns that could play it, best first."""
    for role in columns:
        if role not in ROLES and role not in extra:
            near = get_close_matches(role, ROLES, 1)
            remedy = f"Did you mean {near[0]!r}?" if near else f"Its keys are among {', '.join(ROLES)}."
            raise InputError(f"{source}: `columns` has the unknown key {role!r}. {remedy}")
    given = {role: [position_of(name, names, source)] for role, name in columns.items()}
    ranked: dict[str, list[tuple[int, int]]] = {}
    before = ""
    for position, name in enumerate(names):
        found = _look_up(name)
        by_neighbour = _BY_NEIGHBOUR.get((key(name), before))
        # In "year, M" the M is a magnitude; in "year, M, D" a month.
        if by_neighbour == "month" and not {"d", "dd", "day", "dy"} & {key(other) for other in names}:
            by_neighbour = None
        if by_neighbour and by_neighbour not in ranked:
            found = by_neighbour, 0
        before = found[0] if found else ""
        if found and not any([position] == taken and role in ROLES for role, taken in given.items()):
            ranked.setdefault(found[0], []).append((found[1], position))
    return {role: [position for _, position in sorted(found)] for role, found in ranked.items()} | given
