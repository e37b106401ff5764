"""A test for an actuator that saturates while the controller is not told so.

If input j stops at ±ℓ, then the part of it beyond ℓ had no effect. A linear model credits that part
with one, so adding it as a further regressor explains some of the model's errors.
"""

import numpy as np

from lqcore.support.checks import Array

KEPT = 400  # the most recent samples, which the test reads
FEWEST = 15  # the samples that each half of them needs, beyond the unknowns in a row
QUANTILES = np.linspace(0.05, 0.95, 19)  # the limits to try, among the sizes of the input
EVIDENCE = 14.0  # twice the log of a likelihood ratio, which chance passes once in 5,000 tries
NOISELESS = 1e-6  # a state with a smaller share of errors would show any faint nonlinearity


@np.errstate(all="ignore")
def saturated_input(samples: Array, n: int) -> tuple[int, float] | None:
    """The input that seems to saturate, and its limit, from rows (x, u, x'). None if none does."""
    d = samples.shape[1] - n
    if len(samples) < 2 * (d + FEWEST) or not np.isfinite(samples**2).all():
        return None
    inputs = samples[:, n:d, None]
    limits = np.sort(np.abs(inputs), axis=0)[(QUANTILES * len(samples)).astype(int), :, 0].T
    beyond = (inputs - np.clip(inputs, -limits, limits)).reshape(len(samples), -1)
    # One bad reading can mimic a limit. So the even and the odd samples must both show it.
    evidence = np.minimum(*(_evidence(samples[k::2], beyond[k::2], d) for k in (0, 1)))
    best = int(evidence.argmax())
    return (best // len(QUANTILES), limits.flat[best]) if evidence[best] > EVIDENCE else None


def _evidence(samples: Array, terms: Array, d: int) -> Array:
    """For each further term, how much it adds to the linear model, on the state that gains most."""
    basis = np.linalg.qr(np.column_stack([samples[:, :d], np.ones(len(samples))]))[0]
    errors, new = (columns - basis @ (basis.T @ columns) for columns in (samples[:, d:], terms))
    misfit, sizes = np.sum(errors**2, axis=0), np.sum(new**2, axis=0)
    explained = (new.T @ errors) ** 2 / np.outer(sizes, misfit)
    counts = np.outer(
        sizes > NOISELESS * np.sum(terms**2, axis=0),
        misfit > NOISELESS * np.sum(samples[:, d:] ** 2, axis=0),
    )
    most = np.where(counts, explained, 0.0).max(axis=1)
    return -(len(samples) - d - 2) * np.log1p(-np.minimum(most, 1.0))
