"""A few weighted terms that stand for a long sum."""

import numpy as np

from ensemble.kernels.jit import Floats, Ints, kernel


@kernel
def sample_columns(terms: np.ndarray, keep: int, offset: int) -> tuple[Ints, Floats]:
    """For each column of terms that are not negative, `keep` row numbers and their weights.

    A term above 1/keep of its column's sum is kept as it is. The remaining places go to a systematic sample of
    the others, in proportion to their size and weighted by the inverse. Places left over have no weight.
    """
    count, columns = terms.shape
    limit, spacing, free = np.zeros(columns), np.zeros(columns), np.full(columns, float(keep))
    for j in range(count):
        for i in range(columns):
            limit[i] += terms[j, i] * (1 / (keep - 1))
    for j in range(count):
        for i in range(columns):
            large = terms[j, i] > limit[i]
            spacing[i] += 0.0 if large else terms[j, i]
            free[i] -= 1.0 if large else 0.0
    ahead = np.empty(columns)
    for i in range(columns):
        spacing[i] /= free[i]
        # Golden-ratio offsets spread evenly over (0, 1), so that neighbours' sampling errors cancel.
        ahead[i] = spacing[i] * ((offset + i + 1) * 0.6180339887498949 % 1.0)
    picked, weight, used = np.zeros((keep, columns), np.int64), np.zeros((keep, columns)), np.zeros(columns, np.int64)
    for j in range(count):
        due = 0
        for i in range(columns):
            ahead[i] -= 0.0 if terms[j, i] > limit[i] else terms[j, i]
            due += (terms[j, i] > limit[i]) | (ahead[i] < 0)
        for i in range(columns if due else 0):
            if terms[j, i] > limit[i] and used[i] < keep:
                picked[used[i], i], weight[used[i], i] = j, 1.0
                used[i] += 1
            while ahead[i] < 0:
                if used[i] < keep:
                    picked[used[i], i], weight[used[i], i] = j, spacing[i] / terms[j, i]
                    used[i] += 1
                ahead[i] += spacing[i]
    return picked, weight
