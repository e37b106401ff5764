"""Plants in SI units, each with a given gain and a warm-up that suit it, and a change of units."""

from dataclasses import replace

import numpy as np

import lqcore as lq
from lqcore.conversions.sampling import sample


def _plant(name, A, B, dt, tolerated, effort, noise_std):
    """A step costs 1 for each state at its `tolerated` size, and 1 for an input of `effort`."""
    A, B = sample(A, B, None, True, dt)
    Q, R = np.power(tolerated, -2.0), effort**-2.0
    timid = lq.solve_dare(A, B, Q, 100 * R).K
    return lq.System(A, B, Q, R, name, noise_std, timid), lq.Settings(warmup_std=effort)


def _cantilever():
    """mẍ = u − kx − cẋ, with a mass of nanograms: it moves by nanometres, under nanonewtons."""
    mass, stiffness, damping = 1e-11, 0.4, 2e-8
    A, B = [[0, 1], [-stiffness / mass, -damping / mass]], [0, 1 / mass]
    return _plant("cantilever", A, B, 1e-6, [1e-9, 2e-4], 3e-10, [2e-11, 4e-5])


def _reservoirs():
    """Two reservoirs drain, the upper into the lower, in days. Volumes are m³, and flows m³/s."""
    upper, lower = 1 / (2 * 86400), 1 / (5 * 86400)
    A, B = [[-upper, 0], [upper, -lower]], [1, 0]
    return _plant("reservoirs", A, B, 3 * 3600, [1e6, 5e5], 30.0, [1e5, 5e4])


def _gas_tank():
    """A valve's lift, in m, follows a voltage and feeds a leaking tank, whose pressure is in Pa."""
    leak, inflow, lag, stroke = 0.2, 5e8, 0.5, 1e-4  # 1/s, Pa/s for a metre, s, and m/V
    A, B = [[-leak, inflow], [0, -1 / lag]], [0, stroke / lag]
    return _plant("gas tank", A, B, 0.1, [1e4, 1e-4], 1.0, [2e3, 5e-6])


_STAGE = sample([[0, 1], [0, -3]], [0, 2.7], None, True, 0.001)  # it moves by micrometres
STAGE = lq.System(*_STAGE, [1e10, 1e6], 0.25, "stage", [1e-7, 1e-4], [[-3000, -40]])
# A magnet holds a shaft. The states are the gap in m, its rate, and the current; the input is in V.
_BEARING = sample([[0, 1, 0], [20000, 0, 20], [0, -2500, -100]], [0, 0, 50], None, True, 5e-4)
BEARING = lq.System(*_BEARING, [1e8, 1e2, 1], 0.01, "bearing", [2e-7, 2e-4, 2e-3])
# A buck converter with integral action, whose last state has no noise of its own.
_BUCK = [[0, -1e5, 0], [1785.714, -357.1429, 0], [0, 1, 0]], [1e6, 0, 0], [10, 1, 5e10], 0.5
BUCK = lq.System(*_BUCK, "buck", [0.02, 0.001, 0], continuous=True, dt=5e-6)
# A rotary pendulum. The noises on its two speeds are strongly correlated.
_FURUTA = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 55, -4.5, -0.2], [0, 168, -4.5, -0.6]], [0, 0, 19, 18]
_TORQUES = np.pad([[0.0013, 0.0014], [0.0014, 0.0017]], (2, 0))
FURUTA = lq.System(
    *_FURUTA, [4, 100, 0.04, 0.04], 0.11, "furuta", W=_TORQUES, continuous=True, dt=0.01
)
# A rod that is heated and disturbed at one end.
_ROD = 0.8 * np.eye(4) + 0.1 * (np.eye(4, k=1) + np.eye(4, k=-1))
ROD = lq.System(_ROD, [0.1, 0, 0, 0], 1, 1, "rod", [1, 0, 0, 0])
SI = {"stage": (STAGE, lq.Settings(warmup_std=1))} | {
    plant.name: (plant, settings) for plant, settings in (_cantilever(), _reservoirs(), _gas_tank())
}


def in_other_units(plant, settings, states, inputs=1.0, cost=1.0):
    """The same experiment, with x, u and the cost multiplied by these factors.

    Of the settings, only the initial gain and `warmup_std` are converted.
    """
    states, inputs = np.broadcast_to(states, plant.n), np.broadcast_to(inputs, plant.m)
    gain = np.array(settings.for_system(plant).initial_gain) * inputs[:, None] / states
    A, B = plant.A * states[:, None] / states, plant.B * states[:, None] / inputs
    Q, R = cost * plant.Q / np.outer(states, states), cost * plant.R / np.outer(inputs, inputs)
    other = lq.System(
        A, B, Q, R, plant.name, W=plant.W * np.outer(states, states), initial_gain=gain
    )
    return other, replace(
        settings, warmup_std=inputs * np.array(settings.for_system(plant).warmup_std)
    )
