"""An adaptive controller for a plant outside the simulator."""

import math
import warnings
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lqcore.catalogue.policies import RECOMMENDED, find_policy
from lqcore.engine.guard import Guard, Stage, fall_back, guard_for, past_of
from lqcore.engine.player import INPUT_NOISE, MAX_SEED, Player, stream
from lqcore.estimation import refuse_overflow
from lqcore.loop import Algorithm2
from lqcore.numerics.kernels.rollout import state_cost
from lqcore.online import messages, saturation, start, vetting
from lqcore.online.monitor import MAY_BE_SATURATION, ControlWarning, Monitor
from lqcore.online.outliers import IN_A_ROW, Screen, Surprise
from lqcore.online.probation import Phase, Probation, Rest
from lqcore.policy import Episode, Policy
from lqcore.riccati import weight
from lqcore.settings import Settings, require_settings
from lqcore.support import checks
from lqcore.support.checks import Array, frozen
from lqcore.system import System, require_system

DRAWN_AHEAD = 256  # the steps of input noise that are drawn at once, which is quicker
UNMEASURED = 1e-100  # stands for `noise_bound` until a state has moved


class Controller:
    """State in, input out, in your own units. It never needs the true A and B.

    If you have even a rough model of the plant, start with :meth:`from_model`. Without one, give
    `initial_gain` and `warmup_std`. The default policy needs nothing else, whatever the units.

    It tests its data as they come, and issues a :class:`ControlWarning`, once for each kind. Its
    guard also acts on them. It learns nothing from a surprising step, and it goes back to the
    initial gain when the state runs away. Once the linear model is refuted, it leaves that gain
    only for one that it measures to cost less.

    Args:
        Q: The state cost, (n, n) or its diagonal. It sets n.
        R: The input cost, (m, m) or its diagonal. It sets m.
        policy: A name in `POLICIES`, or a :class:`Policy`. Without a model, any constants of a
            policy apply to the numbers as they are typed.
        settings: Must give `initial_gain` or a `prior`, and `warmup_std` if there is a warm-up.
            A policy that uses `c` needs that too. The noise is measured, unless you give
            `noise_bound`. `horizon` only sets α: the controller does not stop there.
        seed: Fixes the excitation and the policy's draws, as in :func:`simulate`.
        guard: ``False`` turns the guard off, whatever the policy asks for.

    Example:
        >>> settings = lq.Settings(initial_gain=-0.1, warmup_std=0.2)
        >>> controller = lq.Controller(Q=1, R=1, settings=settings)
        >>> x, rng = np.zeros(1), np.random.default_rng(0)
        >>> for _ in range(500):
        ...     x = 0.9 * x + 0.5 * controller.step(x) + 0.1 * rng.standard_normal(1)
        >>> controller.gain.round(1), lq.solve_dare(0.9, 0.5, 1, 1).K.round(1)
        (array([[-0.6]]), array([[-0.6]]))
    """

    _measures_noise = False
    _vets = False  # whether the guard vets each new gain
    _recent: deque[Array] | None = None  # the last samples, until the user passes `applied`

    def __init__(
        self,
        Q: ArrayLike,
        R: ArrayLike,
        policy: str | Policy = RECOMMENDED,
        settings: Settings | None = None,
        seed: int = 0,
        *,
        guard: bool = True,
    ) -> None:
        Q, R, policy = frozen(weight("Q", Q)), frozen(weight("R", R)), find_policy(policy)
        settings = start.completed(require_settings(settings), policy, Q, R)
        seed = checks.integer("seed", seed, 0, MAX_SEED)
        self._measures_noise = settings.noise_bound is None
        settings = replace(settings, noise_bound=settings.noise_bound or UNMEASURED)
        player = Player(Q, R, policy, settings, seed, 0)
        self._learner = Algorithm2(player)
        self._guarded = checks.flag("guard", guard)
        self._guard, self._probation = guard_for(self._learner) if guard else None, Probation()
        self._rng = stream(seed, 0, INPUT_NOISE)
        self._normals = self._rng.standard_normal((DRAWN_AHEAD, len(R)))
        self._screen, self._set_aside = Screen(len(Q), len(R)), 0
        self._monitor = Monitor(len(Q), len(R), player.c, player.noise_bound, settings.coordinates)
        self._monitor.said.update(player.policy.unused_settings)
        if self._measures_noise:
            self._monitor.said.add("noise_bound")
        if settings.prior is not None:  # which says what each input does
            self._monitor.said.add("unexcited")
        self._recent = deque(maxlen=saturation.KEPT)
        self._last: tuple[Array, Array] | None = None  # the last state, and the input returned

    @classmethod
    def from_model(
        cls,
        model: System,
        policy: str | Policy = "ARBMLE",
        settings: Settings | None = None,
        seed: int = 0,
        *,
        guard: bool = True,
    ) -> "Controller":
        """A controller for a plant of which you have a rough model, with its costs and its noise.

        The model gives the policy's coordinates, the warm-up's noise, and the bounds `c` and
        `noise_bound`, as in a simulation. The initial gain is the model's own `initial_gain`, or
        else its optimal gain, and must hold the real plant. Any of these that `settings` gives is
        taken from there. What the controller then believes about A and B comes from the data alone.
        A model's gain is often nearly the best, so the guard keeps it until the data favour
        another.

        Example:
            >>> model = lq.System(0.9, 1e-7, Q=1e12, R=1, noise_std=1e-7)  # the real B is 5e-7
            >>> controller = lq.Controller.from_model(model)
            >>> x, rng = np.zeros(1), np.random.default_rng(0)
            >>> for _ in range(2000):
            ...     x = 0.9 * x + 5e-7 * controller.step(x) + 1e-7 * rng.standard_normal(1)
            >>> best = lq.solve_dare(0.9, 5e-7, 1e12, 1).K
            >>> (model.optimal.K / best).round(1).item(), (controller.gain / best).round(1).item()
            (0.6, 1.0)
        """
        model = require_system(model)
        settings = start.from_a_model(model, require_settings(settings))
        controller = cls(model.Q, model.R, policy, settings, seed, guard=guard)
        # With no warm-up or prior, only a change of gain can show what the inputs do.
        controller._vets = settings.warmup > 0 or settings.prior is not None
        return controller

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
        """How often the guard has stepped in."""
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
        if applied is not None:
            self._recent = None
        elif sample is not None and self._recent is not None:
            self._recent.append(sample)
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
            self._prepare_to_plan(before)
            guard = self._enter(probation)
        elif trusted and (guard.due(learner, size) if guard and not excused else learner.due()):
            self._prepare_to_plan(before)
            if guard:
                guard = guard.plan(learner, size, excused, vetting.vet if self._vets else None)
            else:
                learner.plan()
        normal = self._normals[learner.t % DRAWN_AHEAD]
        u = learner.input(x, normal) if trusted else learner.gain.dot(x)
        refuse_overflow(u)
        return u, guard, probation

    def _prepare_to_plan(self, before: dict[str, Any]) -> None:
        """Save a copy of the policy in `before`, and measure the noise if no bound was given."""
        learner = self._learner
        before["player"] = learner.player.copy()
        if self._measures_noise:
            data = learner.regression.data()
            squares, spare = data.misfit, data.samples - len(data.factor)
            if spare < 1:  # there are no residuals yet, but the noise is no larger than the state
                squares, spare = squares + np.sum(data.targets**2, axis=0), max(data.samples, 1)
            level = min(max(math.sqrt(squares.max() / spare), UNMEASURED), 1 / UNMEASURED)
            learner.settings = learner.player.assume_noise(level)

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
        next_look = monitor.next_look
        found = monitor.take(None if verdict.set_aside else sample)
        if upset:
            found += monitor.say("outlier", messages.outlier())
        # A saturating motor fails the other tests too, and their warnings would blame the sensor.
        recent, has_looked = self._recent, monitor.next_look != next_look
        if not (recent and (found or has_looked)):
            return found
        if limited := saturation.saturated_input(np.array(recent), monitor.n):
            self._recent = None
            return monitor.say("saturation", messages.saturation(*limited))
        for warning in found:
            if warning.kind in MAY_BE_SATURATION:
                warning.args = (f"{warning}. {messages.OR_SATURATION}",)
        return found

    def skip(self) -> None:
        """Declare a gap: the next state does not follow from the last, so learn nothing from it.

        Call it after a lost measurement, when the plant is reset, or when the set-point jumps.
        """
        self._last = None
