"""The figures of a summary that put its results in doubt."""

import math
from collections.abc import Iterator

from ensemble.inference.diagnostics import MAX_R_HAT, MIN_ESS
from ensemble.report.summary_types import ForecastSummary, Summary

INCOMPLETE = "This store is incomplete. Run its job again to finish it."
_DIVERGENT_SHARE = 0.01
_LIKELIHOOD_TOLERANCE = 0.25


def warnings_of(summary: Summary) -> Iterator[str]:
    if not summary["complete"]:
        yield INCOMPLETE
    if "fit" in summary:
        yield from _fit_warnings(summary)
    if "forecast" in summary:
        yield from _forecast_warnings(summary["forecast"])


def unconverged(summary: Summary) -> list[str]:
    """The parameters whose chains have not converged."""
    return [name for name, each in summary["parameters"].items() if not each.get("converged", True)]


def _fit_warnings(summary: Summary) -> Iterator[str]:
    fit = summary["fit"]
    if failed := unconverged(summary):
        yield (
            f"THE CHAINS HAVE NOT CONVERGED for {', '.join(failed)}: R-hat must be at most {MAX_R_HAT} and ESS at "
            f"least {MIN_ESS}. Do not rely on these results. Raise fit.draws, or narrow the priors."
        )
    if fit["method"] == "mle" and not fit["maximum_found"]:
        yield 'The search for the maximum did not settle. With so little data, use method = "mcmc".'
    if fit["method"] == "mle" and summary["catalog"]["fitted"] < len(summary["parameters"]):
        yield 'So few events cannot fix these parameters. Use method = "mcmc", and set catalog.start and catalog.end.'
    if fit.get("divergences") and fit["divergences"] > _DIVERGENT_SHARE * fit["chains"] * fit["draws"]:
        yield (
            f"{fit['divergences']:,} trajectories diverged, so the chains may miss a narrow part of the posterior. "
            "Narrower priors, or a simpler model, would help."
        )
    if fit.get("likelihood_error", 0) > _LIKELIHOOD_TOLERANCE:
        yield (
            f"The fast likelihood is off by {fit['likelihood_error']:.2g} log units at the edge of the posterior, "
            "so its tails are approximate. Narrower priors would help."
        )
    if fit.get("supercritical_share", 0) > 0.05:
        which = f"{fit['supercritical_share']:.0%} of the draws" if "chains" in fit else "the estimate"
        yield (
            f"The branching ratio is 1 or more in {which}: such cascades never die out, so long forecasts and "
            "mean counts may be too high."
        )


def _forecast_warnings(forecast: ForecastSummary) -> Iterator[str]:
    if forecast.get("capped_catalogs"):
        yield (
            f"{forecast['capped_catalogs']:,} of {forecast['catalogs']:,} simulated catalogs were stopped at "
            f"{forecast['max_events']:,} events. They are counted as far as they got, so mean counts are lower "
            "bounds. Raise forecast.max_events to follow them further."
        )
    if (largest := forecast["rows"][-1]["magnitude"]) is not None and largest > forecast.get("max_magnitude", math.inf):
        yield f"The model allows no event above M {forecast['max_magnitude']:g}. Raise model.max_magnitude to ask."
