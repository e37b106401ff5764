"""From a model as people write it to x' = Ax + Bu."""

import numpy as np
from numpy.typing import ArrayLike

from lqcore.riccati import dynamics
from lqcore.support import checks
from lqcore.support.checks import Array

MAX_CONDITION = 1e13  # of E, after its rows and columns are scaled; beyond it, E counts as singular
TINY = 1e-300  # stands for zero in a divisor


def sample(
    A: ArrayLike, B: ArrayLike, E: ArrayLike | None, continuous: bool, dt: float | None
) -> tuple[Array, Array]:
    """The discrete A and B of Ex' = Ax + Bu; or of Eẋ = Ax + Bu, with u held for `dt`."""
    from scipy.linalg import expm, matrix_balance

    A, B = dynamics(A, B)
    n, m = B.shape
    top = np.hstack([A, B])
    if E is not None:
        E = checks.real_array("E", E)
        E = E.item() * np.eye(n) if E.size == 1 else checks.shaped("E", E, (n, n))
        unit = E / (np.abs(E).max(axis=1, keepdims=True) + TINY)
        unit /= np.abs(unit).max(axis=0) + TINY
        if not np.linalg.cond(unit) < MAX_CONDITION:
            raise ValueError("E is singular: eliminate the model's algebraic states first")
        top = np.linalg.solve(E, top)
    if continuous:
        if dt is None:
            raise ValueError("the model is continuous-time: give a sampling time, such as dt=0.1")
        # The top rows of exp(dt·[A B; 0 0]) are the sampled [A B]. Balancing keeps them accurate.
        with np.errstate(all="ignore"):
            whole = checks.number("dt", dt, strict=True) * np.vstack([top, np.zeros((m, n + m))])
            balanced, (scale, _) = matrix_balance(whole, permute=False, separate=True)
            top = (expm(balanced) * scale[:, None] / scale)[:n]
        if not np.isfinite(top).all():
            raise ValueError(f"the model overflows within one step of dt = {dt:g}; sample faster")
    return top[:, :n], top[:, n:]
