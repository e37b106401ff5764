"""Leave a model's gain only for a gain that the data favour.

After a short warm-up, the gain of the best-fitting model can be far worse than the given one. With
a limited motor, the plant may then be lost before the state is large enough to call the guard. So
both gains are first tried on models that are drawn about the estimate, within its uncertainty.
"""

from dataclasses import replace

import numpy as np

from lqcore.engine.player import VETTING_DRAWS, stream
from lqcore.loop import Algorithm2
from lqcore.numerics.newton import spectral_radius
from lqcore.support.checks import Array

PAIRS = 32  # models are drawn in pairs, on opposite sides of the estimate
SHARE = 0.85  # the new gain must be the cheaper on this share of those that the given gain holds
DOUBLINGS = 12  # a gain is judged over 2¹² steps
GROWTH = 100.0  # growth of the state by this factor shows that the given gain has failed
STATUS = "kept: the data do not yet favour the policy's gain over the initial gain"


def vet(learner: Algorithm2, given: Array) -> None:
    """Put the given gain in place of the one just chosen, unless the data favour that one."""
    episode = learner.episodes[-1]
    if not (episode.kept or np.array_equal(episode.gain, given) or _is_favoured(learner, given)):
        learner.episodes.pop()
        learner.begin(replace(episode, theta=None, gain=given, status=STATUS, kept=True))


@np.errstate(all="ignore")
def _is_favoured(learner: Algorithm2, given: Array) -> bool:
    player, data, episode = learner.player, learner.regression.data(), learner.episodes[-1]
    n, spare = len(player.Q), data.samples - len(data.factor)
    W = data.error_matrix / spare if spare >= n else player.noise_bound**2 * np.eye(n)
    # The estimate's error has the covariance W ⊗ Z⁻¹. A root of W is found with a unit diagonal.
    sizes = np.sqrt(W.diagonal())
    units = np.where(sizes > 0, sizes, 1.0)
    root = np.linalg.cholesky(W / np.outer(units, units) + 1e-9 * np.eye(n)).T * sizes
    rng = stream(player.seed, learner.t, VETTING_DRAWS)
    errors = np.linalg.inv(data.factor) @ rng.standard_normal((PAIRS, *data.targets.shape)) @ root
    models = episode.estimate + np.concatenate([errors, -errors])

    # The given gain has held the real plant so far. If it fails on most of these models, then the
    # fit is too poor to act on, as it is for a long time on a slow plant. But if it fails so badly
    # on all of them that the state must have grown, then it is the given gain that is wrong.
    radii = spectral_radius(np.nan_to_num(_closed_loops(models, given)))
    held = models[radii < 1]
    if len(held) < PAIRS:
        return bool(radii.min() ** data.samples > GROWTH)
    new, old = (_costs(held, K, player.Q, player.R, W) for K in (episode.gain, given))
    return bool(np.mean(new < old) >= SHARE)


def _costs(models: Array, K: Array, Q: Array, R: Array, W: Array) -> Array:
    """The gain's cost a step on each model: tr((Q + KᵀRK)Σ), where Σ = MΣMᵀ + W."""
    M, Sigma = _closed_loops(models, K), W
    for _ in range(DOUBLINGS):
        Sigma, M = Sigma + M @ Sigma @ M.mT, M @ M
    return np.einsum("ij,kij->k", Q + K.T @ R @ K, Sigma)


def _closed_loops(models: Array, K: Array) -> Array:
    """A + BK for each model."""
    n = K.shape[1]
    return models[:, :n].mT + models[:, n:].mT @ K
