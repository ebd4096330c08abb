"""Whether chains can be trusted: rank-normalised split R-hat and effective sizes (Vehtari et al., 2021).

The figures are those of ArviZ, whose import alone would take longer than a small fit.

Split R-hat fails chains that are short, however well they have converged. Many short ones are judged by nested R-hat
instead (Margossian et al., 2024). It compares superchains: sets of chains that began at one point.
"""

import math

import numpy as np

from ensemble.kernels.jit import Floats

MAX_R_HAT = 1.01
MIN_ESS = 400
SUPERCHAINS = 8
"""Chain c is in superchain c mod 8. Four chains have as many halves, so one limit on R-hat suits both kinds."""
_LONG = 1000  # draws in a chain
_CHAINS_FOR_A_VARIANCE = 64
_FEWEST_DRAWS = 4
_TAILS = 0.05, 0.95


def are_many_and_short(chains: int, draws: int) -> bool:
    return chains >= 2 * SUPERCHAINS and draws < _LONG


def diagnose(draws: Floats, *, in_superchains: bool = False) -> dict[str, float]:
    """R-hat, bulk ESS and tail ESS of draws shaped (chain, draw). Chains that never moved fail."""
    if np.ptp(draws) == 0:
        return {"r_hat": math.inf, "ess_bulk": 0.0, "ess_tail": 0.0}
    if draws.shape[1] < _FEWEST_DRAWS or np.isnan(draws).any():
        return dict.fromkeys(("r_hat", "ess_bulk", "ess_tail"), math.nan)
    with np.errstate(all="ignore"):
        if in_superchains and are_many_and_short(*draws.shape):
            return _nested(draws)
        scores = _normal_scores(_split(draws))
        # One chain has no other to be compared with, so its halves stand in.
        compared = _split(draws if len(draws) > 1 else draws[0, : draws.shape[1] // 2 * 2].reshape(2, -1))
        bulk = scores if len(draws) > 1 else _normal_scores(compared)
        folded = _normal_scores(np.abs(compared - np.median(compared)))
        return {
            "r_hat": max(_r_hat(bulk), _r_hat(folded)) if compared.shape[1] > 1 else math.nan,
            "ess_bulk": _effective_size(scores),
            "ess_tail": min(_effective_size(1.0 * _split(draws <= edge)) for edge in np.quantile(draws, _TAILS)),
        }


def has_converged(r_hat: float, ess_bulk: float, ess_tail: float) -> bool:
    return r_hat <= MAX_R_HAT and ess_bulk >= MIN_ESS and ess_tail >= MIN_ESS


def _nested(draws: Floats) -> dict[str, float]:
    scores, folded = _normal_scores(draws), _normal_scores(np.abs(draws - np.median(draws)))
    return {
        "r_hat": max(_nested_r_hat(scores), _nested_r_hat(folded)),
        "ess_bulk": _effective_size_of_many(scores),
        "ess_tail": min(_effective_size_of_many(1.0 * (draws <= edge)) for edge in np.quantile(draws, _TAILS)),
    }


def _nested_r_hat(chains: Floats) -> float:
    """It cannot see a drift that all chains share. So the same ratio is taken of their first and second halves."""
    means, variances = chains.mean(axis=1), chains.var(axis=1, ddof=1)
    superchains = [slice(first, None, SUPERCHAINS) for first in range(SUPERCHAINS)]
    between = np.var([means[each].mean() for each in superchains], ddof=1)
    within = np.mean([means[each].var(ddof=1) + variances[each].mean() for each in superchains])
    between_halves = _split(chains).reshape(2, -1).mean(axis=1).var(ddof=1)
    return math.sqrt(1 + max(between, between_halves) / within)


def _effective_size_of_many(chains: Floats) -> float:
    """Short chains hide the long lags. But if they are many, the scatter of their means tells the error directly."""
    by_lags = _effective_size(chains)
    if len(chains) < _CHAINS_FOR_A_VARIANCE or np.ptp(chains) == 0:
        return by_lags
    return min(by_lags, float(len(chains) * chains.var() / chains.mean(axis=1).var(ddof=1)))


def _split(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[1] // 2
    return np.vstack([chains[:, :half], chains[:, -half:]])


def _normal_scores(chains: Floats) -> Floats:
    """Blom's, of the ranks among all draws. Ties share their mean rank."""
    from scipy.special import ndtri

    _, distinct, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[distinct].reshape(chains.shape)


def _r_hat(chains: Floats) -> float:
    length = chains.shape[1]
    between, within = chains.mean(axis=1).var(ddof=1), chains.var(axis=1, ddof=1).mean()
    return math.sqrt(between / within + (length - 1) / length)


def _effective_size(chains: Floats) -> float:
    """By Geyer's initial monotone sequence, from the autocorrelation across chains."""
    if np.ptp(chains) == 0:
        return float(chains.size)
    length, means = chains.shape[1], chains.mean(axis=1)
    padded = 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(chains - means[:, None], padded)
    power = (spectrum.real * spectrum.real + spectrum.imag * spectrum.imag).mean(axis=0)
    autocovariance = np.fft.irfft(power, padded)[:length] / length
    within, total = autocovariance[0] * length / (length - 1), autocovariance[0] + means.var(ddof=1)
    autocorrelation = 1 - (within - autocovariance) / total
    autocorrelation[0] = 1.0

    count = max(1, (length - 1) // 2)
    even = autocorrelation[0 : 2 * count : 2]
    pairs = even + autocorrelation[1 : 2 * count : 2]
    # The sum stops before the first pair that is not positive, or before the last. That pair adds only its even lag.
    stop = int(np.argmax(np.append(pairs[:-1] <= 0, True)))
    remainder = even[stop] if pairs[stop] >= 0 else max(even[stop], 0.0)
    correlation_time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + remainder
    return float(chains.size / max(correlation_time, 1 / math.log10(chains.size)))
