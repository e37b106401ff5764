"""The families of plants that the book tests on. The random ones are seeded, and stabilisable."""

from contextlib import suppress
from typing import Any

import numpy as np

import lqcore as lq
from lqcore.numerics.newton import spectral_radius
from lqcore.study.floor import STABLE, UNSTABLE, outlook

UNSEEN = 32  # held-out plants from this index to 99 played no part in any policy's design
HARD_SEED = 3
RADII = [(0.75, STABLE), (UNSTABLE, 1.3)] * 3 + [(STABLE, UNSTABLE), (UNSTABLE, 1.3)]


def scalar_plant(a: float, b: float) -> lq.System:
    return lq.System(a, b, 1, 1, f"scalar {a:g} {b:g}")


def development_family(count: int) -> list[lq.System]:
    """For tuning: Gaussian A of spectral radius 0.5 to 1.3, Gaussian B, Q = I and R = I."""
    return [_draw("dev", index, varied=False) for index in range(count)]


def held_out_family(count: int, first: int = 0) -> list[lq.System]:
    """For reporting: other seeds, and other kinds of plant.

    Every second one is a sampled continuous-time plant, A ∝ exp(0.3·G). B is scaled by 0.5 to 2,
    and Q and R are diagonal with entries from 1/3 to 3.
    """
    return [_draw("random", index, varied=True) for index in range(first, first + count)]


def fresh_family(count: int) -> list[lq.System]:
    """For testing the floor's regimes: plants that were drawn after the regimes had been named.

    They have 2 to 6 states and up to 3 inputs, with Q = I and R = I. A ∝ exp(0.3·G) has a spectral
    radius from 0.85 to 1.15, and B is Gaussian times a factor from 0.03 to 1. Weak inputs make a
    plant hard to learn, so the family spans all three regimes.
    """
    from scipy.linalg import expm

    plants = []
    for index in range(count):
        rng, n = np.random.default_rng([2, index]), 2 + index % 5
        m = int(rng.integers(1, min(n, 3) + 1))
        A = expm(0.3 * rng.standard_normal((n, n)))
        A *= rng.uniform(0.85, 1.15) / spectral_radius(A)
        B = rng.standard_normal((n, m)) * 0.03 ** rng.random()
        plants.append(lq.System(A, B, 1, 1, name=f"fresh {index}"))
    return plants


def hard_family(count: int) -> list[lq.System]:
    """Plants that are hard to learn, of which about half are unstable.

    They have 1 to 6 states and up to 3 inputs. Half have a Gaussian A, and half A ∝ exp(0.3·G).
    B is Gaussian times a factor from 0.02 to 1, and Q and R are diagonal with entries from 1/3
    to 3. The spectral radius takes the RADII in turn. A plant is drawn again until it is hard.
    """
    return [_draw_hard(index) for index in range(count)]


def _draw_hard(index: int) -> lq.System:
    from scipy.linalg import expm

    rng = np.random.default_rng([HARD_SEED, index])
    while True:
        n = int(rng.integers(1, 7))
        m = int(rng.integers(1, min(n, 3) + 1))
        A = rng.standard_normal((n, n))
        if index // len(RADII) % 2:  # every second pass through the RADII
            A = expm(0.3 * A)
        A *= rng.uniform(*RADII[index % len(RADII)]) / spectral_radius(A)
        B = rng.standard_normal((n, m)) * 0.02 ** rng.random()
        Q, R = 3 ** rng.uniform(-1, 1, n), 3 ** rng.uniform(-1, 1, m)
        with suppress(ValueError):  # it may be too near to one that cannot be stabilised
            plant = lq.System(A, B, Q, R, name=f"hard {index}")
            if outlook(plant).regime == "hard":
                return plant


def _draw(name: str, index: int, *, varied: bool) -> lq.System:
    from scipy.linalg import expm

    rng = np.random.default_rng([varied, index])
    n = 1 + index % 8
    m = int(rng.integers(1, n + 1))
    A, B = rng.standard_normal((n, n)), rng.standard_normal((n, m))
    Q, R = np.ones(n), np.ones(m)
    if varied:
        if (index + index // 8) % 2:  # every second plant, and each size in both kinds
            A = expm(0.3 * A)
        B *= 2 ** rng.uniform(-1, 1)
        Q, R = 3 ** rng.uniform(-1, 1, n), 3 ** rng.uniform(-1, 1, m)
    A *= rng.uniform(0.5, 1.3) / spectral_radius(A)
    return lq.System(A, B, Q, R, name=f"{name} {index}")


def rotated(system: lq.System, prefix: str = "") -> lq.System | None:
    """The same plant in random orthogonal coordinates, where none of its entries is zero.

    None for a plant so badly scaled that mixing its states loses it to round-off. `prefix` is
    put before its name.
    """
    rng = np.random.default_rng(0)
    U, W = (np.linalg.qr(rng.standard_normal((k, k)))[0] for k in (system.n, system.m))
    gain = None if system.initial_gain is None else W @ system.initial_gain @ U.T
    matrices = U @ system.A @ U.T, U @ system.B @ W.T, U @ system.Q @ U.T, W @ system.R @ W.T
    try:
        noise: dict[str, Any] = {"noise_std": system.noise_std}
        if np.ndim(system.noise_std):
            noise = {"W": U @ system.W @ U.T}
        return lq.System(*matrices, prefix + system.name, initial_gain=gain, **noise)
    except ValueError:
        return None
