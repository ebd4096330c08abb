"""The group /shaking, and what it says about itself."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ensemble.catalog.circle import Circle
from ensemble.catalog.tectonics import Setting
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Floats
from ensemble.shaking.depths import USUAL_DEPTH
from ensemble.shaking.exceedance import Exceedance
from ensemble.shaking.ground_motion import INTRASLAB_DEPTH, GroundMotionModel, LogicBranch
from ensemble.shaking.measures import MEASURES
from ensemble.shaking.places import ShakenPlaces
from ensemble.shaking.settings import ROCK, VS30_LIMITS, ShakingTable
from ensemble.shaking.tasks import EVENT_COUNTS
from ensemble.store.variables import Variable, dataset, places, variable

_DISTANT_KM = 1000.0


def shaking_group(
    forecast: StoredForecast,
    settings: ShakingTable,
    setting: Setting,
    logic_tree: Sequence[LogicBranch],
    where: ShakenPlaces,
    found: Exceedance,
) -> xr.Dataset:
    grid, sites, (longitude, latitude, vs30) = where.grid, where.sites, where.points
    cells = where.cells
    group = describe(forecast, settings, setting, logic_tree, vs30, found)
    group.attrs["map_catalogs"] = found.map_catalogs
    group.attrs["warnings"] += _file_warnings(where)
    if settings.sites is not None:
        group.attrs["warnings"] += _distant_sites(where)
    variables = {
        **places(("latitude", "longitude"), **grid.centres),
        "site": variable("site", np.array([each.name for each in sites], object), "name of the site"),
        "site_longitude": variable("site", longitude[cells:], "longitude", "degrees_east"),
        "site_latitude": variable("site", latitude[cells:], "latitude", "degrees_north"),
    }
    for name, (dims, values, attrs) in point_variables(settings.measure, vs30, found).items():
        on_grid = values[..., :cells].reshape(*values.shape[:-1], *grid.shape)
        variables[f"cell_{name}"] = (*dims, "latitude", "longitude"), on_grid, attrs
        variables[f"site_{name}"] = (*dims, "site"), values[..., cells:], attrs
    return group.assign(variables)


def point_variables(measure: str, vs30: Floats, found: Exceedance) -> dict[str, Variable]:
    """Each has a last axis of points, which is not among its dimensions."""
    about, by_level = MEASURES[measure], ("horizon", "level")
    error = "Monte Carlo standard error of the"
    return {
        "probability": variable(by_level, found.probability, "chance that the level is exceeded at least once"),
        "probability_error": variable(by_level, found.probability_error, f"{error} chance"),
        "ten_percent_level": variable(
            ("horizon",),
            found.ten_percent_level,
            f"{about.long_name} that is exceeded with a chance of 10%",
            about.units,
            resolved_range=[float(about.ladder[0]), float(about.ladder[-1])],
        ),
        "ten_percent_level_error": variable(("horizon",), found.ten_percent_level_error, f"{error} level", about.units),
        "vs30": variable((), vs30, "shear-wave velocity of the top 30 m", "m/s"),
    }


def describe(
    forecast: StoredForecast,
    settings: ShakingTable,
    setting: Setting,
    logic_tree: Sequence[LogicBranch],
    vs30: Floats,
    found: Exceedance,
) -> xr.Dataset:
    """The axes, the models with what lay outside their ranges, and the attributes."""
    measure = MEASURES[settings.measure]
    used = [(branch.weight, model) for branch in logic_tree for model in branch.models]
    models = [model for _, model in used]
    outside = [int(((vs30 < model.vs30[0]) | (vs30 > model.vs30[1])).sum()) for model in models]
    counts = [dict(zip(EVENT_COUNTS, row, strict=True)) for row in found.counts.tolist()]
    applied = [n for n, each in enumerate(counts) if each["events"]]
    caveats = [sentence for n in applied for sentence in _range_sentences(models[n], counts[n])]
    if not found.depths_known and "depth" not in forecast.tree["simulations"]:
        caveats.append(f"The catalog has no depths, so every event is put at {USUAL_DEPTH:g} km.")
    attrs = {
        "measure": settings.measure,
        "catalogs": found.catalogs,
        "min_magnitude": found.min_magnitude,
        "tectonic_setting": setting,
        "ground_motion": _named(logic_tree, {models[n].citation for n in applied}),
        "caveats": caveats,
        "warnings": [each for n in applied for each in _model_warnings(models[n], counts[n], outside[n], len(vs30))],
    }
    return dataset(
        attrs,
        horizon=variable("horizon", forecast.horizons, "length of the forecast"),
        horizon_days=variable("horizon", list(forecast.days.values()), "length of the forecast", "day"),
        level=variable("level", np.array(settings.asked_levels, float), measure.long_name, measure.units),
        model=variable("model", [model.citation for model in models], "ground-motion model"),
        model_name=variable("model", [model.name for model in models], "its name in a job and in pygmm"),
        model_weight=variable("model", [weight for weight, _ in used], "its weight"),
        places_outside_vs30_range=variable("model", outside, "cells and sites outside the model's range of Vs30"),
        **{name: variable("model", found.counts[:, n], about) for n, (name, about) in enumerate(EVENT_COUNTS.items())},
    )


def _named(logic_tree: Sequence[LogicBranch], applied: set[str]) -> str:
    parts = []
    for branch in logic_tree:
        text = branch.shallow.citation
        if branch.deep is not None and branch.deep.citation in applied:
            text += f" and, below {INTRASLAB_DEPTH:g} km, {branch.deep.citation}"
        parts.append(text if len(logic_tree) == 1 else f"{text}, weight {branch.weight:.2g}")
    return "; ".join(parts)


def _range_sentences(model: GroundMotionModel, counts: dict[str, int]) -> Iterator[str]:
    least, largest = model.magnitudes
    causes = {
        "events_below_range": f"below M {least:g}",
        "events_above_range": f"above M {largest:g} (none counts as more than M {model.largest_magnitude:g})",
        "events_beyond_range": f"over {model.furthest:,g} km from some cell or site, where it is extrapolated",
    }
    events = counts["events"]
    parts = [f"{_subject(counts[name], events)} {cause}" for name, cause in causes.items() if counts[name]]
    if parts:
        yield f"{model.citation} is used beyond its range: of {events:,} simulated events, {', and '.join(parts)}."


def _subject(count: int, events: int) -> str:
    if count == 1:
        return "one is"
    return "all are" if count == events else f"{count:,} are"


def _model_warnings(model: GroundMotionModel, counts: dict[str, int], outside: int, points: int) -> Iterator[str]:
    if outside:
        yield (
            f"At {outside:,} of {points:,} places, Vs30 is outside the {model.vs30[0]:,g} to {model.vs30[1]:,g} m/s of "
            f"{model.citation}, so their shaking is less sure. Check shaking.vs30, or choose another ground_motion."
        )
    if counts["events_too_deep"]:
        yield (
            f"{counts['events_too_deep']:,} of {counts['events']:,} simulated events are deeper than "
            f"{INTRASLAB_DEPTH:g} km, and {model.citation} is for the crust. For mmi and pga, the default "
            "shaking.ground_motion gives them a model for slabs."
        )


def _file_warnings(where: ShakenPlaces) -> Iterator[str]:
    points = len(where.points.vs30)
    if where.without_vs30:
        yield f"shaking.vs30 has no value for {where.without_vs30:,} of {points:,} places, which get {ROCK:g} m/s."
    if where.held_vs30:
        low, high = VS30_LIMITS
        yield f"shaking.vs30 is held within {low:g} to {high:,g} m/s at {where.held_vs30:,} of {points:,} places."


def _distant_sites(where: ShakenPlaces) -> Iterator[str]:
    """Most often a coordinate has lost its sign, or the two were swapped."""
    region = where.grid.region
    inside = region.contains(where.points.longitude[where.cells :], where.points.latitude[where.cells :])
    outside = [site for site, is_inside in zip(where.sites, inside, strict=True) if not is_inside]
    distant = [x.name for x in outside if not region.overlaps(Circle(x.longitude, x.latitude, _DISTANT_KM).region())]
    if distant:
        yield (
            f"shaking.sites has {len(distant):,} over {_DISTANT_KM:,g} km from the region, such as {distant[0]!r}. "
            "Check their coordinates: only events within the region shake them."
        )
