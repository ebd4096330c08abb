"""The [shaking] table of a job file."""

import hashlib
import math
from collections import Counter
from collections.abc import Sized
from operator import length_hint
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    PositiveInt,
    SerializationInfo,
    StrictBool,
    TypeAdapter,
    ValidationInfo,
    field_serializer,
    field_validator,
    model_validator,
)

from ensemble.errors import InputError
from ensemble.settings import Table, listed, unknown
from ensemble.shaking.equations import SHORTEST_PERIOD
from ensemble.shaking.ground_motion import DEFAULT_BRANCH, MODELS, LogicBranch, named_branch
from ensemble.shaking.measures import MEASURES, NUMERALS, start_of_numeral

MOST_SITES, MOST_LEVELS = 100_000, 64
VS30_LIMITS = 100.0, 3000.0
"""Of Vs30, in m/s."""


def checked_vs30(vs30: float) -> float:
    low, high = VS30_LIMITS
    if not low <= vs30 <= high:
        raise ValueError(f"{vs30:g} is no Vs30. Give m/s, from {low:g} to {high:g}.")
    return float(vs30)


def check_site_count(count: int) -> None:
    if count > MOST_SITES:
        raise ValueError(f"there are over {MOST_SITES:,} sites, which is the limit. Split them, or use the map.")


class SiteTable(Table):
    name: str = Field(min_length=1, coerce_numbers_to_str=True)
    longitude: float = Field(ge=-180, le=360)
    latitude: float = Field(ge=-90, le=90)
    vs30: float | None = None

    @field_validator("vs30")
    @classmethod
    def _in_metres_per_second(cls, vs30: float | None) -> float | None:
        return None if vs30 is None else checked_vs30(vs30)


class WeightedModel(Table):
    name: str
    weight: PositiveFloat = 1.0

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        if name not in MODELS:
            raise ValueError(unknown("ground-motion model", name, list(MODELS)))
        return name


def _weighted(given: object) -> object:
    entries = listed(given)
    assert isinstance(entries, list)
    return [{"name": each} if isinstance(each, str) else each for each in entries]


def _levels(given: object, info: ValidationInfo) -> object:
    is_list = isinstance(given, Sized) and not isinstance(given, str) and getattr(given, "shape", None) != ()
    if is_list and length_hint(given) > MOST_LEVELS:
        raise ValueError(f"there are over {MOST_LEVELS} levels, which is the limit. Give fewer.")
    levels = listed(given)
    assert isinstance(levels, list)
    if info.data.get("measure") != "mmi":
        return levels
    return [start_of_numeral(each) if isinstance(each, str) and each in NUMERALS else each for each in levels]


class ShakingTable(Table):
    measure: Literal["mmi", "pga", "pgv", "sa"] = "mmi"
    period: float | None = Field(None, ge=SHORTEST_PERIOD, le=10)
    """Of "sa", in seconds."""
    levels: Annotated[tuple[float, ...], BeforeValidator(_levels), Field(min_length=1)] | None = None
    vs30: float | Path | None = None
    """By default from the bundled maps, or else a typical value."""
    ground_motion: Annotated[tuple[WeightedModel, ...], BeforeValidator(_weighted), Field(min_length=1)] | None = None
    finite_ruptures: StrictBool = True
    sites: tuple[SiteTable, ...] | Path | None = None
    """By default the towns nearby."""
    catalogs: PositiveInt | None = None
    """The most of the kept catalogs to use. By default all, unless they are large."""

    @field_validator("vs30", mode="plain")
    @classmethod
    def _number_or_file(cls, given: object) -> float | Path | None:
        if given is None:
            return None
        if isinstance(given, str | Path):
            return Path(given)
        try:
            number = float(given)  # type: ignore[arg-type]
        except TypeError:
            raise ValueError("give a number in m/s, or the path of a file. A site's own goes into its entry.") from None
        return checked_vs30(number)

    @field_validator("sites", mode="plain")
    @classmethod
    def _entries_or_file(cls, given: object) -> tuple[SiteTable, ...] | Path | None:
        if given is None:
            return None
        if isinstance(given, str | Path):
            return Path(given)
        if not isinstance(given, list | tuple) or not all(isinstance(each, dict | SiteTable) for each in given):
            raise ValueError('give a CSV file, or a list of { name = "A", longitude = 10.5, latitude = 45 }.')
        check_site_count(len(given))
        return distinct_sites(TypeAdapter(tuple[SiteTable, ...]).validate_python(given))

    @model_validator(mode="after")
    def _suits_the_measure(self) -> Self:
        measure = MEASURES[self.measure]
        if self.measure == "sa" and self.period is None:
            raise ValueError('measure = "sa" needs a period. Give it in seconds, as in period = 1.0.')
        if self.measure != "sa" and self.period is not None:
            raise ValueError('period is for spectral acceleration. Set measure = "sa", or remove period.')
        low, high = measure.limits
        for level in self.asked_levels:
            if not low <= level <= high:
                units = "" if measure.units == "1" else f" {measure.units}"
                raise ValueError(f"levels has {level:g}. Give the {measure.long_name} from {low:g} to {high:g}{units}.")
        names = [each.name for each in self.ground_motion or ()]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"ground_motion names {name} twice. Name it once, with the sum of the weights.")
            if (self.period or 0) > (longest := MODELS[name].longest_period):
                raise ValueError(f"{name} has periods up to {longest:g} s. Shorten period, or remove ground_motion.")
        return self

    @field_serializer("vs30", "sites")
    def _dumped(self, value: object, info: SerializationInfo) -> object:
        """A store records a file's checksum, and so notices when it changes."""
        if isinstance(value, tuple):
            return [each.model_dump(exclude_none=True) for each in value]
        return _fingerprint(value) if isinstance(value, Path) and info.mode_is_json() else value

    @property
    def asked_levels(self) -> list[float]:
        return sorted(set(self.levels or MEASURES[self.measure].levels))

    @property
    def logic_tree(self) -> list[LogicBranch]:
        if self.ground_motion is None:
            return [DEFAULT_BRANCH]
        total = math.fsum(each.weight for each in self.ground_motion)
        return [named_branch(each.name, each.weight / total) for each in self.ground_motion]


def distinct_sites(sites: tuple[SiteTable, ...]) -> tuple[SiteTable, ...]:
    for name, count in Counter(each.name for each in sites).items():
        if count > 1:
            raise ValueError(f"{count} sites are named {name!r}. Give each a name of its own.")
    return sites


def _fingerprint(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return f"{path.name} (sha256 {hashlib.file_digest(file, 'sha256').hexdigest()[:12]})"
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path in [shaking].") from None
