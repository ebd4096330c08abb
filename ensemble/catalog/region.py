"""Regions on the sphere, and grids over them."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.affinity import translate
from shapely.geometry import shape

from ensemble.errors import InputError

Floats = NDArray[np.float64]
EARTH_RADIUS = 6371.0
KM_PER_DEGREE = EARTH_RADIUS * math.pi / 180
_SLACK = 1e-9  # degrees; keeps a place that is written on an edge from falling off it in binary


@dataclass(frozen=True)
class Region:
    """An area with edges straight in longitude and latitude. Across the dateline, longitudes run past 180."""

    outline: shapely.Polygon | shapely.MultiPolygon

    @classmethod
    def box(cls, west: float, east: float, south: float, north: float) -> Self:
        if not -90 <= south < north <= 90 or not -360 < east - west <= 360 or west == east:
            raise InputError(
                f"region = [{west:g}, {east:g}, {south:g}, {north:g}] is not an area. Give [west, east, south, "
                "north] in degrees, with south below north and both between -90 and 90."
            )
        shift = 360 * math.floor((west + 180) / 360)
        return cls(shapely.box(west - shift, south, east - shift + 360 * (east < west), north))

    @classmethod
    def around(cls, longitude: Floats, latitude: Floats, per_degree: int = 10) -> Self:
        """The narrowest box on a grid, by default of 0.1 degrees, that holds the places with one step to spare."""
        ordered = np.sort(longitude)
        widest_gap = int(np.argmax(np.diff(ordered, append=ordered[0] + 360)))
        west, east = ordered[(widest_gap + 1) % len(ordered)], ordered[widest_gap]
        east += 360 * (east < west)
        west, south = (math.floor(per_degree * edge - 1 + 1e-6) / per_degree for edge in (west, latitude.min()))
        east, north = (math.ceil(per_degree * edge + 1 - 1e-6) / per_degree for edge in (east, latitude.max()))
        if east - west >= 350:
            west, east = -180, 180
        return cls.box(west, east, max(south, -90), min(north, 90))

    @classmethod
    def read(cls, path: Path) -> Self:
        """The polygons of a GeoJSON file, as one region."""
        try:
            document = json.loads(path.read_text(encoding="utf-8-sig"))
        except (OSError, ValueError) as error:
            cause = error.strerror if isinstance(error, OSError) else f"not JSON: {error}"
            raise InputError(f"{path}: cannot read the region ({cause}). Give a GeoJSON file.") from None
        return cls.from_geojson(document, str(path))

    @classmethod
    def from_geojson(cls, document: dict[str, Any], place: str) -> Self:
        try:
            return cls._from_features(document)
        except (ValueError, KeyError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
            raise InputError(
                f"{place}: not a usable region ({error}). Give a GeoJSON Polygon or MultiPolygon, longitude first."
            ) from None

    @classmethod
    def _from_features(cls, document: dict[str, Any]) -> Self:
        features = document.get("features", [document])
        parts = shapely.get_parts([shape(feature.get("geometry", feature)) for feature in features])
        if not len(parts) or not all(isinstance(part, shapely.Polygon) and part.area for part in parts):
            raise ValueError("it holds something other than polygons")
        points = shapely.get_coordinates(parts)
        if np.abs(points[:, 1]).max() > 90:
            raise ValueError("a latitude is beyond 90")
        # A polygon that is cut at the dateline, or jumps across it, is whole in longitudes from 0 to 360.
        eastward = np.where(points[:, 0] < 0, points[:, 0] + 360, points[:, 0])
        cut = {-180.0, 180.0} <= set(points[:, 0].tolist())
        if 0 < np.ptp(eastward) < (180 if cut else 90) and np.ptp(points[:, 0]) > 180:
            parts = shapely.set_coordinates(shapely.force_2d(parts), np.column_stack([eastward, points[:, 1]]))
        for part in parts:
            if not part.is_valid:
                raise ValueError(shapely.is_valid_reason(part))
        return cls(shapely.union_all(parts))

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, east, south, north."""
        west, south, east, north = self.outline.bounds
        return west, east, south, north

    @cached_property
    def edges(self) -> Floats:
        """Rows of (lon0, lat0, lon1, lat1), with the inside on the left."""
        rings = []
        for polygon in shapely.get_parts(self.outline):
            for number, ring in enumerate(shapely.get_rings(polygon)):
                rings.append(shapely.get_coordinates(ring)[:: 1 if ring.is_ccw == (number == 0) else -1])
        edges = np.vstack([np.hstack([points[:-1], points[1:]]) for points in rings])
        return np.ascontiguousarray(edges[(edges[:, :2] != edges[:, 2:]).any(axis=1)])

    @cached_property
    def area(self) -> float:
        """In km^2: by Green's theorem, the integral of -sin(latitude) d(longitude) around the boundary."""
        total = 0.0
        for lon0, lat0, lon1, lat1 in (self.edges * (math.pi / 180)).tolist():
            half = (lat1 - lat0) / 2
            total -= (lon1 - lon0) * math.sin(lat0 + half) * (math.sin(half) / half if half else 1.0)
        return EARTH_RADIUS**2 * total

    def wrap(self, longitude: Floats) -> Floats:
        """Longitudes as this region counts them."""
        return longitude - 360 * np.floor((longitude - self.bounds[0] + _SLACK) / 360)

    def nearest_turn(self, longitude: Floats) -> Floats:
        """As `wrap`, but a place just west of the region stays there."""
        west, east, _, _ = self.bounds
        wrapped = self.wrap(longitude)
        return wrapped - 360 * (wrapped > (west + east) / 2 + 180 + _SLACK)

    def overlaps(self, other: "Region") -> bool:
        return any(self.outline.intersects(translate(other.outline, turns * 360)) for turns in (-1, 0, 1))

    def contains(self, longitude: Floats, latitude: Floats) -> NDArray[np.bool_]:
        """The boundary counts as inside."""
        padded = self.outline.buffer(_SLACK, join_style="mitre")
        return np.asarray(shapely.intersects_xy(padded, self.wrap(longitude), latitude))

    @cached_property
    def _grids(self) -> dict[float, "Grid"]:
        """Each keeps its coverage, which is slow to find."""
        return {}

    def grid(self, cell: float) -> "Grid":
        """Square cells, with edges on multiples of their size, that cover the region."""
        west, east, south, north = self.bounds

        def edges(low: float, high: float) -> Floats:
            return np.round(np.arange(math.floor(low / cell + 1e-6), math.ceil(high / cell - 1e-6) + 1) * cell, 9)

        return self._grids.setdefault(cell, Grid(self, edges(west, east), edges(south, north)))

    @cached_property
    def coarse_grid(self) -> "Grid":
        """For means over the region."""
        return self.divided(64)

    def divided(self, cells: int, parts: int = 1) -> "Grid":
        """Square cells from the south-west corner, so many along the longer side, each cut into parts x parts."""
        west, east, south, north = self.bounds
        size = max(east - west, north - south) / cells
        columns, rows = (math.ceil(length / size - 1e-6) * parts for length in (east - west, north - south))
        return Grid(self, west + np.arange(columns + 1) * size / parts, south + np.arange(rows + 1) * size / parts)


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells over a region, given by their edges. Fields on it are shaped (latitude, longitude)."""

    region: Region
    east: Floats
    north: Floats
    """The longitudes and the latitudes of the edges, ascending."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.north) - 1, len(self.east) - 1

    @property
    def centres(self) -> dict[str, Floats]:
        return {
            "latitude": np.round((self.north[:-1] + self.north[1:]) / 2, 9),
            "longitude": np.round((self.east[:-1] + self.east[1:]) / 2, 9),
        }

    @cached_property
    def coverage(self) -> Floats:
        """The share of each cell that lies in the region."""
        cells = shapely.box(self.east[:-1], self.north[:-1, None], self.east[1:], self.north[1:, None])
        shapely.prepare(self.region.outline)
        share = shapely.covers(self.region.outline, cells).astype(float)
        cut = shapely.intersects(self.region.outline, cells) & (share == 0)
        share[cut] = shapely.area(shapely.intersection(cells[cut], self.region.outline)) / shapely.area(cells[cut])
        return np.round(share, 9)

    @cached_property
    def areas(self) -> Floats:
        """The km^2 of each cell that lie in the region."""
        bands = np.diff(sines(self.north.clip(-90, 90)))
        return EARTH_RADIUS**2 * bands[:, None] * (np.diff(self.east) * (math.pi / 180)) * self.coverage

    def point_masses(self, mass: Floats) -> Floats:
        """Rows of the centres' longitudes, of their latitudes, and of this field."""
        latitude, longitude = np.meshgrid(*self.centres.values(), indexing="ij")
        return np.array([longitude.ravel(), latitude.ravel(), mass.ravel()])

    def locate(self, longitude: Floats, latitude: Floats) -> NDArray[np.int64]:
        """The flat index of each place's cell. A cell owns its west and south edges."""
        rows, columns = self.shape
        size = self.east[1] - self.east[0]
        column = ((self.region.wrap(longitude) - self.east[0] + _SLACK) / size).astype(np.int64)
        row = ((latitude - self.north[0] + _SLACK) / size).astype(np.int64)
        return row.clip(0, rows - 1) * columns + column.clip(0, columns - 1)


def distances(longitude: Floats, latitude: Floats, to_longitude: Any, to_latitude: Any) -> Floats:
    """Km along the surface. NumPy's last bits vary by processor, so compare these with limits and do not store them."""
    north, to_north = np.radians(latitude), np.radians(to_latitude)
    across = np.cos(north) * np.cos(to_north) * np.sin(np.radians(longitude - to_longitude) / 2) ** 2
    return 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.clip(np.sin((north - to_north) / 2) ** 2 + across, 0, 1)))


def sines(degrees: Sequence[float] | Floats) -> Floats:
    """Sines by the C library; NumPy's own differ in the last bit from one processor to another."""
    return np.array([math.sin(math.radians(angle)) for angle in degrees])
