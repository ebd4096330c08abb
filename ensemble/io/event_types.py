"""Which rows are not earthquakes, and which were withdrawn, by their labels in any language."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ensemble.catalog.messages import tallied
from ensemble.io.names import Roles
from ensemble.io.raw import Column, RawTable, Rows, label_counts
from ensemble.io.scales import family_of
from ensemble.io.spelling import key, keys, phrase
from ensemble.io.values import Mask, is_missing, to_mask


def _stems(*lists: str) -> re.Pattern[str]:
    """Matches a `phrase` that holds one of the stems, which commas separate."""
    return re.compile("|".join(" ?".join(phrase(stem).split()) for text in lists for stem in text.split(",")))


# Types are matched against what is not an earthquake, so that an unknown label never empties a catalog.
_BLASTS = """blast, explos, esplos, explot, exploz, eksplo, quarr, nuclea, nuklear, detona, bomb, artillery, road cut,
    spreng, steinbruch, carrière, tir de, cantera, voladura, tronadura, pedreira, desmonte, cava, scoppio, patlat,
    patlama, taş ocağı, ledakan, wybuch, odstřel, robbant, räjäyt, ontploffing, взрыв, вибух, карьер, έκρηξη,
    λατομ, انفجار, 爆, 核试, 核試, 核実験, 発破, 폭발, 발파, 핵실험"""
_GROUND_FAILURES = """collaps, slide, avalanch, rock burst, rock fall, debris, colapso, derrumbe, desliz, desabamento,
    crollo, frana, valanga, effondrement, éboulement, glissement, coup de terrain, einsturz, bergsturz, felssturz,
    erdrutsch, gebirgsschlag, lawine, göçük, heyelan, longsor, runtuhan, tąpnięcie, обвал, обрушен, оползень,
    горный удар, κατολίσθηση, 塌, 滑坡, 矿震, 礦震, 崩, 地すべり, 陥没, 붕괴, 함몰, 산사태"""
_ICE_AND_AIR = """ice quake, frost quake, calving, glacial, eisbeben, sonic, sonique, acoustic, thunder, crash, meteor,
    atmospheric, rocket, aircraft, überschall, noise"""
_VOLCANIC = """erupt, erupc, erupç, eruzion, erupsi, lahar, pyroclastic, long period, largo periodo, tremor pulse,
    harmonic tremor, tectonic tremor, ausbruch, изверж, 喷发, 噴火, 低周波, 분화"""
_OTHERS = """not existing, not locatable, anthropogenic, artificial, duplicate, non earthquake,
    not earthquake, not an earthquake, non tectonic, техноген, 非天然, 人工, 인공"""
UNCLASSIFIED = "other event"
"""In the QuakeML of SeisComP and GeoNet, an earthquake outside the network's interest; but also a duplicate."""
_NOT_EARTHQUAKE = _stems(_BLASTS, _GROUND_FAILURES, _ICE_AND_AIR, _VOLCANIC, _OTHERS)
_CODES = re.compile(r"qb|ex|nt|sn|sh|th|bc|ls|rs|av|v?lp|[ks][hmnxr]")
"""Of ANSS, the ISC and KOERI."""
_VOLCANO = _stems("volcan, vulcan, vulkan, volkan, вулкан, ηφαιστ, 火山, 화산")
_TECTONIC = _stems("tecton, tekton, tetton, тектон, τεκτον, 构造, 構造")
"""Volcano-tectonic events are earthquakes on faults, and stay."""
_EARTHQUAKE = _stems(
    """earthquake, tecton, tekton, sism, seism, terremoto, erdbeben, aardbeving, deprem, gempa, землетряс, σεισμ,
    地震, 지진"""
)
_JUST_EARTHQUAKE = keys(
    """earthquake eq tectonic tectónico sismo séisme terremoto erdbeben aardbeving deprem gempa землетрясение σεισμός
    地震 天然地震 自然地震 지진"""
)
_EARTHQUAKE_CODES = keys("eq ke se fe de le re ts uk")

_DELETED = _stems(
    """delet, reject, cancel, remov, retract, withdrawn, discard, false event, fake, eliminad, eliminat, borrad,
    rechaz, anulad, annul, supprim, rejet, gelöscht, verworfen, silin, iptal, dihapus, удал, отклон, 删除, 刪除, 削除,
    取消, 삭제, 취소"""
)
_TRUE = keys("true t yes y 1")


def is_not_earthquake(label: str) -> bool:
    """Whether a type is known not to be an earthquake."""
    plain = phrase(label)
    if _NOT_EARTHQUAKE.search(plain) or _CODES.fullmatch(plain):
        return True
    return bool(_VOLCANO.search(plain)) and not _TECTONIC.search(plain)


def holds_types(table: RawTable, position: int) -> bool:
    """Whether most of a column says "earthquake", whatever its name."""
    sample = table.sample(position)
    counts = label_counts(sample)
    return 2 * sum(count for label, count in counts.items() if key(label[:30]) in _JUST_EARTHQUAKE) >= len(sample)


def not_earthquakes(table: RawTable, roles: Roles) -> Mask:
    found = np.zeros(len(table), bool)
    for position in roles.get("type", []):
        column = table.columns[position]
        found |= _labelled(column, is_not_earthquake)
        # "Other" says so only beside "earthquake": it may also stand beside "thrust" and "normal".
        others = _labelled(column, lambda label: key(label) == "other")
        if others.any() and any(map(_is_earthquake, label_counts(column))):
            found |= others
    for position in roles.get("locality", []):
        # The China Earthquake Networks Center marks them after the place's name, as in 枣庄市(塌陷).
        remarks = pc.extract_regex(table.text(position), r"[(（](?P<remark>[^(（]*)[)）]$")
        found |= _labelled(pc.struct_field(remarks, "remark"), is_not_earthquake)
    return found


def deleted(table: RawTable, roles: Roles) -> Mask:
    """The events that their agency has withdrawn."""
    found = np.zeros(len(table), bool)
    for position in (*roles.get("status", []), *roles.get("type", [])):
        if key(table.names[position]).endswith("deleted"):
            found |= _labelled(table.columns[position], lambda label: key(label) in _TRUE)
        else:
            found |= _labelled(table.columns[position], _says_deleted)
    return found


def unknown_types_note(table: RawTable, roles: Roles, rows: Rows) -> list[str]:
    """Tell of the types that were kept only because they are not understood."""
    notes = []
    for position in roles.get("type", []):
        column = table.columns[position]
        if any(map(_is_unknown, label_counts(column))):
            counts = {label: n for label, n in label_counts(column.take(rows)).items() if _is_unknown(label)}
            if counts:
                notes.append(f"kept as earthquakes, with these values of {table.names[position]!r}: {tallied(counts)}")
    return notes


def _says_deleted(label: str) -> bool:
    plain = phrase(label)
    return bool(_DELETED.search(plain)) and not re.match("not? |non|un|未", plain)


def _is_earthquake(label: str) -> bool:
    return bool(_EARTHQUAKE.search(phrase(label))) or key(label) in _EARTHQUAKE_CODES


def _is_unknown(label: str) -> bool:
    is_understood = _is_earthquake(label) or is_not_earthquake(label) or family_of(label) or is_missing(label)
    return not is_understood and key(label) not in ("feature", "m")


def _labelled(column: Column, test: Callable[[str], bool]) -> Mask:
    """The rows whose label passes a test, which is run once for each distinct label."""
    labels = pc.cast(column, pa.string())
    distinct = pc.unique(labels).drop_null()
    is_measurement = pc.match_substring_regex(distinct, r"^-?\d*\.\d+$")
    passing = [label for label in distinct.filter(pc.invert(is_measurement)).to_pylist() if test(label[:200])]
    return to_mask(pc.is_in(labels, pa.array(passing))) if passing else np.zeros(len(column), bool)
