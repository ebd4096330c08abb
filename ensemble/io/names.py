"""What agencies call their columns."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from ensemble.catalog.messages import listed
from ensemble.errors import InputError
from ensemble.io.layout import RoleOf
from ensemble.io.spelling import key, keys, outside_brackets, phrase, words
from ensemble.io.units import LENGTH_UNITS
from ensemble.io.zone_names import find_zone, without_zone

Roles = dict[str, list[int]]
"""For each role, the positions of the columns that could play it, best first."""

# For each role, the better name comes first.
_ALIASES = {
    "time": """time datetime origintime timestring timestamp isotime dateandtime otime ot
        origin utc gmt epoch epochtime unixtime decimalyear decimalyears decyear yeardecimal decyr dyear hhmmss
        hhmmssss hhmmsss hrmnsec hms hhmm mmddhhmmss mmddhhmm mmdd hora fechahora fechayhora datahora heure dateheure
        ora dataora tempoorigine zeit uhrzeit herdzeit tijd tid czas timi saat oluszamani waktu jam время
        датаивремя ώρα χρόνοςγένεσης 时间 发震时刻 发震时间 時間 地震時間 發震時間 時刻 発震時刻 発生時刻
        地震の発生時刻 日時 発生日時 발생시각 진원시 زمان الوقت t days years elapsed""",
    "date": """date yyyymmdd yyymmdd ymd ddmmyyyy mmddyyyy yymmdd fecha data datum dato tarih olustarihi tanggal
        tgl dags дата ημερομηνία 日期 发震日期 日付 年月日 地震の発生日 날짜 تاریخ التاريخ""",
    "year": "year yr yyyy yy iyr anno año année jahr jaar rok yıl tahun год έτος 年 년",
    "month": "month mo mon imo mese mes mois monat maand ay bulan месяц μήνας 月 월",
    "day": "day dy dd da idy giorno dia jour tag dag gün hari день ημέρα 日 일",
    "day_of_year": "dayofyear doy jday julday julianday",
    "hour": "hour hr hh ho ihr hours stunde час 時 时",
    "minute": "minute min mi imin minutes minuto минута 分",
    "second": "second sec ss se seconds secs secondo segundo sekunde секунда 秒",
    "latitude": """latitude lat lati evla latitud latitudine breite breitengrad breedtegraad enlem lintang широта
        γεωγρπλάτος πλάτος breidd 纬度 緯度 北緯 위도 عرضجغرافیایی""",
    "longitude": """longitude lon long lng longi evlo longitud longitudine longtitude länge laenge längengrad
        lengtegraad boylam bujur долгота γεωγρμήκος μήκος lengd 经度 經度 経度 東經 東経 경도 طولجغرافیایی""",
    "depth": """depth dep dept evdp profundidad profundidade profondità profondeur prof tiefe herdtiefe diepte
        derinlik der kedalaman dypi dybde djup głębokość hloubka dubina globina mélység adâncime глубина глибина
        βάθος 深度 震源深度 深さ 震源の深さ 깊이 عمق العمق z""",
    "magnitude": """magnitude mag magnitudevalue magvalue mvalue mval m xm eqprimary magnitud magnitudo magnituda
        magnitudine büyüklük stärke stærð магнитуда магнітуда μέγεθος 震级 震級 規模 マグニチュード 규모 بزرگی
        بزرگا mags magnitudes mag1 magnitude1""",
    "scale": """mw mww momentmagnitude mwc mwr mwb mwp ml mlv mlh localmagnitude richter mj mjma ms mb mblg
        mn md mc""",
    "magnitude_type": """magnitudetype magtype mtype typemag magnitudescale magscale tipomag tipomagnitud
        tipodemagnitud typedemagnitude magnitudentyp 震级类型""",
    "time_zone": "timezone tz utcoffset zonahoraria fusoorario fuseauhoraire zeitzone часовойпояс 时区 時區",
    "type": """eventtype evtype etype type et tip tipo typ eventclass classification tipoevento tipodeevento
        tipodievento tipodesismo typedévénement typeévénement ereignistyp ereignisart olaytipi tür jenis тип
        типсобытия природа τύπος 事件类型 地震类型 类型 事件類型 類型 種別 種類 イベント種別 유형 종류""",
    "status": """status evaluationstatus reviewstatus estatus estado stato statut durum статус 状态 狀態 状態 quality
        deleted isdeleted""",
    "locality": "参考位置 参考地点 参考地名 震中位置",
    "id": "eventid evid id publicid eqid unid depremkodu cuspid",
    "updated": "updated lastupdate modificationtime lastmodified",
}
ROLES = tuple(role for role in _ALIASES if role not in ("scale", "magnitude_type", "time_zone", "status", "locality"))
"""What `columns` can assign. A "scale" is a magnitude on a named scale, used if there is no general one."""
TIME_PARTS = ("year", "month", "day", "day_of_year", "hour", "minute", "second")
TIME_ROLES = ("time", "date", *TIME_PARTS)

_PREFERRED = keys("pref preferred primary best final def unified homogenized homogenised")
_QUALIFIERS = _PREFERRED.union(
    keys(
        """z deg degree degrees decimal dd n e s w north east south west wgs84 in of origin event ev eq earthquake
        epicenter epicentre epi hypo hypocenter hypocentre focal value iso ms days years epoch unix properties orig
        str string val"""
    ),
    *(unit.spellings for unit in LENGTH_UNITS),
)
_FORMAT_WORDS = keys("format formatted text and or since from after millisecond milliseconds excel serial gps")
_GLUED = re.compile(r"(pref|final|hypo|epi|event|eq|ev)?([a-z]+?)(string|str|value|val|def|deg|km)?", re.I)
_X_IN_METRES = re.compile(r"x[\W_]+m\W*", re.I)  # which is not the magnitude xM
_UNCERTAINTY = re.compile(r"(?<!pref)err(?!emot)|uncert|sigma|±|误差|誤差")
# A word that makes a column something other than the quantity it mentions, as in "depth type" and "water depth".
_DISQUALIFIERS = keys(
    """type typ tipo source src author auth agency n nb no num nst nsta nph count sta station stations min max
    minimum maximum class category cat fix fixed flag method quality qual sig sd std unc exp log norm cum cumul
    diff delta bin range water sea moho slab well id code ref res residual completeness threshold prev previous
    next mainshock parent update updated last created creation modified load loaded report reported issued arrival
    pick travel end elapsed since duration zone half shift 类型 類型 更新"""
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


class NameMatch(NamedTuple):
    role: str
    rank: int
    """Of the columns that could play a role, the lowest plays it."""


_KNOWN = {
    key(name): NameMatch(role, rank) for role, names in _ALIASES.items() for rank, name in enumerate(names.split())
}
# The aliases that mean the same among unknown words, and those that do so even inside a word.
_WORD_ALIASES = {
    alias: role
    for alias, (role, _) in _KNOWN.items()
    if role in ("time", "date", "latitude", "longitude", "depth", "magnitude", "scale")
    and (len(alias) >= 3 or alias in ("mw", "ml", "mb") or not alias.isascii())
    and alias not in ("der", "dept", "data", "origin", "days", "years", "utc", "gmt", "epoch")
}
_TELLING_ALIAS = re.compile("|".join(alias for alias in _WORD_ALIASES if len(alias) >= 5 or not alias.isascii()))
_TELLING_DISQUALIFIER = re.compile("|".join(word for word in _DISQUALIFIERS if len(word) >= 4 or not word.isascii()))
# What is added to a name's rank: more than there are aliases, so that the kind of name counts first.
_MARKED_BEST, _EXACT, _QUALIFIED, _LOCAL = 0, 100, 200, 300


@lru_cache(maxsize=4096)
def _look_up(name: str) -> NameMatch | None:
    """A name's role and rank: as it stands, else without its units and other qualifiers."""
    if len(name) > 80 or is_uncertainty(name) or _X_IN_METRES.fullmatch(name):
        return None
    if found := _KNOWN.get(key(name)):
        return found._replace(rank=found.rank + (_MARKED_BEST if key(name) in ("utc", "gmt") else _EXACT))
    name = _unglued(name)
    bare = words(outside_brackets(name))
    found = _as_scale(name) or _without_qualifiers(bare) or _as_zoned_time(name)
    if not found or (found.role in ("type", "id") and "origin" in bare):
        return None
    zone = find_zone(name) if found.role in TIME_ROLES else None
    if zone:
        # Beside a local date and time, those marked as UTC win.
        kind = _MARKED_BEST if zone.is_utc else _QUALIFIED if zone.zone else _LOCAL
    elif found.role == "scale":
        kind = _MARKED_BEST if _PREFERRED.intersection(words(name)) else _EXACT
    else:
        kind = _MARKED_BEST if found.role == "magnitude" and _PREFERRED.intersection(words(name)) else _QUALIFIED
    return found._replace(rank=found.rank + kind)


def _unglued(name: str) -> str:
    """Part a known name from the qualifiers that it is run together with, as in "PREFMW" and "depthkm"."""
    match = _GLUED.fullmatch(name)
    return " ".join(match.groups("")) if match and key(match[2]) in _KNOWN else name


def _role_of_word(word: str) -> str | None:
    return _KNOWN[word].role if word in _KNOWN else None


def _without_qualifiers(bare: Sequence[str]) -> NameMatch | None:
    core = [word for word in bare if word not in _QUALIFIERS]
    return _KNOWN.get("".join(bare)) or _KNOWN.get("".join(core))


def _as_scale(name: str) -> NameMatch | None:
    """For "EQ_MAG_MS", "Magnitude (Mw)" and the like."""
    scales = [word for word in words(name) if _role_of_word(word) == "scale"]
    rest = [word for word in words(outside_brackets(name)) if word not in scales and word not in _QUALIFIERS]
    if len(scales) == 1 and all(_role_of_word(word) == "magnitude" for word in rest):
        return _KNOWN[scales[0]]
    return None


def _as_zoned_time(name: str) -> NameMatch | None:
    """For "time_pst", "Fecha UTC" and "北京时间"."""
    if not find_zone(name):
        return None
    # The phrases of zones end in the first character of 时间, so the second may be left over.
    rest = re.sub("(?<= )[间間간]", "", without_zone(phrase(outside_brackets(name))))
    core = [word for word in rest.split() if not word.isdigit()]
    found = _without_qualifiers(core)
    if not core and re.search("time|utc|gmt|zeit|时|時", name, re.I):
        found = _KNOWN["time"]
    return found if found and found.role in TIME_ROLES else None


def is_uncertainty(name: str) -> bool:
    return bool(_UNCERTAINTY.search(name.lower()))


def is_plain_word(word: str) -> bool:
    """Whether a word in a time's header is about the time itself or its format, and so names no zone."""
    return word in _KNOWN or word in _QUALIFIERS or word in _FORMAT_WORDS


@lru_cache(maxsize=4096)
def mentioned_role(name: str) -> str | None:
    """The role that a name mentions among unknown words, as "usgs_mag" and "centroid_depth" do."""
    if is_disqualified(name):
        return None
    found = words(name)
    roles = {role for word in found for role in _roles_within(word)}
    if found and _role_of_word(found[0]) == "scale":
        roles.add("scale")
    if "scale" in roles:
        roles.discard("magnitude")
    if "time" in roles:
        roles.discard("date")
    return roles.pop() if len(roles) == 1 else None


def is_disqualified(name: str) -> bool:
    """Whether a name says that its column is about a quantity, and not the quantity itself."""
    found = phrase(name).replace("sea level", "").split()
    has_such_a_word = any(word in _DISQUALIFIERS or _TELLING_DISQUALIFIER.search(word) for word in found)
    return len(name) > 80 or is_uncertainty(name) or has_such_a_word


def _roles_within(word: str) -> set[str]:
    """The roles of the aliases that a word is, holds, or is run together with a qualifier from."""
    stems = {word, word.rstrip("0123456789"), *_unglued(word).split()}
    roles = {_WORD_ALIASES[stem] for stem in stems & _WORD_ALIASES.keys()}
    return roles | {_WORD_ALIASES[alias] for alias in _TELLING_ALIAS.findall(word)}


def role_of(name: str) -> str | None:
    """What a column of this name holds, or None."""
    found = _look_up(name)
    return found.role if found else None


def with_given(columns: Mapping[str, str] | None, otherwise: RoleOf = role_of) -> RoleOf:
    """The roles that the user gives to names go first."""
    given = {key(name): role for role, name in (columns or {}).items() if not name.isdigit()}
    return (lambda name: given.get(key(name)) or otherwise(name)) if given else otherwise


def position_of(wanted: str, names: Sequence[str], source: str) -> int:
    """The column called `wanted`, in any letter case, or at that position counted from 1."""
    if wanted in names:
        return names.index(wanted)
    known = [key(name) for name in names]
    if key(wanted) and key(wanted) in known:
        return known.index(key(wanted))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{source}: has no column {wanted!r}. Name one of {listed(names)}.")


def assign_roles(names: Sequence[str], columns: Mapping[str, str], extra: Sequence[str], source: str) -> Roles:
    """The roles that `columns` gives, and those that the other columns' names tell."""
    for role in columns:
        if role not in ROLES and role not in extra:
            near = get_close_matches(role, ROLES, 1)
            remedy = f"Did you mean {near[0]!r}?" if near else f"Its keys are among {', '.join(ROLES)}."
            raise InputError(f"{source}: `columns` has the unknown key {role!r}. {remedy}")
    given = {role: [position_of(name, names, source)] for role, name in columns.items()}
    taken = {positions[0] for role, positions in given.items() if role in ROLES}
    has_day = bool({"d", "dd", "day", "dy"} & set(map(key, names)))
    ranked: dict[str, list[tuple[int, int]]] = {}
    before = ""
    for position, name in enumerate(names):
        found = _look_up(name)
        by_neighbour = _BY_NEIGHBOUR.get((key(name), before))
        # In "year, M" the M is a magnitude; in "year, M, D" a month.
        if by_neighbour and by_neighbour not in ranked and (by_neighbour != "month" or has_day):
            found = NameMatch(by_neighbour, 0)
        before = found.role if found else ""
        if found and position not in taken:
            ranked.setdefault(found.role, []).append((found.rank, position))
    return {role: [position for _, position in sorted(found)] for role, found in ranked.items()} | given
