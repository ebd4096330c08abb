"""The risk function through the window, the intensity by time and magnitude, and fits from later starts."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ensemble.catalog.observations import YEAR
from ensemble.executor import Executor
from ensemble.inference import mcmc
from ensemble.inference.diagnostics import MAX_R_HAT, diagnose
from ensemble.inference.draws import spaced
from ensemble.inference.estimate import maximise
from ensemble.inference.parameters import Values
from ensemble.kernels.arrays import exps, logs
from ensemble.kernels.jit import Floats
from ensemble.models.bands import band_variables, curve_times, mean_values
from ensemble.models.stress_release.kernels import BENIOFF
from ensemble.models.stress_release.model import StressRelease
from ensemble.streams import Stream
from ensemble.variables import Variable, dataset, variable

_DRAWS = 4000
_CHAINS = 4
_NEGLIGIBLE = 0.5  # events
_PER_YEAR = "1/year"


def risk_group(
    model: StressRelease, draws: Sequence[Values], mle: Values, stream: Stream, executor: Executor
) -> xr.Dataset:
    data = model.observations
    history = model.form.history
    dims = "time", "region"
    days, mean = curve_times(data), mean_values(draws)
    years = days / YEAR
    curves = model.risks(spaced(draws, _DRAWS // len(history.labels)), years)
    variables = band_variables(dims, curves, model.risk(mean, years), model.risk(mle, years), _PER_YEAR)
    if "gamma" in mean:
        variables |= _by_magnitude(model, mean, years)
    warnings = []
    impossible = np.mean([model.impossible_events(values) for values in spaced(draws, _DRAWS)])
    if impossible > _NEGLIGIBLE:
        warnings.append(
            f"The fit expects {impossible:.2g} events at times when the stress is too low for any. Simulations have "
            "none then, so forecast counts may be too low. Use a prior that keeps x0 higher."
        )
    if model.shifted:
        tasks = [
            (later, years - shift, len(draws) > 1, stream / n) for n, (shift, later) in enumerate(model.shifted.items())
        ]
        risks, converged = zip(*executor.map(_refit, tasks, "Other starts"), strict=True)
        variables["shift"] = variable("shift", np.array(list(model.shifted)), "delay of the start", "year")
        variables["shifted"] = variable(("shift", *dims), np.array(risks), "rate fitted from a later start", _PER_YEAR)
        if not all(converged):
            warnings.append("A fit from a later start has not converged, so its risk function is rough.")
    constant = np.bincount(history.region) / history.duration
    labels = [label or "all" for label in history.labels]
    return dataset(
        {"warnings": warnings},
        time=variable("time", data.timestamp(days), "time", data.time_units),
        region=variable("region", labels, "region"),
        event_region=variable("event", [labels[n] for n in history.region], "region of each fitted event"),
        constant=variable("region", constant, "events over the length of the window", _PER_YEAR),
        **variables,
    )


def _by_magnitude(model: StressRelease, values: Values, years: Floats) -> dict[str, Variable]:
    """Equations (1) and (2) of Rotondi and Varini (2006), at the posterior means."""
    threshold = model.observations.min_magnitude
    gamma = values["gamma"]
    span = logs(np.maximum(model.stress(values, years), 1.0)) / BENIOFF
    top = float(model.form.history.excess.max()) + 0.5
    if model.limited:
        top = max(top, min(span.max() + 0.2, 5.0))
    excess = np.linspace(0, top, 101)
    scale = model.risk(values, years)[:, 0] * gamma / np.maximum(1 - exps(-gamma * span), 1e-12)
    intensity = np.where(excess < span[:, None], scale[:, None] * exps(-gamma * excess), 0.0)
    variables = {
        "magnitude": variable("magnitude", threshold + excess, "magnitude"),
        "intensity": variable(("time", "magnitude"), intensity, "rate per unit of magnitude", _PER_YEAR),
    }
    if model.limited:
        variables["max_magnitude"] = variable("time", threshold + span, "largest magnitude that the stress allows")
    return variables


def _refit(model: StressRelease, years: Floats, sampled: bool, stream: Stream) -> tuple[Floats, bool]:
    """The posterior mean of the risk, or its maximum-likelihood estimate; and whether that converged."""
    estimate = maximise(model, {each.name: each.first_guess() for each in model.parameters}, priors=True)
    if sampled:
        _, chains = mcmc.sample(*estimate, _CHAINS, _DRAWS // _CHAINS, stream, Executor())
        positions = np.array([chain.positions for chain in chains])
        converged = all(diagnose(each)["r_hat"] <= MAX_R_HAT for each in np.moveaxis(positions, 2, 0))
        draws, _ = estimate.density.values_and_log_priors(np.concatenate(positions))
    else:
        estimate = maximise(model, estimate.values, priors=False)
        draws = [estimate.values]
        converged = estimate.mode.converged
    risk = model.risks(draws, years.clip(0)).mean(axis=0)
    return np.where(years[:, None] >= 0, risk, np.nan), converged
