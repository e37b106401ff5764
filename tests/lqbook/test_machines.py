"""The textbook machines, against their nonlinear equations; and the account of the bias."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.optimize import approx_fprime

import lqcore as lq
from lqbook.pages import bias
from lqbook.study import load_plants, named
from lqbook.systems import machines as machines

G = 9.81


def on_a_cart(z, cart, bob, length, friction, up):
    """Lagrange's equations for a point mass on a rod, which stands (up = 1) or hangs (up = −1)."""
    _, speed, angle, turning, force = z
    coupling = bob * length * np.cos(angle)
    inertia = [[cart + bob, coupling], [coupling, bob * length**2]]
    push = force - friction * speed + bob * length * turning**2 * np.sin(angle)
    rates = np.linalg.solve(inertia, [push, up * bob * G * length * np.sin(angle)])
    return [speed, rates[0], turning, rates[1]]


def hovering(z):
    thrust, torque = 0.5 * G + z[6] + z[7], 0.2 * (z[6] - z[7])
    sideways, upwards = -thrust * np.sin(z[4]) / 0.5, thrust * np.cos(z[4]) / 0.5 - G
    return [z[1], sideways, z[3], upwards, z[5], torque / 0.01]


def in_orbit(z):
    """Newton's gravity in a frame that turns with the station, whose orbit has a radius of 1."""
    n, (x, vx, y, vy, up, along) = 2 * np.pi / 92, z
    pull = n**2 * (1 - np.hypot(1 + x, y) ** -3)
    return [vx, pull * (1 + x) + 2 * n * vy + up, vy, pull * y - 2 * n * vx + along]


def reacting(z):
    def used(c, T):
        return 1.2 * np.exp(9000 / 350 - 9000 / T) * c

    more = used(45 + z[0], 350 + z[1]) - used(45, 350)
    return [-z[0] - more, -z[1] + 2 * more + 2 * (z[2] - z[1])]


def steering(z):
    v, (heading, turning, steer) = z[1], np.radians(z[2:])
    front = 80e3 * (steer - np.arctan((v + 1.2 * turning) / 20)) * np.cos(steer)
    rear = -80e3 * np.arctan((v - 1.5 * turning) / 20)
    sideways, torque = 20 * np.sin(heading) + v * np.cos(heading), 1.2 * front - 1.5 * rear
    return [sideways, (front + rear) / 1500 - 20 * turning, z[3], np.degrees(torque / 2500)]


NONLINEAR = {
    "rendezvous": in_orbit,
    "reactor": reacting,
    "lane_keeping": steering,
    "cart_pole": lambda z: on_a_cart(z, 1, 0.1, 0.5, 0.1, 1),
    "crane": lambda z: on_a_cart(z, 2, 1, 1, 0.5, -1),
    "pendulum": lambda z: [z[1], G * np.sin(z[0]) - 0.1 * z[1] + z[2]],
    "quadrotor": hovering,
    "levitation": lambda z: [
        z[1],
        100 * G * (1 - ((1 + z[2]) * 2 / (2 + z[0])) ** 2),
        (z[3] - 10 * z[2]) / 0.4,
    ],
}


@pytest.mark.parametrize("kind", NONLINEAR)
def test_a_machine_is_the_linearisation_of_its_physics(kind):
    machine = machines.EVERY_FORM[kind].machine
    whole = np.column_stack([machine.A, machine.B])
    slopes = approx_fprime(np.zeros(whole.shape[1]), NONLINEAR[kind], 1e-7)
    np.testing.assert_allclose(whole, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", machines.KINDS)
def test_the_covariance_of_a_random_force_is_its_integral(kind):
    machine = machines.KINDS[kind]
    A, dt = np.array(machine.A, float), machine.dt

    def spread(s):
        pushed = expm(A * s)[:, machine.pushed]
        return pushed @ pushed.T * 0.1**2 / dt

    np.testing.assert_allclose(
        named([f"{kind}_force"])[0].W, quad_vec(spread, 0, dt)[0], atol=1e-12
    )


def test_a_notebook_takes_a_machine_by_name_and_with_other_fields():
    assert len(named(["machines"])) == 40 and len(named(["held_out_machines"])) == 20
    assert load_plants("cart_pole", "R: 2")[0].R.item() == 2
    with pytest.raises(ValueError, match="did you mean 'cart_pole'"):
        named(["cartpole"])


def test_the_worst_episode_of_a_constant_wrong_model_has_that_models_cost_and_gain():
    plant, model = lq.System(0.5, 1, 1, 1), lq.System(0.9, 0.5, 1, 1)
    found = bias.worst_episode(lq.simulate(plant, lq.Oracle(theta=model.theta, period=450)))
    gain = model.optimal.K.item() / plant.optimal.K.item()
    expected = dict(start=50, steps=450, share=1, model=model.optimal_cost / plant.optimal_cost)
    assert found == pytest.approx(expected | {"gain": gain})


def test_a_strength_is_measured_in_the_coordinates_that_the_policy_uses():
    plant = lq.EXAMPLES["uav"]
    assert bias.policy(plant, 30.0).alpha0 * 500**0.5 * plant.optimal.P.trace() == pytest.approx(
        30, rel=0.005
    )
    in_cents = lq.System(plant.A, plant.B, 100 * plant.Q, 100 * plant.R)
    assert bias.strength(in_cents) == pytest.approx(0.01 * 500**0.5 * 10)  # its J* becomes 10


def test_a_strength_gives_one_run_in_any_unit_of_cost():
    uav = lq.EXAMPLES["uav"]  # as printed it keeps the paper's coordinates, so both are rescaled
    plants = (lq.System(uav.A, uav.B, unit * uav.Q, unit * uav.R) for unit in (0.01, 100))
    first, second = (lq.simulate(plant, bias.policy(plant, 30.0)).gains for plant in plants)
    np.testing.assert_allclose(first, second, atol=1e-5)


def test_noise_in_the_input_moves_the_state_as_the_input_does():
    (plant,) = named(["rocket_input"])
    np.testing.assert_allclose(plant.W, plant.B @ plant.B.T)


def test_an_interval_of_runaways_is_wide_if_one_machine_has_them_all():
    class Board:
        def costs(self, plant, entry):
            lost = entry == "CE" and plant.name.startswith("rocket")
            return np.where(np.arange(100) < 30 * lost, 1e3, 1.0)

        def each(self, *_):
            return np.ones(1)

    found = bias.against_ce(Board(), named(["held_out_machines"]), "CE")
    assert found["runaways"] == 60 and found["share"]["mean"] == pytest.approx(0.03)
    assert found["share"]["low"] == 0 and found["share"]["high"] > 0.08
