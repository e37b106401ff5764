"""The floor: to first order, the least learning cost that an unbiased learner can expect to pay.

With K, P the true Riccati solution, M = A + BK, Ψ = R + BᵀPB and Σ = MΣMᵀ + W:

1. Under the information Z, an unbiased estimate has a covariance of at least W ⊗ Z⁻¹ (Cramér–Rao).
   Its gain is off by dK, so the input misses Kx with the covariance E = 𝔼[dK Σ dKᵀ]. That costs
   tr(ΨE) a step.
2. Only that miss reveals B. At best all of it does, so Z grows by the state's covariance and E.

The regressors here are (x, u − Kx), and so the unknowns are M and B. Then each step adds a block
to Z for each, and the little that is known of B is not lost in the round-off of the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from lqcore.numerics.newton import lyapunov, spectral_radius
from lqcore.settings import Settings, initial_gain, initial_state, require_settings
from lqcore.support.checks import Array
from lqcore.system import System, require_system

MAX_SIZE = 64  # states plus inputs; the work grows as the sixth power of that
SMALL_SHARE, LARGE_SHARE = 0.1, 0.65  # the shares at which a plant turns hard, and out of range
# The book calls a plant stable up to the first spectral radius of A, and unstable above the second.
STABLE, UNSTABLE = 1.0, 1.05
SINGLE_STEPS = 512  # the first steps after the warm-up, which are added up one at a time
BLOCKS = 64  # each later block of steps is this many times shorter than all the steps before it
SINGULAR = 1e-14  # with a smaller eigenvalue, Z scaled to a unit diagonal counts as singular


def learning_floor(system: System, settings: Settings | None = None) -> Array:
    """Σ tr(ΨE) over the steps after the warm-up: cumulative, shape (T,), like `Run.learning`.

    E is the least covariance with which a learner's input can miss the optimal one. This is a
    first-order calculation, and no theorem. It assumes Gaussian noise, and a learner that knows
    nothing beforehand but the settings' `prior`, taken to be as accurate as its weight says.

    Raises:
        ValueError: If the data at the end of the warm-up cannot identify the plant, as from a cold
            start; if the floor is over 0.65 of the optimal cost of those steps, so that the errors
            are not small; or if there are more than 64 states and inputs together.

    Example:
        >>> floor = lq.learning_floor(lq.EXAMPLES["uav"])
        >>> floor.shape, round(floor[-1])
        ((500,), 111)
    """
    found = outlook(system, settings)
    if not found.valid:
        raise ValueError(
            f"there is no floor: for {system.name} it would be {found.share:.3g} times the optimal "
            f"cost. Above {LARGE_SHARE} the errors are not small, so a first-order figure means "
            "nothing. A longer or louder warm-up lowers it"
        )
    return found.floor


class Outlook(NamedTuple):
    """What can be said of learning a plant, without a simulation."""

    floor: Array  # what `learning_floor` returns
    share: float  # its last value over the optimal cost of the steps after the warm-up
    fixed: float  # the expected learning cost of keeping the initial gain

    @property
    def valid(self) -> bool:
        return self.share <= LARGE_SHARE

    @property
    def regime(self) -> str:
        if self.share < SMALL_SHARE:
            return "easy"
        return "hard" if self.valid else "out of range"


def outlook(system: System, settings: Settings | None = None) -> Outlook:
    """The floor, even out of its range, and the numbers by which to judge it."""
    system = require_system(system)
    settings = require_settings(settings).for_system(system)
    if system.n + system.m > MAX_SIZE:
        raise ValueError(
            f"the floor is limited to {MAX_SIZE} states and inputs together, "
            f"and {system.name} has {system.n + system.m}"
        )
    A, B, W, K = system.A, system.B, system.W, system.optimal.K
    M, Psi = A + B @ K, system.R + B.T @ system.optimal.P @ B
    Z, X = _after_warmup(system, settings)
    steps = settings.horizon - settings.warmup

    K0 = initial_gain(settings, system.n, system.m)
    with np.errstate(all="ignore"):  # a zero gain may leave the plant unstable
        kept = np.vdot((K0 - K).T @ Psi @ (K0 - K), _moments(A + B @ K0, W, X, steps)[0])

    sensitivity = _sensitivity(system, M, Psi)
    costs, done, E = np.zeros(settings.horizon), 0, np.zeros(Psi.shape)
    while done < steps:
        length = 1 if done < SINGLE_STEPS else min(done // BLOCKS, steps - done)
        seen, X = _moments(M, W, X, length)
        # A block pays what its middle step does. For one step, that step's Z is exact.
        middle = Z + (length - 1) / 2 * _blocks(seen / length, E)
        E = (_inverse(middle).ravel() @ sensitivity).reshape(Psi.shape)
        costs[settings.warmup + done :][:length] = np.vdot(Psi, E)
        Z, done = Z + _blocks(seen, length * E), done + length
    floor = costs.cumsum()
    share = float(floor[-1] / (steps * system.optimal_cost)) if floor[-1] else 0.0
    return Outlook(floor, share, float(kept) if np.isfinite(kept) else math.inf)


def open_loop_radius(system: System) -> float:
    """The spectral radius of A, rounded so that a sampled integrator has exactly 1."""
    return round(float(spectral_radius(system.A)), 6)


def valid_floor(system: System, settings: Settings) -> float:
    """The floor at the horizon, or 0 where there is none or it is out of its range."""
    try:
        found = outlook(system, settings)
    except ValueError:
        return 0.0
    return float(found.floor[-1]) if found.valid else 0.0


def _after_warmup(system: System, settings: Settings) -> tuple[Array, Array]:
    """The expected Z at the end of the warm-up, and the expected xxᵀ then."""
    n, m, B, K = system.n, system.m, system.B, system.optimal.K
    K0, x0 = initial_gain(settings, n, m), initial_state(settings, n)
    dither = np.eye(m) * np.square(settings.warmup_std)
    loop, noise = system.A + B @ K0, system.W + B @ dither @ B.T
    with np.errstate(all="ignore"):
        seen, X = _moments(loop, noise, np.outer(x0, x0), settings.warmup)
        G = np.vstack([np.eye(n), K0 - K])
        Z = G @ seen @ G.T + block_diag(np.zeros((n, n)), settings.warmup * dither)
    if not np.isfinite(Z).all():
        raise ValueError("there is no floor: the state overflows in the warm-up")
    if settings.prior is not None:  # its information λI is about (x, u)
        change = np.block([[np.eye(n), np.zeros((n, m))], [-K, np.eye(m)]])
        Z += settings.regularisation * change @ change.T
    elif settings.warmup < n + m:
        raise ValueError(
            f"there is no floor: a warm-up of {settings.warmup} steps cannot identify a plant with "
            f"{n + m} unknowns for each state. Give a longer warm-up, or a prior"
        )
    scale = np.sqrt(Z.diagonal())
    if not scale.all() or np.linalg.eigvalsh(Z / scale / scale[:, None])[0] < SINGULAR:
        raise ValueError(
            "there is no floor: the warm-up cannot identify the plant, as some mix of its states "
            "and inputs hardly moves. Give every input a warmup_std above 0, or give a prior"
        )
    return Z, X


def _moments(M: Array, W: Array, X: Array, steps: int) -> tuple[Array, Array]:
    """Under X ← MXMᵀ + W, the sum of X over so many steps, and X after them."""
    if steps == 1:
        return X, M @ X @ M.T + W
    count, total, power, noise = 0, np.zeros(X.shape), np.eye(len(X)), np.zeros(X.shape)
    # Build the count from its binary digits: each doubles it, and a 1 then adds a step.
    for digit in f"{steps:b}":
        total = total + power @ total @ power.T + count * noise
        count, power, noise = 2 * count, power @ power, noise + power @ noise @ power.T
        if digit == "1":
            total = X + M @ total @ M.T + count * W
            count, power, noise = count + 1, M @ power, W + M @ noise @ M.T
    return total, power @ X @ power.T + noise


def _sensitivity(system: System, M: Array, Psi: Array) -> Array:
    """The matrix that takes Z⁻¹ to E, with both as flat vectors.

    An error dM, dB moves the gain by dK = −Ψ⁻¹(dBᵀPM + BᵀP·dM + Bᵀ·dP·M), where
    dP = Mᵀ·dP·M + dMᵀPM + MᵀP·dM. We find that for a unit error in each entry of [M B].
    """
    n, m, B, P = system.n, system.m, system.B, system.optimal.P
    # errors[a, i] has a 1 in row i and column a.
    errors = np.einsum("ab,ij->aijb", np.eye(n + m), np.eye(n))
    dM, dB = errors[..., :n], errors[..., n:]
    dP = M.T @ P @ dM
    dP, power = dP + dP.mT, M
    # Each pass doubles the terms of Σ (Mᵏ)ᵀ·dP·Mᵏ, until they cover a hundred time constants.
    for _ in range(math.ceil(math.log2(n + 100 / (1 - spectral_radius(M))))):
        dP, power = dP + power.T @ dP @ power, power @ power
    dK = -np.linalg.solve(Psi, dB.mT @ P @ M + B.T @ P @ dM + B.T @ dP @ M)
    # The errors of entries (i, a) and (j, b) have the covariance W[i, j]·Z⁻¹[a, b].
    weighted = np.einsum("ij,aipx->ajpx", system.W, dK @ lyapunov(M, system.W), optimize=True)
    return np.einsum("ajpx,bjqx->abpq", weighted, dK, optimize=True).reshape((n + m) ** 2, m * m)


def _blocks(states: Array, inputs: Array) -> Array:
    """The block-diagonal matrix of the two. SciPy's `block_diag` would take most of the time."""
    n = len(states)
    both = np.zeros((n + len(inputs),) * 2)
    both[:n, :n], both[n:, n:] = states, inputs
    return both


def _inverse(Z: Array) -> Array:
    """Z⁻¹, found with a unit diagonal so that the units of the states play no part."""
    scale = np.sqrt(np.outer(Z.diagonal(), Z.diagonal()))
    return np.linalg.inv(Z / scale) / scale
