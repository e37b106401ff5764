"""An adaptive controller for a plant outside the simulator."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqcore.catalogue.policies import find_policy
from lqcore.engine.guard import Guard, Stage, fall_back, guard_for, past_of
from lqcore.engine.player import INPUT_NOISE, MAX_SEED, Player, stream
from lqcore.estimation import refuse_overflow
from lqcore.loop import Algorithm2
from lqcore.numerics.kernels.rollout import state_cost
from lqcore.online import messages
from lqcore.online.monitor import ControlWarning, Monitor
from lqcore.online.outliers import IN_A_ROW, Screen, Surprise
from lqcore.online.probation import Phase, Probation, Rest
from lqcore.policy import Episode, Policy
from lqcore.riccati import solve_dare, weight
from lqcore.settings import Settings, prior_norm, require_settings
from lqcore.support import checks
from lqcore.support.checks import Array, frozen

DRAWN_AHEAD = 256  # the steps of input noise that are drawn at once, which is quicker


class Controller:
    """State in, input out. It needs the costs and its settings, never the true A and B.

    It tests its data as they come, and issues a :class:`ControlWarning`, once for each kind. A
    guarded policy also acts on them. It learns nothing from a surprising step, and once the model
    is refuted it leaves the initial gain only for a gain that it measures to cost less.

    The paper's policies need states and inputs near 1. For a plant in other units, take the units
    from a rough model with :meth:`System.normalised`, as the manual's section on units shows.

    `RECOMMENDED`, which is SteadyRB, needs no units. But on an unstable plant whose input is weak
    or costly, it runs away in most runs. There use GuardedCE in the paper's units, or
    ``ScaledRB(guard=True)`` in any, and give either a warm-up.

    Args:
        Q: The state cost, (n, n) or its diagonal. It sets n.
        R: The input cost, (m, m) or its diagonal. It sets m.
        policy: A name in `POLICIES`, or a :class:`Policy`.
        settings: Must give `c` or a `prior`. Give `noise_bound` unless it is 1, and
            `initial_gain` unless there is a prior or the plant is stable.
            `horizon` only sets α: the controller does not stop there.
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
        settings = _with_defaults(require_settings(settings), Q, R)
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        player = Player(Q, R, find_policy(policy), settings, seed, 0)
        self._learner = Algorithm2(player)
        self._guard, self._probation = guard_for(self._learner), Probation()
        self._guarded = self._guard is not None
        self._rng = stream(seed, 0, INPUT_NOISE)
        self._normals = self._rng.standard_normal((DRAWN_AHEAD, len(R)))
        self._screen, self._set_aside = Screen(len(Q), len(R)), 0
        self._monitor = Monitor(len(Q), len(R), player.c, player.noise_bound)
        self._monitor.said.update(player.policy.unused_settings)
        if settings.prior is not None:  # which says what each input does
            self._monitor.said.add("unexcited")
        self._last: tuple[Array, Array] | None = None  # the last state, and the input returned

    @property
    def t(self) -> int:
        """The number of inputs given so far."""
        return self._learner.t

    @property
    def gain(self) -> Array:
        """The gain in use, shape (m, n)."""
        return self._learner.gain

    @property
    def fallbacks(self) -> int:
        """How often the policy's guard has stepped in."""
        return sum(episode.fallback for episode in self._learner.episodes)

    @property
    def set_aside(self) -> int:
        """The number of steps that the guard found too surprising to learn from."""
        return self._set_aside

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
                is learnt, no step is counted, and the policy's `memory` and random stream are put
                back. If the plant has moved on meanwhile, call :meth:`skip` before the next step.
            ControlWarning: Only if you have turned warnings into errors. The step is counted, and
                is followed by a gap, as after :meth:`skip`.
        """
        learner = self._learner
        m, n = learner.gain.shape
        x = checks.shaped("state", state, (n,))
        if applied is not None:
            applied = checks.shaped("applied", applied, (m,))
        sample = None
        if self._last is not None:
            last_state, asked = self._last
            sample = np.concatenate((last_state, asked if applied is None else applied, x))
        verdict = self._screen.judge(sample)
        learnt = None if self._guarded and verdict.set_aside else sample
        refuse_overflow(x if learnt is None else learnt)
        size = state_cost(learner.player.Q, x) if self._guard else 0.0
        # A shallow copy is enough to undo a step, since only the list of episodes changes in place.
        before, count = dict(vars(learner)), len(learner.episodes)
        try:
            u, guard, probation = self._decide(x, learnt, size, before)
        except BaseException:
            vars(learner).update(before)
            del learner.episodes[count:]
            raise

        # Nothing from here on can fail, except a warning that has been turned into an error.
        self._guard = guard.excusing(size) if guard and learnt is None else guard
        self._probation, self._set_aside = probation, self._set_aside + (learnt is not sample)
        if learner.episodes[count:] and learner.episodes[-1].fallback:
            self._monitor.look_at_once()  # a runaway may have shown its cause
        learner.t, self._last = learner.t + 1, None
        if learner.t % DRAWN_AHEAD == 0:
            self._normals = self._rng.standard_normal((DRAWN_AHEAD, m))
        for warning in self._test(sample, verdict):
            warnings.warn(warning, stacklevel=2)
        self._last = x, u.copy()
        return u

    def _decide(
        self, x: Array, sample: Array | None, size: float, before: dict[str, Any]
    ) -> tuple[Array, Guard | None, Probation]:
        """One step of Algorithm 2. Returns the input, and the new guard and probation.

        Before it asks the policy, it saves a copy of the policy in `before`, so that the caller
        can undo the step if the policy fails.
        """
        learner, guard, excused = self._learner, self._guard, sample is None
        if sample is not None:
            learner.observe(sample)
        probation = self._next_probation(x, sample)
        trusted = probation.phase is Phase.TRUSTED
        if probation.phase is not self._probation.phase:
            before["player"] = learner.player.copy()
            guard = self._enter(probation)
        elif trusted and (guard.due(learner, size) if guard and not excused else learner.due()):
            before["player"] = learner.player.copy()
            if guard:
                guard = guard.plan(learner, size, excused)
            else:
                learner.plan()
        normal = self._normals[learner.t % DRAWN_AHEAD]
        u = learner.input(x, normal) if trusted else learner.gain.dot(x)
        refuse_overflow(u)
        return u, guard, probation

    def _enter(self, probation: Probation) -> Guard | None:
        """Start the episode of a new phase. Probation takes the guard's place while it lasts."""
        if probation.phase is Phase.RESTING:
            fall_back(self._learner, probation.stretch.gain)
        elif probation.phase is Phase.ON_TRIAL:
            self._learner.plan()
        else:  # the given gain has failed, so a guard starts again with none to fall back to
            return Guard(None, 0, stage=Stage.FALLING_BACK).plan(self._learner, 0.0)
        return None

    def _next_probation(self, x: Array, sample: Array | None) -> Probation:
        """Probation starts after the warm-up, if the model is refuted and a gain was given."""
        learner, now = self._learner, self._probation
        if not self._monitor.refuted:
            return now
        cost = state_cost(learner.player.Q, x)
        if sample is not None:
            cost += state_cost(learner.player.R, sample[len(x) : -len(x)])
        if now.phase is not Phase.TRUSTED:
            # Under a pure delay the model's B is mere noise, and its gain is not worth a trial.
            return now.after(x, cost, sample is None, worth_a_trial=self._monitor.undelayed)
        given = self._guard.given if self._guard else None
        if given is None or learner.t < learner.settings.warmup:
            return now
        past = past_of(learner)
        return Probation(Phase.RESTING, Rest(given, max(cost, past.total / past.samples)))

    def _test(self, sample: Array | None, verdict: Surprise) -> list[ControlWarning]:
        """Give a step to the tests of the data, and return their warnings. They skip an outlier."""
        monitor = self._monitor
        upset = self._screen.take(sample, verdict)
        if verdict.doubtful == IN_A_ROW + 1:  # the plant or its noise has changed
            monitor.start_afresh()
        if self._learner.t == self._learner.settings.warmup:  # the policy's first gain comes next
            monitor.look_at_once()
        found = monitor.take(None if verdict.set_aside else sample)
        return found + monitor.say("outlier", messages.outlier()) if upset else found

    def skip(self) -> None:
        """Declare a gap: the next state does not follow from the last, so learn nothing from it.

        Call it after a lost measurement, when the plant is reset, or when the set-point jumps.
        """
        self._last = None


def _with_defaults(settings: Settings, Q: Array, R: Array) -> Settings:
    """The settings, with the defaults that need no true system filled in."""
    if settings.radius == "beta2":
        raise ValueError("radius 'beta2' needs the true system, which a Controller lacks")
    nominal = prior_norm(settings, len(Q), len(R))
    c = settings.c or 2 * nominal
    if not c:
        raise ValueError(
            "a Controller needs Settings(c=...): a loose bound on the Frobenius norm of [A B]"
        )
    gain = settings.initial_gain
    if settings.prior is not None and gain == "auto":
        A, B = settings.prior
        try:
            gain = solve_dare(A, B, Q, R).K
        except ValueError as error:
            raise ValueError(f"prior: {error}") from None
    if settings.warmup_std is None:
        settings = replace(settings, warmup_std=1.0)
    if settings.coordinates is None:
        settings = replace(settings, regularisation=settings.regularisation or 1e-4)
    return replace(settings, c=c, noise_bound=settings.noise_bound or 1.0, initial_gain=gain)
