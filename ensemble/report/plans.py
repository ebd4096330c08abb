"""The pumping plans and their traffic light, for the summary."""

import math

import xarray as xr

from ensemble.report.summary_types import PlanRow, PlansSummary

_LEVELS = 0.025, 0.5, 0.975


def plans_summary(group: xr.Dataset, observed: xr.Dataset) -> PlansSummary:
    group = group.compute()
    lights = group["light"].to_numpy().tolist() if "light" in group else []
    summary: PlansSummary = {
        "catalogs": group.attrs["catalogs"],
        "lights": {
            light: {"magnitude": _known(group["magnitude_threshold"][n]), "pgv": _known(group["pgv_threshold"][n])}
            for n, light in enumerate(lights)
        },
        "rows": [
            _row(group.sel(horizon=horizon, plan=plan), lights)
            for horizon in group["horizon"].to_numpy().tolist()
            for plan in group["plan"].to_numpy().tolist()
        ],
    }
    if len(fitted := observed["magnitude"].to_numpy()[observed["target"].to_numpy().astype(bool)]):
        summary["largest_so_far"] = float(fitted.max())
    if "site" in group:
        summary |= {"sites": group["site"].to_numpy().tolist(), "depth": float(group["depth"])}
    return summary


def _row(one: xr.Dataset, lights: list[str]) -> PlanRow:
    one = one.sel(quantile=list(_LEVELS))
    return {
        "horizon": str(one["horizon"].item()),
        "plan": str(one["plan"].item()),
        "volume": float(one["volume"]),
        "count": one["count_quantile"].to_numpy().tolist(),
        "largest_magnitude": [_known(each) for each in one["largest_magnitude"]],
        "probability": {light: float(one["probability"][n]) for n, light in enumerate(lights)},
    }


def _known(value: xr.DataArray) -> float | None:
    return None if math.isnan(value) else float(value)
