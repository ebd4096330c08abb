"""A finished forecast, read back from its store."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from shapely.geometry import shape

from ensemble.catalog.circle import Circle
from ensemble.catalog.durations import parse_timestamp
from ensemble.catalog.region import Floats, Grid, Region
from ensemble.core.gutenberg_richter import GutenbergRichter
from ensemble.errors import InputError
from ensemble.forecast.kept import KeptEvents, KeptParts
from ensemble.runtime.cluster import Cluster

_LACKS = {
    "dates": "its catalog's times are plain numbers. Run the job on a catalog with dates.",
    "magnitudes": "its catalog has none. Run the job on a catalog with magnitudes.",
    "counts": "its model forecasts chances only. Use a model that simulates catalogs, such as etas.",
    "maps": "its model does not say where events happen. Use a model that does, such as etas.",
    "places": "its model does not say where events happen. Use a model that does, such as etas.",
    "kept catalogs": "it has none. Run the job with forecast.keep_catalogs above 0.",
}


def stored_law(tree: xr.DataTree, max_magnitude: float) -> GutenbergRichter:
    """Without its data."""
    least, step = (tree.attrs["job"]["catalog"][key] for key in ("min_magnitude", "magnitude_step"))
    attrs = tree["background"].attrs if "background" in tree.children else {}
    bend = attrs.get("bend_magnitude", math.inf) - least
    return GutenbergRichter(least, step, max_magnitude - least + step, 0, 0.0, bend, attrs.get("upper_b_value", 1.0))


def region_of(tree: xr.DataTree) -> Region:
    given = tree.attrs["job"]["catalog"]["region"]
    return Region(shape(given)) if isinstance(given, dict) else Region.box(*given)


def zone_of(tree: xr.DataTree) -> Circle | None:
    """What the forecast of one sequence counts."""
    model = tree.attrs["job"]["model"]
    zone = model.get("zone", model.get("swarm")) if "sequence" in tree else None
    return zone and Circle(zone["center"][0], zone["center"][1], zone["radius_km"])


def date_after(issued: np.datetime64, days: float | Floats) -> NDArray[np.datetime64]:
    """The date so many days after the issue, rounded down so that it stays within its horizon."""
    microseconds = np.floor(np.multiply(days, 86400e6))
    return np.asarray(issued + microseconds.astype("timedelta64[us]"))


class StoredForecast:
    def __init__(self, tree: xr.DataTree, purpose: str, cluster: Cluster | None = None) -> None:
        """`purpose` begins each complaint, as in "csep-grid needs maps". The cluster's workers must see the store."""
        if "forecast" not in tree.attrs["stages"]:
            remedy = (
                "Run its job again to finish it" if "forecast" in tree.attrs["job"] else "Add [forecast] to the job"
            )
            raise InputError(f"{purpose} needs a forecast, and this store has none. {remedy}.")
        self.tree = tree
        self.cluster = cluster or Cluster()
        self.purpose = purpose
        self.job = tree.attrs["job"]
        self.zone = zone_of(tree)
        self.group = tree.children["forecast"].to_dataset()
        self.horizons: list[str] = self.group["horizon"].to_numpy().tolist()
        self.days: dict[str, float] = dict(zip(self.horizons, self.group["horizon_days"].values.tolist(), strict=True))
        self.levels: Floats = self.group["magnitude"].to_numpy()
        self.issued: Any = parse_timestamp(self.job["catalog"]["end"])
        """A date or a number, as the catalog's times are."""

    def has(self, what: str) -> bool:
        match what:
            case "dates":
                return isinstance(self.issued, np.datetime64)
            case "magnitudes":
                return bool(np.isfinite(self.levels[0]))
            case "counts":
                return "count_quantile" in self.group
            case "maps" | "places":  # a blend has neither unless all its members have
                return "cell_probability" in self.group
        return "simulations" in self.tree and "event_count" in self.tree["simulations"]

    def need(self, *features: str) -> None:
        """Each is one of "dates", "magnitudes", "counts", "maps", "places" and "kept catalogs"."""
        for what in features:
            if not self.has(what):
                cause = _LACKS["counts" if what == "kept catalogs" and not self.has("counts") else what]
                raise InputError(f"{self.purpose} needs a forecast with {what}, and {cause}")

    def horizon(self, asked: str | None) -> str:
        """One of the store's horizons; by default the longest."""
        label = self.horizons[-1] if asked is None else str(asked).replace(" ", "").lower()
        if label not in self.horizons:
            raise InputError(f"the forecast has no horizon {asked!r}. Choose one of {', '.join(self.horizons)}.")
        return label

    def asked_horizons(self, asked: str | None) -> list[str]:
        """That one; by default all."""
        return self.horizons if asked is None else [self.horizon(asked)]

    def level(self, asked: float | None) -> int:
        """The index of one of the store's magnitudes; by default the smallest."""
        if asked is None:
            return 0
        self.need("magnitudes")
        near = np.abs(self.levels - asked) < 1e-6
        if not near.any():
            known = ", ".join(f"{each:g}" for each in self.levels)
            raise InputError(f"the forecast has no magnitude {asked:g}. Choose one of {known}.")
        return int(near.argmax())

    def date_after(self, days: float | Floats) -> NDArray[np.datetime64]:
        return date_after(self.issued, days)

    @cached_property
    def magnitudes(self) -> GutenbergRichter:
        """The law that `b_value` belongs to."""
        return stored_law(self.tree, self.group.attrs.get("max_magnitude", max(8.0, self.levels[-1] + 1)))

    @cached_property
    def b_value(self) -> float:
        """The fitted one, as it has drifted by the issue time; or else Aki's estimate from the catalog."""
        groups, catalog = self.tree.children, self.job["catalog"]
        ratio = float(groups["drift"].dataset["b_ratio"][-1]) if "b_ratio" in groups.get("drift", ()) else 1.0
        for name in ("posterior", "mle"):
            if "b_value" in groups.get(name, ()):
                return ratio * float(groups[name]["b_value"].mean())
        lower_edge = catalog["min_magnitude"] - catalog["magnitude_step"] / 2
        return math.log10(math.e) / max(float(groups["observed_data"]["magnitude"].mean()) - lower_edge, 0.1)

    @cached_property
    def grid(self) -> Grid:
        half = self.group.attrs.get("cell", self.job["forecast"]["cell"]) / 2
        centres = (self.group[name].to_numpy() for name in ("longitude", "latitude"))
        east, north = (np.round(np.append(each - half, each[-1] + half), 8) + 0.0 for each in centres)
        return Grid(region_of(self.tree), east, north)

    def kept_parts(self, *names: str, most: int | None = None) -> KeptParts:
        """Of these variables; with `most`, of the first so many catalogs."""
        return KeptParts.of(self.tree.children["simulations"].to_dataset(), names, most)

    def kept(self, *names: str, most: int | None = None) -> Iterator[KeptEvents]:
        """Those parts, read here."""
        parts = self.kept_parts(*names, most=most)
        return map(parts.read, range(len(parts)))
