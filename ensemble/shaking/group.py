"""The group /shaking, and what it says about itself."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from ensemble.catalog.circle import Circle
from ensemble.catalog.surroundings import MARGIN
from ensemble.catalog.tectonics import INTRASLAB_DEPTH, KINDS
from ensemble.forecast.stored import StoredForecast
from ensemble.kernels.jit import Ints
from ensemble.shaking.depths import USUAL_DEPTH
from ensemble.shaking.exceedance import Exceedance
from ensemble.shaking.ground_motion import GroundMotionModel, LogicBranch
from ensemble.shaking.magnitudes import SMALLEST_MAGNITUDE
from ensemble.shaking.measures import MEASURES
from ensemble.shaking.places import ShakenPlaces
from ensemble.shaking.ranges import EVENT_COUNTS
from ensemble.shaking.settings import VS30_LIMITS, ShakingTable
from ensemble.shaking.site_conditions import SOURCES
from ensemble.variables import Variable, dataset, places, variable

_DISTANT_KM = 1000.0
_SETTINGS = {"crust": "active", "interface": "subduction", "slab": "subduction", "stable": "stable"}


def shaking_group(
    forecast: StoredForecast, settings: ShakingTable, where: ShakenPlaces, found: Exceedance
) -> xr.Dataset:
    grid, cells = forecast.grid, where.cells
    group = describe_forecast(forecast, settings, where, found)
    group.attrs["map_catalogs"] = found.map_catalogs
    if settings.sites is not None:
        group.attrs["warnings"] += _distant_sites(forecast, where)
    variables = places(("latitude", "longitude"), **grid.centres) | site_variables(where)
    for name, (dims, values, attrs) in point_variables(settings.measure, where, found).items():
        on_grid = values[..., :cells].reshape(*values.shape[:-1], *grid.shape)
        variables[f"cell_{name}"] = (*dims, "latitude", "longitude"), on_grid, attrs
        variables[f"site_{name}"] = (*dims, "site"), values[..., cells:], attrs
    return group.assign(variables)


def site_variables(where: ShakenPlaces) -> dict[str, Variable]:
    return {
        "site": variable("site", np.array(where.site_names, object), "name of the site"),
        "site_longitude": variable("site", where.longitude[where.cells :], "longitude", "degrees_east"),
        "site_latitude": variable("site", where.latitude[where.cells :], "latitude", "degrees_north"),
    }


def ground_variables(where: ShakenPlaces) -> dict[str, Variable]:
    """Each has an axis of points, which is not among its dimensions."""
    flags = {"flag_values": list(range(len(SOURCES))), "flag_meanings": " ".join(SOURCES)}
    return {
        "vs30": variable((), where.vs30, "shear-wave velocity of the top 30 m", "m/s"),
        "vs30_source": variable((), where.source.astype(np.int8), "where that comes from", "1", **flags),
    }


def point_variables(measure: str, where: ShakenPlaces, found: Exceedance) -> dict[str, Variable]:
    """Each has a last axis of points, which is not among its dimensions."""
    about, by_level = MEASURES[measure], ("horizon", "level")
    error = "Monte Carlo standard error of the"
    return ground_variables(where) | {
        "probability": variable(by_level, found.probability, "chance that the level is exceeded at least once"),
        "probability_error": variable(by_level, found.probability_error, f"{error} chance"),
        "ten_percent_level": variable(
            ("horizon",),
            found.ten_percent_level,
            f"{about.long_name} that is exceeded with a chance of 10%",
            about.units,
            resolved_range=[float(about.curve_levels[0]), float(about.curve_levels[-1])],
        ),
        "ten_percent_level_error": variable(("horizon",), found.ten_percent_level_error, f"{error} level", about.units),
    }


def describe_forecast(
    forecast: StoredForecast, settings: ShakingTable, where: ShakenPlaces, found: Exceedance
) -> xr.Dataset:
    group = describe(settings, where, found.counts, found.kinds)
    threshold = forecast.job["catalog"]["min_magnitude"]
    if found.law is not None and abs(found.law.threshold - threshold) >= 0.1:  # a model may have its own
        threshold = round(found.law.threshold, 1)
    group.attrs |= {
        "catalogs": found.catalogs,
        "min_magnitude": threshold,
        "smallest_magnitude": min(threshold, SMALLEST_MAGNITUDE),
        "margin_km": MARGIN,
    }
    if not found.depths_known and "depth" not in forecast.tree["simulations"]:
        group.attrs["caveats"].append(f"The catalog has no depths, so every event is put at {USUAL_DEPTH:g} km.")
    return group.assign(
        horizon=variable("horizon", forecast.horizons, "length of the forecast"),
        horizon_days=variable("horizon", list(forecast.days.values()), "length of the forecast", "day"),
    )


def describe(settings: ShakingTable, where: ShakenPlaces, by_model: Ints, by_kind: Ints) -> xr.Dataset:
    """The levels, the models with what lay outside their ranges, and the attributes."""
    measure, vs30 = MEASURES[settings.measure], where.vs30
    used = [(branch.weight, model) for branch in settings.logic_tree for model in branch.models]
    models = [model for _, model in used]
    outside = [int(((vs30 < model.vs30[0]) | (vs30 > model.vs30[1])).sum()) for model in models]
    counts = [dict(zip(EVENT_COUNTS, row, strict=True)) for row in by_model.tolist()]
    applied = [n for n, each in enumerate(counts) if each["events"]]
    warnings = [each for n in applied for each in _model_warnings(models[n], counts[n], outside[n], len(vs30))]
    attrs = {
        "measure": settings.measure,
        **({} if settings.period is None else {"period": settings.period}),
        "tectonic_setting": _SETTINGS[KINDS[by_kind.argmax()]],
        "ground_motion": _named(settings.logic_tree, by_kind),
        "caveats": [sentence for n in applied for sentence in _range_sentences(models[n], counts[n])],
        "warnings": [*warnings, *_file_warnings(where)],
    }
    return dataset(
        attrs,
        level=variable("level", np.array(settings.asked_levels, float), measure.long_name, measure.units),
        kind=variable("kind", list(KINDS), "tectonic kind of event"),
        kind_events=variable("kind", by_kind, "events of that kind"),
        model=variable("model", [model.citation for model in models], "ground-motion model"),
        model_name=variable("model", [model.name for model in models], "its name in a job and in pygmm"),
        model_weight=variable("model", [weight for weight, _ in used], "its weight"),
        places_outside_vs30_range=variable("model", outside, "cells and sites outside the model's range of Vs30"),
        **{name: variable("model", by_model[:, n], about) for n, (name, about) in enumerate(EVENT_COUNTS.items())},
    )


def _named(logic_tree: Sequence[LogicBranch], by_kind: Ints) -> str:
    """The models that had events, the commonest kind's first."""
    kinds = np.argsort(-by_kind, kind="stable")[: max(1, np.count_nonzero(by_kind))]
    parts = []
    for branch in logic_tree:
        text = " and ".join(dict.fromkeys(branch.by_kind[kind].citation for kind in kinds))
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
    if parts and events == 1:
        beyond = ", and ".join(cause for name, cause in causes.items() if counts[name])
        yield f"{model.citation} is used beyond its range: the event is {beyond}."
    elif parts:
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
            f"{INTRASLAB_DEPTH:g} km, and {model.citation} is for the crust. The default "
            "shaking.ground_motion gives them a model for slabs."
        )


def _file_warnings(where: ShakenPlaces) -> Iterator[str]:
    points = len(where.vs30)
    if where.without_vs30:
        yield f"shaking.vs30 has no value for {where.without_vs30:,} of {points:,} places, which get the default."
    if where.held_vs30:
        low, high = VS30_LIMITS
        yield f"shaking.vs30 is held within {low:g} to {high:,g} m/s at {where.held_vs30:,} of {points:,} places."


def _distant_sites(forecast: StoredForecast, where: ShakenPlaces) -> Iterator[str]:
    """Most often a coordinate has lost its sign, or the two were swapped."""
    region, longitude, latitude = forecast.grid.region, where.longitude[where.cells :], where.latitude[where.cells :]
    distant = [
        where.site_names[n]
        for n in np.flatnonzero(~region.contains(longitude, latitude)).tolist()
        if not region.overlaps(Circle(longitude[n], latitude[n], _DISTANT_KM).region())
    ]
    if distant:
        yield (
            f"shaking.sites has {len(distant):,} over {_DISTANT_KM:,g} km from the region, such as {distant[0]!r}. "
            "Check their coordinates: only events in and around the region shake them."
        )
