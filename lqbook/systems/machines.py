"""The ten design machines, each linearised from its physics as ẋ = Ax + Bu.

We had them in view when we designed our own policies. Each is sampled fast, or five times more
slowly. Its noise is equal on every state, or is a random force, or is added to the input. Units are
SI unless a docstring says otherwise.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import lqcore as lq
from lqbook.systems import held_out_machines
from lqbook.systems.machine import GRAVITY, Machine
from lqcore.conversions.sampling import sample
from lqcore.support.checks import Array

NOISE = 0.1  # the standard deviation of what one step adds to a state, or to a speed by force
SLOWER = 5  # the slow sampling time over the fast one
INPUT_COST = 0.1


class Form(NamedTuple):
    """What a name such as cart_pole_slow_force stands for."""

    kind: str
    machine: Machine
    slow: bool
    noise: str  # the name's ending


def cart_pole() -> Machine:
    """Mẍ = u − bẋ − mgθ, and lθ̈ = gθ − ẍ. The state is (x, ẋ, θ, θ̇)."""
    cart, bob, length, friction = 1.0, 0.1, 0.5, 0.1
    acceleration = np.array([0, -friction, -bob * GRAVITY, 0]) / cart
    falling = (np.array([0, 0, GRAVITY, 0]) - acceleration) / length
    A = [[0, 1, 0, 0], acceleration, [0, 0, 0, 1], falling]
    B = [0, 1 / cart, 0, -1 / (cart * length)]
    story = "A pole is balanced upright on a cart, by a force on the cart."
    return Machine(story, A, B, [1, 1, 10, 1], [1, 3])


def pendulum() -> Machine:
    """ml²θ̈ = mglθ − bθ̇ + u. The state is (θ, θ̇), from upright."""
    mass, length, friction = 1.0, 1.0, 0.1
    inertia = mass * length**2
    A = [[0, 1], [GRAVITY / length, -friction / inertia]]
    story = "A pendulum is held upright by a torque at its pivot."
    return Machine(story, A, [0, 1 / inertia], [10, 1], [1])


def dc_servo() -> Machine:
    """Jω̇ = ki − bω, and L·di/dt = u − Ri − kω. The state is (angle, ω, i)."""
    inertia, friction, k, resistance, inductance = 0.01, 0.01, 0.1, 1.0, 0.1
    A = [
        [0, 1, 0],
        [0, -friction / inertia, k / inertia],
        [0, -k / inductance, -resistance / inductance],
    ]
    story = "A DC motor holds its shaft at an angle, by the voltage on its winding."
    return Machine(story, A, [0, 0, 1 / inductance], [10, 1, 1], [1])


def double_integrator() -> Machine:
    """ẍ = u. The state is (x, ẋ)."""
    story = "A unit mass is held in place by a force, with no friction."
    return Machine(story, [[0, 1], [0, 0]], [0, 1], [1, 1], [1])


def quadrotor() -> Machine:
    """ẍ = −gφ, mÿ = u₁ + u₂, and Jφ̈ = r(u₁ − u₂). The state is (x, ẋ, y, ẏ, φ, φ̇)."""
    mass, inertia, arm = 0.5, 0.01, 0.2
    A, B = np.zeros((6, 6)), np.zeros((6, 2))
    A[0, 1] = A[2, 3] = A[4, 5] = 1
    A[1, 4] = -GRAVITY
    B[3], B[5] = [1 / mass, 1 / mass], [arm / inertia, -arm / inertia]
    story = "A quadrotor hovers in a vertical plane, by the thrust of its left and right rotors."
    return Machine(story, A, B, [10, 1, 10, 1, 10, 1], [1, 3, 5])


def heated_room() -> Machine:
    """Heat flows from a heater to the air, the walls and outside. The units are K, kW and hours."""
    air, walls = 0.2, 2.0  # heat capacities
    to_walls, through_windows, through_walls = 0.5, 0.05, 0.1  # conductances
    A = [
        [-(to_walls + through_windows) / air, to_walls / air],
        [to_walls / walls, -(to_walls + through_walls) / walls],
    ]
    story = "A heater keeps the air of a room, and so its walls, at a set temperature."
    return Machine(story, A, [1 / air, 0], [10, 1], [0], dt=1 / 60)


def two_masses() -> Machine:
    """ẍ₁ = u − f and ẍ₂ = f, where f = k(x₁ − x₂) + c(ẋ₁ − ẋ₂). The state is (x₁, ẋ₁, x₂, ẋ₂)."""
    stiffness, damping = 10.0, 0.1
    spring = np.array([stiffness, damping, -stiffness, -damping])
    A = np.array([[0, 1, 0, 0], -spring, [0, 0, 0, 1], spring])
    story = "Two unit masses are joined by a spring, and a force acts on the first."
    return Machine(story, A, [0, 1, 0, 0], [1, 1, 10, 1], [1, 3])


def levitation() -> Machine:
    """ḧ = g − g(i/i₀)²(h₀/h)², and L·di/dt = u − Ri. The state is (h, ḣ, i), with h in cm."""
    gap, current, resistance, inductance = 2.0, 1.0, 10.0, 0.4
    g = 100 * GRAVITY
    A = [[0, 1, 0], [2 * g / gap, 0, -2 * g / current], [0, 0, -resistance / inductance]]
    story = "A steel ball hangs below an electromagnet, by the voltage on its coil."
    return Machine(story, A, [0, 0, 1 / inductance], [10, 0.01, 1], [1], dt=0.002)


def ball_and_beam() -> Machine:
    """r̈ = −5gθ/7 for a solid ball, and Jθ̈ = u − mgr. The state is (r, ṙ, θ, θ̇)."""
    mass, inertia = 0.1, 0.5
    A = [
        [0, 1, 0, 0],
        [0, 0, -5 * GRAVITY / 7, 0],
        [0, 0, 0, 1],
        [-mass * GRAVITY / inertia, 0, 0, 0],
    ]
    story = "A ball is kept at the middle of a beam, by a torque that tilts the beam."
    return Machine(story, A, [0, 0, 0, 1 / inertia], [10, 1, 1, 1], [1, 3])


def crane() -> Machine:
    """Mẍ = u − bẋ + mgθ, and lθ̈ = −gθ − ẍ. The state is (x, ẋ, θ, θ̇), with the load hanging."""
    trolley, load, rope, friction = 2.0, 1.0, 1.0, 0.5
    acceleration = np.array([0, -friction, load * GRAVITY, 0]) / trolley
    swinging = (np.array([0, 0, -GRAVITY, 0]) - acceleration) / rope
    A = [[0, 1, 0, 0], acceleration, [0, 0, 0, 1], swinging]
    B = [0, 1 / trolley, 0, -1 / (trolley * rope)]
    story = "A trolley holds a hanging load still, by a force on the trolley."
    return Machine(story, A, B, [10, 1, 10, 1], [1, 3])


KINDS = {
    build.__name__: build()
    for build in (
        cart_pole,
        pendulum,
        dc_servo,
        double_integrator,
        quadrotor,
        heated_room,
        two_masses,
        levitation,
        ball_and_beam,
        crane,
    )
}
_NOISES = {"": "equal on every state", "_force": "a random force", "_input": "added to its input"}


def _forms(kinds: dict[str, Machine], samplings: list[str], noises: list[str]) -> dict[str, Form]:
    return {
        f"{kind}{sampling}{noise}": Form(kind, machine, bool(sampling), noise)
        for (kind, machine), sampling, noise in product(kinds.items(), samplings, noises)
    }


DESIGN = _forms(KINDS, ["", "_slow"], ["", "_force"])
HELD_OUT = _forms(held_out_machines.KINDS, [""], ["", "_force"])
NOISY_INPUT = _forms(KINDS | held_out_machines.KINDS, [""], ["_input"])
EVERY_FORM = DESIGN | HELD_OUT | NOISY_INPUT


@cache
def plant(name: str) -> lq.System:
    _, machine, slow, noise = EVERY_FORM[name]
    dt = machine.dt * (SLOWER if slow else 1)
    A, B = sample(machine.A, machine.B, None, True, dt)
    if not noise:
        return lq.System(A, B, machine.Q, INPUT_COST, name, NOISE)
    W = force_covariance(machine, dt) if noise == "_force" else B @ B.T
    return lq.System(A, B, machine.Q, INPUT_COST, name, W=W)


def story(name: str) -> str:
    _, machine, slow, noise = EVERY_FORM[name]
    sampled = "slowly" if slow else "fast"
    return f"{machine.story} It is sampled {sampled}, and its noise is {_NOISES[noise]}."


def force_covariance(machine: Machine, dt: float) -> Array:
    """W = ∫ exp(As)·D·exp(Aᵀs) ds over one step, for white forces of the intensity D.

    The integral is read off one matrix exponential, by Van Loan's method.
    """
    A = np.array(machine.A, float)
    n, D = len(A), np.zeros(A.shape)
    D[machine.pushed, machine.pushed] = NOISE**2 / dt
    whole = expm(dt * np.block([[-A, D], [np.zeros((n, n)), A.T]]))
    W = whole[n:, n:].T @ whole[:n, n:]
    return (W + W.T) / 2
