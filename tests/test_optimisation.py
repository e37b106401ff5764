"""The descent is judged by SciPy: its Riccati solver, its Lyapunov solver and its SLSQP."""

import copy
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import linalg, optimize, stats

import lqcore as lq
from lqbook.show import scalar_plane
from lqbook.study import Study
from lqcore import optimisation
from lqcore.optimisation import draw

ALPHA = 0.01 * np.sqrt(500)


def scipy_cost(theta, system):
    A, B = theta[: system.n].T, theta[system.n :].T
    try:
        P = linalg.solve_discrete_are(A, B, system.Q, system.R)
    except (linalg.LinAlgError, ValueError):
        return 1e12, np.zeros_like(theta)
    K = -np.linalg.solve(system.R + B.T @ P @ B, B.T @ P @ A)
    L = A + B @ K
    top = 2 * linalg.solve_discrete_lyapunov(L, np.eye(system.n)) @ L.T @ P
    return np.trace(P), np.vstack([top, K @ top])


def slsqp_gain(system, episode, c, fit, alpha, in_ball, cost=scipy_cost):
    """The relative decrease that SLSQP finds from the episode's θ."""
    F, shape = episode.ball.factor, episode.theta.shape
    start = (F @ (episode.theta - episode.estimate)).ravel()
    unit = 1.0 if fit else np.sqrt(episode.beta)
    W = unit * np.linalg.inv(F)

    def model(v):
        return episode.estimate + W @ v.reshape(shape)

    def objective(v):
        J, gradient = cost(model(v), system)
        return fit * v @ v + alpha * J, 2 * fit * v + alpha * (W.T @ gradient).ravel()

    constraints = [
        {
            "type": "ineq",
            "fun": lambda v: 1 - np.sum(model(v) ** 2) / c**2,
            "jac": lambda v: -2 * (W.T @ model(v)).ravel() / c**2,
        }
    ]
    if in_ball:
        size = episode.beta / unit**2
        constraints.append(
            {"type": "ineq", "fun": lambda v: 1 - v @ v / size, "jac": lambda v: -2 * v / size}
        )
    assert all(constraint["fun"](start / unit) >= -1e-9 for constraint in constraints)
    before = objective(start / unit)[0]
    found = optimize.minimize(
        objective,
        start / unit,
        jac=True,
        method="SLSQP",
        constraints=constraints,
        options={"maxiter": 100, "ftol": 1e-9 if fit else 1e-6},
    )
    feasible = all(constraint["fun"](found.x) >= -1e-5 for constraint in constraints)
    return 1 - found.fun / before if feasible else np.inf


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("policy", "fit", "alpha", "in_ball", "allowed"),
    [
        ("ARBMLE", 1, ALPHA, True, 1e-5),
        ("RBMLE", 1, ALPHA, False, 1e-5),
        (lq.ARBMLE(alpha0=10), 1, 1000 * ALPHA, True, 1e-5),
        ("OFULQ", 0, 1, True, 1e-2),
        ("StabL", 0, 1, True, 1e-2),
    ],
)
def test_slsqp_cannot_improve_the_chosen_model(policy, fit, alpha, in_ball, allowed):
    gains = []
    for system in lq.EXAMPLES.values():
        run = lq.simulate(system, policy, seed=1)
        for episode in run.episodes:
            assert not episode.status.startswith("kept")
            gains.append(slsqp_gain(system, episode, run.settings.c, fit, alpha, in_ball))
    assert len(gains) > 50
    assert np.mean(np.array(gains) <= allowed) >= 0.95


def test_the_judge_does_notice_a_model_that_is_not_optimal():
    system = lq.EXAMPLES["uav"]
    run = lq.simulate(system, "CE")
    assert slsqp_gain(system, run.episodes[0], run.settings.c, 1, ALPHA, True) > 1e-3
    assert slsqp_gain(system, run.episodes[0], run.settings.c, 0, 1, True) > 0.1


@pytest.mark.parametrize("policy", ["ARBMLE", "OFULQ"])
def test_scalar_choice_matches_a_grid_search_of_the_closed_form(policy):
    system = lq.System(1.1, 0.5, 1, 1)
    run = lq.simulate(system, policy, settings=lq.Settings(beta_scale=0.05))
    episode = run.episodes[0]
    a, b = np.meshgrid(np.linspace(0, 2, 1500), np.linspace(0.01, 1.5, 1500))

    def objective(a, b):
        k = a**2 + b**2 - 1
        J = (k + np.sqrt(k**2 + 4 * b**2)) / (2 * b**2)
        offsets = np.stack([a - episode.estimate[0, 0], b - episode.estimate[1, 0]], axis=-1)
        V = np.sum((offsets @ episode.ball.factor.T) ** 2, axis=-1)
        value = V + ALPHA * J if policy == "ARBMLE" else J
        return np.where(episode.beta >= V, value, np.inf)

    assert objective(*episode.theta[:, 0]) <= objective(a, b).min() * (1 + 1e-4)


def test_no_warmup_does_not_leave_the_descent_on_the_saddle_at_b_zero():
    settings = lq.Settings(warmup=0, initial_gain="none")
    run = lq.simulate(lq.EXAMPLES["laplacian"], "ARBMLE", settings=settings)
    assert run.closed_loop_radii[-1] < 0.9


def test_restricted_draws_have_the_law_of_plain_redrawing():
    views = []

    @dataclass(frozen=True)
    class Spy(lq.Policy):
        def choose(self, view):
            views.append(view)
            return view.estimate

    lq.simulate(lq.EXAMPLES["chained_integrator"], Spy())
    view, spread, c = views[0], 8.0, 2.2
    ours = np.array([d for _ in range(3000) if (d := draw(view, spread, c)) is not None])
    normals = np.random.default_rng(0).standard_normal((100_000, 4, 2))
    plain = view.estimate + spread * np.linalg.solve(view.ball.factor, normals)
    plain = plain[np.linalg.norm(plain, axis=(1, 2)) <= c]
    assert 1000 < len(plain) < 20_000 and len(ours) > 2900
    for statistic in (lambda d: np.linalg.norm(d, axis=(1, 2)), lambda d: d[:, 2, 0]):
        assert stats.ks_2samp(statistic(ours), statistic(plain)).pvalue > 0.001


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("policy", "fit", "alpha", "allowed"), [("ARBMLE", 1, ALPHA, 1e-3), ("OFULQ", 0, 1, 1e-2)]
)
@pytest.mark.parametrize("name", lq.PLANTS)
def test_on_a_published_plant_it_converges_and_scipy_finds_no_better(
    name, policy, fit, alpha, allowed
):
    system = lq.PLANTS[name]
    run = lq.simulate(
        system, policy, settings=lq.Settings(horizon=56 if system.n > 20 else 500, normalise=False)
    )
    assert np.mean([episode.status == "converged" for episode in run.episodes]) >= 0.95
    for episode in run.episodes[-1:] if system.n > 20 else run.episodes[::15]:
        assert (
            lbfgs_gain(
                system, episode, run.settings.c, fit, alpha * (500 / run.settings.horizon) ** -0.5
            )
            <= allowed
        )


@pytest.mark.parametrize("alpha0", [1e-2, 1.0])
def test_scipy_finds_no_better_where_the_fit_drowns_most_of_the_curvature(alpha0):
    chain = 1.01 * np.eye(16) + 0.01 * (np.eye(16, k=1) + np.eye(16, k=-1))
    system, settings = lq.System(chain, np.eye(16), 1, 1), lq.Settings(warmup=94)
    run = lq.simulate(system, lq.ARBMLE(alpha0=alpha0), settings=settings)
    assert {episode.status for episode in run.episodes} == {"converged"}
    for episode in (run.episodes[0], run.episodes[-1]):
        assert lbfgs_gain(system, episode, run.settings.c, 1, alpha0 * 500**0.5) <= 1e-7


def lbfgs_gain(system, episode, c, fit, alpha):
    """The relative decrease that L-BFGS finds, with each point drawn back into the two sets.

    SLSQP's dense algebra is too slow for a thousand unknowns.
    """
    ball, shape = episode.ball, episode.theta.shape
    W, values = np.linalg.inv(ball.factor), []

    def objective(v):
        theta = ball.project(ball.center + W @ v.reshape(shape), c)
        J, gradient = scipy_cost(theta, system)
        values.append(fit * ball.distance(theta) + alpha * J)
        return values[-1], 2 * fit * v + alpha * (W.T @ gradient).ravel()

    start = (ball.factor @ (episode.theta - ball.center)).ravel()
    optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options={"maxfun": 40})
    return 1 - min(values) / values[0]


def test_the_second_judge_also_notices_a_model_that_is_not_optimal():
    run = lq.simulate(lq.PLANTS["ammonia_reactor"], lq.OFULQ(iterations=0))
    for fit, alpha in ((1, ALPHA), (0, 1)):
        assert lbfgs_gain(run.system, run.episodes[0], run.settings.c, fit, alpha) > 0.02


@pytest.mark.parametrize("policy", ["ARBMLE", "OFULQ"])
def test_from_a_cold_start_a_tiny_estimate_of_b_gives_no_huge_gain(policy):
    settings = lq.Settings(horizon=12, warmup=0, initial_gain="none")
    for run in range(60):
        assert (
            np.abs(lq.simulate(lq.EXAMPLES["laplacian"], policy, 0, settings, run=run).gains).max()
            < 1e3
        )


def first_view(system):
    return scalar_plane.first_view(Study({}), system)


def test_without_descent_it_takes_the_cheapest_start_each_moved_to_its_nearest_point():
    system = lq.EXAMPLES["chained_integrator"]
    view = first_view(system)
    ball = view.ball

    def nearest(point):
        inside = {"type": "ineq", "fun": lambda v: 1 - ball.distance(v.reshape(4, 2)) / ball.beta}
        found = optimize.minimize(
            lambda v: np.sum((v - point.ravel()) ** 2),
            ball.center.ravel(),
            constraints=inside,
            tol=1e-12,
        )
        return found.x.reshape(4, 2)

    normals = copy.deepcopy(view.rng).standard_normal((4, 4, 2))
    starts = [ball.center, *(nearest(ball.center + normal) for normal in normals)]
    cheapest = min(starts, key=lambda theta: scipy_cost(theta, system)[0])
    assert cheapest is not ball.center
    np.testing.assert_allclose(
        lq.OFULQ(starts=5, iterations=0).choose(view).theta, cheapest, atol=1e-4
    )


def test_more_iterations_and_more_starts_never_choose_worse():
    system = lq.EXAMPLES["boeing747"]
    view = first_view(system)
    policies = [*(lq.OFULQ(iterations=k) for k in (0, 1, 3, 500)), lq.OFULQ(starts=8)]
    costs = [scipy_cost(policy.choose(view).theta, system)[0] for policy in policies]
    assert np.all(np.diff(costs)[:-1] < 0) and costs[-1] <= costs[-2]
    with pytest.raises(ValueError, match="starts must be at least 1"):
        lq.StabL(starts=0)


def test_uniform_draws_fill_the_ball_evenly():
    view = first_view(lq.EXAMPLES["chained_integrator"])
    thetas = np.array([lq.TS(uniform=True).choose(view).theta for _ in range(2000)])
    unit = (view.ball.factor @ (thetas - view.estimate)).reshape(-1, 8) / view.ball.beta**0.5
    assert stats.kstest(np.linalg.norm(unit, axis=1) ** 8, "uniform").pvalue > 0.001
    np.testing.assert_allclose(np.cov(unit.T), np.eye(8) / 10, atol=0.012)


@pytest.mark.parametrize("n", [14, 24])
def test_optimism_on_a_large_plant_reaches_the_least_cost_where_the_ball_allows_it(n):
    rng, seen = np.random.default_rng(n), []
    plant = lq.System(0.5 * np.linalg.qr(rng.normal(size=(n, n)))[0], rng.normal(size=(n, 3)), 1, 1)

    class Watched(lq.OFULQ):
        def choose(self, view):
            seen.append((view.ball, view.c, choice := super().choose(view)))
            return choice

    lq.simulate(plant, Watched(), settings=lq.Settings(horizon=60))
    for ball, c, choice in seen:
        A, B = choice.theta[:n].T, choice.theta[n:].T
        assert ball.contains(choice.theta) and np.linalg.norm(choice.theta) <= c
        assert np.trace(linalg.solve_discrete_are(A, B, plant.Q, plant.R)) == pytest.approx(
            n, rel=1e-4
        )


def unstable_plant(n, seed, **options):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(n, n))
    A *= 1.15 / max(abs(np.linalg.eigvals(A)))
    return lq.System(A, rng.normal(size=(n, 3)) / n**0.5, **{"Q": 1, "R": 1} | options)


@pytest.mark.parametrize("Q", [1, [1] * 4 + [0] * 12])
def test_the_shortcuts_on_a_large_plant_reach_as_low_and_give_the_models_own_gain(Q, monkeypatch):
    plant, views = unstable_plant(16, 0, Q=Q), []

    class Watched(lq.OFULQ):
        def choose(self, view):
            views.append(view)
            return super().choose(view)

    settings = lq.Settings(horizon=200, normalise=False)
    episodes = lq.simulate(plant, Watched(), settings=settings).episodes
    monkeypatch.setattr(optimisation, "MANY_STATES", 16)
    ratios = []
    for view, episode in list(zip(views, episodes, strict=True))[::3]:
        A, B = episode.theta[:16].T, episode.theta[16:].T
        P = linalg.solve_discrete_are(A, B, plant.Q, plant.R)
        gain = -np.linalg.solve(plant.R + B.T @ P @ B, B.T @ P @ A)
        assert np.linalg.norm(episode.gain - gain) <= 1e-9 * np.linalg.norm(gain)
        assert episode.status == "converged" and view.ball.contains(episode.theta)
        ratios.append(np.trace(P) / scipy_cost(lq.OFULQ().choose(view).theta, plant)[0])
    # The problem is not convex, so a few descents may end in another valley, higher or lower.
    assert len(ratios) > 10 and 0 < np.quantile(np.abs(np.log(ratios)), 0.8) < 1e-3
