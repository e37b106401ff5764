"""An adaptive controller for a plant outside the simulator."""

import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lqcore import checks
from lqcore.checks import Array, frozen
from lqcore.kernels.rollout import episode_over
from lqcore.loop.learner import INPUT_NOISE, MAX_SEED, Learner, stream
from lqcore.loop.monitor import Monitor
from lqcore.policies.catalogue import find_policy
from lqcore.policies.interface import Episode, Policy
from lqcore.riccati import weight
from lqcore.settings import Settings, require_settings


class Controller:
    """State in, input out. It needs the costs and its settings, never the true A and B.

    It tests its data as they come, and issues a :class:`ControlWarning`, once for each kind, if
    they contradict `c` or `noise_bound`, or show a delay, an offset or an unexcited input.

    Args:
        Q: The state cost, (n, n) or its diagonal. It sets n.
        R: The input cost, (m, m) or its diagonal. It sets m.
        policy: A name in `POLICIES`, or a :class:`Policy`.
        settings: Must give `c`. Give `noise_bound` unless it is 1, and `initial_gain` unless the
            plant is stable. `horizon` only sets α: the controller does not stop there.
        seed: Fixes the excitation and the policy's draws, as in :func:`simulate`.

    Example:
        >>> settings = lq.Settings(c=10, noise_bound=0.1)
        >>> controller = lq.Controller(1, 1, lq.RECOMMENDED, settings)
        >>> x, rng = np.zeros(1), np.random.default_rng(0)
        >>> for _ in range(500):
        ...     x = 0.9 * x + 0.5 * controller.step(x) + 0.1 * rng.standard_normal(1)
        >>> controller.gain.round(1), lq.solve_dare(0.9, 0.5, 1, 1).K.round(1)
        (array([[-0.6]]), array([[-0.6]]))
    """

    def __init__(
        self,
        Q: ArrayLike,
        R: ArrayLike,
        policy: str | Policy = "ARBMLE",
        settings: Settings | None = None,
        seed: int = 0,
    ) -> None:
        Q, R = frozen(weight("Q", Q)), frozen(weight("R", R))
        settings = require_settings(settings)
        if settings.c is None:
            raise ValueError(
                "a Controller needs Settings(c=...): a loose bound on the Frobenius norm of [A B]"
            )
        if settings.radius == "beta2":
            raise ValueError("radius 'beta2' needs the true system, which a Controller lacks")
        settings = replace(settings, noise_bound=settings.noise_bound or 1.0)
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        self._learner = Learner(Q, R, find_policy(policy), settings, seed, 0)
        self._normals = stream(seed, 0, INPUT_NOISE)
        assert settings.c and settings.noise_bound
        self._monitor = Monitor(len(Q), len(R), settings.c, settings.noise_bound)
        self._t, self._ratio = 0, 1.0
        self._last: tuple[Array, Array] | None = None

    @property
    def t(self) -> int:
        """The number of inputs given so far."""
        return self._t

    @property
    def gain(self) -> Array:
        """The gain in use, shape (m, n)."""
        return self._learner.gain

    @property
    def fallbacks(self) -> int:
        """How often the policy's guard has stepped in."""
        return sum(episode.status == "fallback" for episode in self._learner.episodes)

    @property
    def episodes(self) -> tuple[Episode, ...]:
        """The episodes so far."""
        return tuple(self._learner.episodes)

    def step(self, state: ArrayLike, applied: ArrayLike | None = None) -> Array:
        """Learn from the step that led to `state`, and return the next input, shape (m,).

        Args:
            state: The measured state, shape (n,).
            applied: The input that really acted during the last step, if it was not the one
                returned, as when an actuator saturates.

        Raises:
            ValueError: If a measurement is malformed or not finite, or the policy fails. Nothing
                is learnt and no step is counted. If the plant has moved on meanwhile, call
                :meth:`skip` before the next step.
            ControlWarning: Only if you have turned warnings into errors. The step is counted, and
                is followed by a gap, as after :meth:`skip`.
        """
        learner, t = self._learner, self._t
        m, n = learner.gain.shape
        x = checks.shaped("state", state, (n,))
        if applied is not None:
            applied = checks.shaped("applied", applied, (m,))
        estimator, ratio, row = learner.estimator, self._ratio, None
        if self._last is not None:
            last_state, asked = self._last
            row = np.concatenate((last_state, asked if applied is None else applied, x))
            estimator, grown = estimator._after(row.copy())
            ratio *= grown
        size = learner.size(x)
        blamed = 0.0 if row is None else size
        over = blamed > learner.limit or episode_over(t, ratio, *learner.ending)
        episode = learner.propose(t, estimator, blamed) if over else None
        level = learner.level(t)

        # Nothing above has changed the controller, and nothing below can fail but a warning.
        learner.estimator = estimator
        if episode:
            learner.adopt(episode, size)
        if row is None and learner.guard:
            learner.guard = learner.guard.excusing(size)
        u = learner.gain.dot(x) + self._normals.normal(0.0, level, m)
        self._t, self._ratio, self._last = t + 1, 1.0 if episode else ratio, None
        for warning in self._monitor.take(row):
            warnings.warn(warning, stacklevel=2)
        self._last = x, u.copy()
        return u

    def skip(self) -> None:
        """Declare a gap: the next state does not follow from the last, so learn nothing from it.

        Call it after a lost measurement, or when the plant is reset.
        """
        self._last = None
