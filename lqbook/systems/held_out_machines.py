"""Ten more machines, which played no part in the design of any policy.

Each is linearised from its physics, in the units that its engineers use. They were committed before
any policy ran on them, so do not adjust one in the light of a result.
"""

import numpy as np

from lqbook.systems.machine import GRAVITY, Machine

DEGREE = np.pi / 180


def wheel_pendulum() -> Machine:
    """Jθ̈ = mglθ − u, and Iω̇ = u. The state is (θ, θ̇, ω), in radians and seconds; u is in N·m."""
    mass, length, inertia, wheel = 5.0, 0.3, 0.6, 0.05
    A = [[0, 1, 0], [mass * GRAVITY * length / inertia, 0, 0], [0, 0, 0]]
    story = "A pendulum is held upright by speeding up and slowing down a wheel at its tip."
    return Machine(story, A, [0, -1 / inertia, 1 / wheel], [100, 1, 0.01], [1])


def bicycle() -> Machine:
    """hφ̈ = gφ − (v²δ + avu)/b, and δ̇ = u. The state is (lean φ, φ̇, steer δ), in degrees."""
    height, behind, wheelbase, speed = 1.0, 0.4, 1.1, 4.0  # metres, and m/s
    turning = speed / (wheelbase * height)
    A = [[0, 1, 0], [GRAVITY / height, 0, -speed * turning], [0, 0, 0]]
    story = "A bicycle at a steady speed is kept upright by turning its handlebar."
    return Machine(story, A, [0, -behind * turning, 1], [10, 1, 1], [1], dt=0.05)


def lane_keeping() -> Machine:
    """ẏ = v + Uψ, m(v̇ + Ur) = F + G and Jṙ = aF − bG, for the tyres' sideways forces F and G.

    The state is (y, v, ψ, r), in metres, degrees and seconds; u is the steer in degrees.
    """
    mass, inertia, a, b, grip, speed = 1500.0, 2500.0, 1.2, 1.5, 80e3, 20.0
    front = grip * np.array([0, -1 / speed, 0, -a * DEGREE / speed, DEGREE])  # in (state, u)
    rear = grip * np.array([0, -1 / speed, 0, b * DEGREE / speed, 0])
    sliding = (front + rear) / mass - [0, 0, 0, speed * DEGREE, 0]
    turning = (a * front - b * rear) / (inertia * DEGREE)
    rates = np.array([[0, 1, speed * DEGREE, 0, 0], sliding, [0, 0, 0, 1, 0], turning])
    story = "A car at a steady speed is kept in its lane by steering."
    return Machine(story, rates[:, :4], rates[:, 4], [10, 1, 1, 0.1], [1, 3], dt=0.05)


def ship() -> Machine:
    """Tṙ = Kδ − r, and τδ̇ = u − δ. The state is (heading, r, rudder δ), in degrees and minutes."""
    lag, gain, rudder = 0.8, 6.0, 0.05
    A = [[0, 1, 0], [0, -1 / lag, gain / lag], [0, 0, -1 / rudder]]
    story = "A ship holds its heading by the angle that is asked of its rudder."
    return Machine(story, A, [0, 0, 1 / rudder], [1, 0.1, 0.1], [1], dt=1 / 30)


def rendezvous() -> Machine:
    """ẍ = 3n²x + 2nẏ + u₁, and ÿ = u₂ − 2nẋ. The state is (x, ẋ, y, ẏ), in metres and minutes."""
    n = 2 * np.pi / 92  # the rate of a low orbit
    A = [[0, 1, 0, 0], [3 * n**2, 0, 0, 2 * n], [0, 0, 0, 1], [0, -2 * n, 0, 0]]
    story = "A spacecraft keeps its place beside a station, by thrust upwards and along the orbit."
    return Machine(story, A, [[0, 0], [1, 0], [0, 0], [0, 1]], [1, 1, 1, 1], [1, 3], dt=0.25)


def power_grid() -> Machine:
    """2Hḟ = p − Df, where the power p lags the valve, which lags u − f/droop. All are in %."""
    inertia, damping, turbine, governor, droop = 5.0, 1.0, 0.5, 0.2, 0.05
    A = [
        [-damping / (2 * inertia), 1 / (2 * inertia), 0],
        [0, -1 / turbine, 1 / turbine],
        [-1 / (droop * governor), 0, -1 / governor],
    ]
    story = "A power station holds the frequency of a grid, by the set-point of its governor."
    return Machine(story, A, [0, 0, 1 / governor], [100, 0.1, 0.1], [0], dt=0.1)


def three_tanks() -> Machine:
    """Flows go as the differences of level. The units are cm, minutes, and litres a minute."""
    area, between, drain = 0.15, 0.1, 0.05  # litres for a cm, and litres a minute for a cm
    A = np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1 - drain / between]]) * between / area
    story = "Pumps at both ends of a row of three joined tanks hold their levels."
    return Machine(story, A, [[1 / area, 0], [0, 0], [0, 1 / area]], [1, 10, 1], [0, 2], dt=0.1)


def suspension() -> Machine:
    """Mz̈ = u − f and mÿ = f − u − Ky, where f = k(z − y) + c(ż − ẏ).

    The state is (z, ż, y, ẏ), in cm and seconds; u is in hundreds of newtons.
    """
    body, wheel, spring, damper, tyre = 300.0, 40.0, 18e3, 1200.0, 180e3
    strut, push = np.array([spring, damper, -spring, -damper]), 100 * 100  # into N, and into cm
    A = np.array([[0, 1, 0, 0], -strut / body, [0, 0, 0, 1], (strut - [0, 0, tyre, 0]) / wheel])
    story = "An actuator beside the spring of a wheel keeps the body of a car still."
    return Machine(story, A, [0, push / body, 0, -push / wheel], [100, 1, 10, 0.01], [1, 3], 0.01)


def reactor() -> Machine:
    """ċ = q(c₀ − c) − kc, and Ṫ = q(T₀ − T) + hkc + w(u − T), where k grows as exp(−E/T).

    The state is (c, T), in hundredths of a mole a litre and in kelvins. Time is in minutes.
    """
    flow, rate, heat, cooling, c, T, E = 1.0, 1.2, 2.0, 2.0, 45.0, 350.0, 9000.0
    runaway = rate * c * E / T**2  # the slope of kc against T
    A = [[-flow - rate, -runaway], [heat * rate, heat * runaway - flow - cooling]]
    story = "A stirred reactor that gives off heat is held steady by the temperature of its jacket."
    return Machine(story, A, [0, cooling], [1, 1], [0, 1], dt=0.05)


def rocket() -> Machine:
    """θ̈ = a(θ − v/V) + bu, and v̇ = (g + s)θ − sv/V − tu, for a sideways drift v.

    The state is (θ, θ̇, v), in degrees and m/s; u is the engine's angle in degrees.
    """
    toppling, steering, speed = 2.0, 6.0, 400.0  # a and b in 1/s², and V in m/s
    forward, lift, thrust = 20.0, 15.0, 25.0  # g, s and t, in m/s² for a radian
    A = [
        [0, 1, 0],
        [toppling, 0, -toppling / (speed * DEGREE)],
        [(forward + lift) * DEGREE, 0, -lift / speed],
    ]
    story = "A rocket that the air would topple is kept on course by tilting its engine."
    return Machine(story, A, [0, steering, -thrust * DEGREE], [10, 1, 1], [1, 2], dt=0.05)


KINDS = {
    build.__name__: build()
    for build in (
        wheel_pendulum,
        bicycle,
        lane_keeping,
        ship,
        rendezvous,
        power_grid,
        three_tanks,
        suspension,
        reactor,
        rocket,
    )
}
