"""Variables that say what they are."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import xarray as xr

Variable = tuple[str | Sequence[str], Any, dict[str, Any]]


def variable(dims: str | Sequence[str], data: ArrayLike, long_name: str, units: str = "1", **attrs: object) -> Variable:
    """Write days as "day": xarray would turn a variable in "days" into time spans."""
    return dims, data, {"long_name": long_name, "units": units, **attrs}


def dataset(attrs: Mapping[str, object] | None = None, /, **variables: Variable) -> "xr.Dataset":
    """A variable that is named after its one dimension becomes that dimension's coordinate."""
    import xarray as xr

    return xr.Dataset(variables, attrs=attrs)


def places(dims: str | Sequence[str], longitude: ArrayLike, latitude: ArrayLike) -> dict[str, Variable]:
    """With two dimensions, each of the two is the axis of a grid."""
    north, east = (dims, dims) if isinstance(dims, str) else dims
    return {
        "longitude": variable(east, longitude, "longitude", "degrees_east"),
        "latitude": variable(north, latitude, "latitude", "degrees_north"),
    }
