"""The policies that are not in the paper."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, solve_discrete_are
from scipy.stats import multivariate_normal

import lqcore as lq
from benchmarks import tuning
from lqbook.systems import families
from lqcore.later_policies import data_units
from lqcore.later_policies.shrinkage import shrink
from lqcore.readers.system_files import find_system
from lqcore.study import protocols

UAV = lq.EXAMPLES["uav"]
OURS = lq.POLICIES["SteadyRB"]


def test_each_tuned_policy_is_one_of_equally_many_candidates():
    assert {len(found) for found in tuning.CANDIDATES.values()} == {8}
    for name, candidates in tuning.CANDIDATES.items():
        chosen = (
            lq.ARBMLE(alpha0=0.03, growth=1.1, label="ARBMLE-tuned")
            if name == lq.ARBMLE(alpha0=0.03, growth=1.1, label="ARBMLE-tuned").label
            else lq.POLICIES[name]
        )
        assert replace(chosen, label=None) in candidates


@pytest.mark.parametrize("bonus", [0.05, 5.0])
def test_irlqr_solves_the_riccati_equation_with_a_cross_term(bonus):
    for episode in lq.simulate(UAV, lq.IRLQR(bonus=bonus)).episodes:
        values, vectors = np.linalg.eigh(episode.ball.factor.T @ episode.ball.factor)
        reward = np.minimum(bonus * np.sqrt(values[-1]) / values, 0.95 * 0.1)
        H = block_diag(UAV.Q, UAV.R) - vectors @ np.diag(reward) @ vectors.T
        A, B, H = episode.estimate[:4].T, episode.estimate[4:].T, (H + H.T) / 2
        P = solve_discrete_are(A, B, H[:4, :4], H[4:, 4:], s=H[:4, 4:])
        expected = -np.linalg.solve(H[4:, 4:] + B.T @ P @ B, B.T @ P @ A + H[4:, :4])
        np.testing.assert_allclose(episode.gain, expected, atol=1e-7)


@pytest.mark.parametrize(
    ("policy", "same"),
    [
        (lq.IRLQR(bonus=0), lq.CE()),
        (lq.SparseRB(dense=1, bias=0), lq.CE(growth=1.1)),
        (lq.TSAC(steps=0, scale=0.01), lq.TS(scale=0.01)),
    ],
)
def test_without_its_ingredient_a_policy_is_its_parent(policy, same):
    ours, theirs = lq.simulate(UAV, policy), lq.simulate(UAV, same)
    np.testing.assert_allclose(ours.states, theirs.states, atol=1e-8)


def test_tsac_excites_only_for_its_first_steps():
    run = lq.simulate(UAV, lq.TSAC(scale=0.01, steps=20))
    paid = np.diff(lq.decompose(run)["excitation"], prepend=0)
    assert np.flatnonzero(paid > 1e-9).tolist() == list(range(50, 70))


def test_tsac_with_a_ceiling_ignores_c_and_refuses_dear_draws():
    def models(policy, c):
        ball = lq.Ball(np.array([[1.5], [0.3]]), np.eye(2), 0.09)
        rng = np.random.default_rng(0)
        view = lq.View(9, ball, np.eye(1), np.eye(1), c, 1.0, lq.Settings(), None, lambda: rng)
        return [policy.choose(view).theta for _ in range(200)]

    def dearest(policy, c):
        costs = [solve_discrete_are(*theta[:, None], 1, 1).item() for theta in models(policy, c)]
        return max(costs) / solve_discrete_are(1.5, 0.3, 1, 1).item()

    assert dearest(lq.TSAC(ceiling=20), 0.1) <= 20 < dearest(lq.TSAC(), 100)
    assert min(map(np.linalg.norm, models(lq.TSAC(ceiling=20), 0.1))) > 0.1


class Wrapper(lq.Policy):
    inner, growth, guard = lq.SteadyRB(), 1.2, True  # one policy, which every run shares

    def choose(self, view):
        return self.inner.choose(view)

    def excitation(self, t, settings):
        return self.inner.excitation(t, settings)


def test_steady_rb_does_as_well_inside_a_wrapper():
    quiet = lq.System(UAV.A, UAV.B, UAV.Q, UAV.R, noise_std=1e-3)
    settings = lq.Settings(warmup_std=1e-3)
    result = lq.compare(quiet, [Wrapper(), OURS], 8, settings=settings)
    wrapped, bare = lq.summarize(result, "learning")["mean"]
    assert wrapped == pytest.approx(bare, rel=0.3)
    again = lq.simulate(quiet, Wrapper(), 0, settings, run=3)
    assert again.learning[-1] == result["learning"][0, 3, -1]


def test_steady_rb_answers_a_view_made_by_hand():
    run = lq.simulate(UAV, "CE", 0, lq.Settings(warmup=400))
    known = UAV.Q, UAV.R, 10.0, 1.0, run.settings
    view = lq.View(400, run.episodes[0].ball, *known, None, np.random.default_rng)
    np.testing.assert_allclose(lq.SteadyRB().choose(view).gain, UAV.optimal.K, atol=0.15)


def test_shrinkage_is_near_the_exact_posterior_mean():
    """One state and three inputs: few enough to enumerate which entries of B are zero."""
    estimate = np.array([0.9, 2.0, 0.12, -0.05])
    noise = 0.01 * (0.7 * np.eye(4) + 0.3)
    total, mean = 0.0, np.zeros(4)
    for sparsity, prior in zip(np.arange(10) / 10, [0.5] + [0.5 / 9] * 9, strict=True):
        slab = np.mean(estimate[1:] ** 2) / (1 - sparsity)
        for present in map(np.array, itertools.product([0, 1], repeat=3)):
            spread = np.diag([1e4, *(slab * present)])
            weight = prior * np.prod(np.where(present, 1 - sparsity, sparsity))
            weight *= multivariate_normal(cov=spread + noise).pdf(estimate)
            total += weight
            mean += weight * spread @ np.linalg.solve(spread + noise, estimate)
    found = shrink(estimate[:, None], np.linalg.inv(noise), 0.5, np.zeros((2, 1, 4)), 50).ravel()
    assert np.abs(found - mean / total).max() < 0.25 * np.abs(estimate - mean / total).max()


@given(st.integers(0, 15), st.sampled_from([1e-3, 1e3]))
def test_sparserb_ignores_the_units_of_cost(index, scale):
    system, settings = (
        families.development_family(16)[index],
        lq.Settings(horizon=70, normalise=False),
    )
    scaled = lq.System(system.A, system.B, scale * system.Q, scale * system.R)
    first, second = (lq.simulate(plant, "SparseRB", 0, settings) for plant in (system, scaled))
    np.testing.assert_allclose(first.states, second.states, rtol=1e-5, atol=1e-5)


SMALL = [*lq.EXAMPLES.values(), lq.PLANTS["missile"], *families.development_family(4)]


@given(st.sampled_from(SMALL), st.booleans(), st.integers(0, 10**6))
def test_steady_rb_ignores_the_units_of_states_inputs_and_cost(plant, cold, seed):
    rng = np.random.default_rng(seed)
    x, u, cost = (10 ** rng.uniform(-4, 4, size) for size in (plant.n, plant.m, 1))
    costs = cost * plant.Q / x / x[:, None], cost * plant.R / u / u[:, None]
    scaled = lq.System(plant.A * x[:, None] / x, plant.B * x[:, None] / u, *costs, noise_std=x)
    settings = converted = lq.Settings(horizon=40, warmup=0, initial_gain="none")
    if not cold:
        settings = lq.Settings(horizon=90, warmup_std=1)
        gain = np.array(settings.for_system(plant).initial_gain) * u[:, None] / x
        converted = replace(settings, initial_gain=gain, warmup_std=u)
    first, second = (
        lq.simulate(plant, OURS, seed, settings),
        lq.simulate(scaled, OURS, seed, converted),
    )
    assert second.learning[-1] == pytest.approx(cost.item() * first.learning[-1], rel=1e-3)


def test_steady_rb_learns_each_states_noise_level():
    found = []

    class Spy(lq.SteadyRB):
        def choose(self, view):
            found.append(data_units.rescaled(view, None).units[:4])
            return super().choose(view)

    levels = [0.01, 1, 0.2, 30]
    system = lq.System(UAV.A, UAV.B, UAV.Q, UAV.R, noise_std=levels)
    lq.simulate(system, Spy(), settings=lq.Settings(horizon=5000, noise_bound=1e-3))
    np.testing.assert_allclose(found[-1], levels, rtol=0.1)


@pytest.mark.parametrize("name", [*lq.EXAMPLES, "underwater_servo", "drum_boiler"])
def test_steady_rb_holds_a_plant_from_a_cold_start(name):
    system, settings = find_system(name), lq.Settings(horizon=200, warmup=0, initial_gain="none")
    medians = lq.summarize(lq.compare(system, [OURS, "ARBMLE"], 9, settings=settings), "learning")
    assert not medians["diverged"].any() and medians["mean"].iloc[0] < 3 * medians["mean"].iloc[1]


def test_each_rival_has_one_of_eight_settings_under_each_other_protocol():
    for protocol, grids in tuning.CHANGES.items():
        for name, grid in grids.items():
            assert len(grid) == 8 and protocols.TUNED[protocol][name] in grid
            if protocol == "cold":
                policy, settings = protocols.entrant(name, "cold", protocols.PROTOCOLS["cold"])
                assert lq.simulate(UAV, policy, 0, settings).closed_loop_radii[-1] < 1


@pytest.mark.parametrize("name", ["CEC-PE", "TSAC", "IR-LQR", "SparseRB", "SteadyRB"])
@pytest.mark.parametrize(
    ("system", "settings"),
    [
        (UAV, lq.Settings(warmup=0, initial_gain="none")),
        (UAV, lq.Settings(warmup=3)),
        (lq.System(0.5, 1, 0, 1), lq.Settings()),
        (lq.System(1.2, [1, 0, 2], 1, 1), lq.Settings()),
        (lq.System([[0.9, 1e5], [0, 0.5]], [0, 1e-3], 1, 1), lq.Settings()),
    ],
)
def test_hard_cases_give_finite_costs_and_end_with_a_stabilising_gain(name, system, settings):
    policy, settings = protocols.entrant(name, "paper" if settings.warmup else "cold", settings)
    result = lq.compare(system, [policy], 3, settings=settings)
    assert np.isfinite(result["regret"]).all()
    assert lq.simulate(system, policy, 0, settings).closed_loop_radii[-1] < 1


def test_a_plainly_dense_estimate_is_left_alone():
    estimate = 1 + np.random.default_rng(0).random((8, 5))
    assert shrink(estimate, 1e4 * np.eye(8), 0.9, np.zeros((2, 5, 8)), 8) is None


def test_a_probability_over_one_is_refused():
    with pytest.raises(ValueError, match="dense is a probability"):
        lq.SparseRB(dense=2)
