"""Whether chains can be trusted: rank-normalised split R-hat and effective sizes (Vehtari et al., 2021)."""

import math

import numpy as np

from ensemble.kernels.jit import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400


def diagnose(draws: Floats) -> dict[str, float]:
    """R-hat, bulk ESS and tail ESS of draws shaped (chain, draw). Chains that never moved fail."""
    from arviz_stats.base import array_stats

    if np.ptp(draws) == 0:
        return {"r_hat": math.inf, "ess_bulk": 0.0, "ess_tail": 0.0}
    with np.errstate(all="ignore"):
        # One chain has no other to be compared with, so its halves stand in.
        compared = draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1)
        return {
            "r_hat": float(array_stats.rhat(compared, method="rank")),
            "ess_bulk": float(array_stats.ess(draws, method="bulk")),
            "ess_tail": float(array_stats.ess(draws, method="tail", prob=(0.05, 0.95))),
        }


def has_converged(r_hat: float, ess_bulk: float, ess_tail: float) -> bool:
    return r_hat <= MAX_R_HAT and ess_bulk >= MIN_ESS and ess_tail >= MIN_ESS
