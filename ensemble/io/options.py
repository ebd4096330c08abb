"""The settings that decide what a catalog file leaves open."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from ensemble.catalog.catalog import TimeUnit
from ensemble.io.zone_names import parse_zone


class ReadOptions(BaseModel):
    """The keywords of `read_catalog`, and the reading keys of a job's [catalog] table."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    time_unit: TimeUnit | None = None
    """Times are plain numbers in this unit, not dates."""
    columns: dict[str, str] | None = None
    """Our name for a column to the file's name for it, or to its position counted from 1."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """How to read dates such as 01/02/2024 when no row decides."""
    swap_coordinates: bool | None = None
    """Whether latitude and longitude stand in each other's place. Unset, a file that looks so is refused."""
    keep_non_earthquakes: bool = False
    """Keep quarry blasts, explosions and the like."""
    time_zone: str | None = None
    """The zone of the times that name none: an IANA name, which knows daylight saving, or an offset."""
    origin: tuple[Annotated[float, Field(ge=-180, le=360)], Annotated[float, Field(gt=-89, lt=89)]] | None = None
    """The longitude and latitude from which local coordinates count."""

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str | None, fields: ValidationInfo) -> str | None:
        if name is not None and parse_zone(name) is None:
            raise ValueError(f'{name!r} is not the name of one time zone. Write it like "Asia/Shanghai" or "+08:00".')
        if name is not None and fields.data.get("time_unit"):
            raise ValueError("times that are plain numbers have no zone. Remove time_zone or time_unit.")
        return name
