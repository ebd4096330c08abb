"""What a fit took from its own events and then held fixed. Neither AIC nor the evidence charges for that."""

from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

_BY_SCORE = "Compare them on later events, by [score]."


def double_use_warnings(trees: Mapping[str, xr.DataTree]) -> Iterator[str]:
    """Where that would favour one of these stores over another."""
    maps = {name: _fitted_map(tree) for name, tree in trees.items()}
    if len(set(maps.values())) > 1:
        listed = "; ".join(f"{name} has {kind or 'none that is fitted'}" for name, kind in maps.items())
        yield (
            f"The background maps differ, and some are made from the very events that are fitted ({listed}). Neither "
            f"AIC nor the evidence charges for that, so these figures cannot rank such stores. {_BY_SCORE}"
        )
    tied = [name for name, tree in trees.items() if _ties_mu_to_its_events(tree)]
    if 0 < len(tied) < len(trees):
        yield (
            f"The mu of {', '.join(tied)} is tied to the count of the fitted events, and is not charged for: AIC is 2 "
            "too low, and the log evidence a few units too high. Give mu a prior in [priors]."
        )
    for name, tree in trees.items():
        model = _model(tree)
        strained = model["name"] in ("etas", "marked") and model.get("strain", "none") != "none"
        if strained and model.get("build_up") == "long-term" and "rate_map" not in model:
            yield (
                f"{name} takes the build-up of strain from the very events that are fitted, which finds strain in "
                'pure noise. Fit it again with model.build_up = "past".'
            )


def _model(tree: xr.DataTree) -> Mapping[str, Any]:
    return tree.attrs["job"]["model"]


def _fitted_map(tree: xr.DataTree) -> str | None:
    """How the background's map was made, if from the fitted events."""
    model = _model(tree)
    if "places" not in tree["observed_data"].attrs["likelihood_covers"]:
        return None
    if model["name"] == "marked" and "rate_map" not in model and model["background"] == "counts":
        return f"{'leave-one-out ' if 'faults' in model else ''}counts with cells = {model['cells']}"
    if model["name"] == "poisson" and model["background"] == "smoothed":
        return "smoothed epicentres"
    if "background" in tree and "weight" in tree["background"] and tree["background"]["weight"].sum() > 0:
        return "declustered, smoothed epicentres"
    return None


def _ties_mu_to_its_events(tree: xr.DataTree) -> bool:
    """Only a fit with a tied mu reports the share of aftershocks that it is tied by."""
    model = _model(tree)
    return model["name"] == "marked" and "rate_map" not in model and "mle" in tree and "aftershock_share" in tree["mle"]
