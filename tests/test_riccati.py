import numba
import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from scipy import linalg

import lqcore as lq
from lqcore.numerics.kernels import riccati as kernel
from lqcore.riccati import stack

seeds = st.integers(0, 10**6)


def random_problem(seed, n, m):
    rng = np.random.default_rng(seed)
    C, D = rng.normal(size=(n, n)), rng.normal(size=(m, m))
    A = rng.normal(size=(n, n)) / np.sqrt(n)
    return A, rng.normal(size=(n, m)), C @ C.T + 0.1 * np.eye(n), D @ D.T + 0.1 * np.eye(m)


def rotation(seed, n):
    return np.linalg.qr(np.random.default_rng(seed).normal(size=(n, n)))[0]


def assert_matches_scipy(A, B, Q, R, rtol=1e-7):
    solution, P = lq.solve_dare(A, B, Q, R), linalg.solve_discrete_are(A, B, Q, R)
    assert np.linalg.norm(solution.P - P) <= rtol * np.linalg.norm(P)
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    assert np.linalg.norm(solution.K - K) <= 10 * rtol * (1 + np.linalg.norm(K))
    assert solution.cost == pytest.approx(np.trace(P), rel=rtol)


@given(seeds, st.integers(1, 7), st.integers(1, 8))
def test_agrees_with_scipy(seed, n, m):
    assert_matches_scipy(*random_problem(seed, n, m))


def test_a_hundred_states():
    assert_matches_scipy(*random_problem(0, 100, 30))


@given(st.floats(-5, 5), st.floats(0.01, 5), st.floats(0.01, 100), st.floats(0.01, 100))
def test_scalar_closed_form(a, b, q, r):
    k = r * (a * a - 1) + q * b * b
    root = np.sqrt(k * k + 4 * b * b * q * r)
    p = (k + root) / (2 * b * b) if k > 0 else 2 * q * r / (root - k)
    assert lq.solve_dare(a, b, q, r).cost == pytest.approx(p, rel=1e-10)


@given(seeds, st.integers(1, 4), st.integers(1, 3))
def test_gradient_matches_finite_differences(seed, n, m):
    A, B, Q, R = random_problem(seed, n, m)
    step = np.random.default_rng(seed + 1).normal(size=(n + m, n)) * 1e-6
    up, down = (
        np.trace(linalg.solve_discrete_are(A + k * step[:n].T, B + k * step[n:].T, Q, R))
        for k in (1, -1)
    )
    slope = np.vdot(lq.solve_dare(A, B, Q, R).gradient, step)
    assert slope == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-11 * up)


def test_nilpotent_a():
    solution = lq.solve_dare([[0, 1], [0, 0]], [0, 1], np.eye(2), 1)
    np.testing.assert_allclose(solution.P, np.diag([1, 2]), atol=1e-14)


@given(seeds, st.sampled_from([1e3, 1e6]))
def test_rescaling_the_states_rescales_the_solution(seed, spread):
    A, B, Q, R = random_problem(seed, 3, 2)
    d = np.array([spread, 1, 1 / spread])
    scaled = lq.System(A * d[:, None] / d, B * d[:, None], Q / d / d[:, None], R)
    P = linalg.solve_discrete_are(A, B, Q, R)
    np.testing.assert_allclose(scaled.optimal.P * d * d[:, None], P, atol=1e-8 * np.abs(P).max())


def test_rank_one_q_with_round_off():
    c = np.array([[-100.0, 1.0]]) / 3
    Q = c.T @ c - 1e-16 * np.eye(2)
    assert_matches_scipy(np.array([[0.9, 1], [0, 1.2]]), np.array([[0], [1.0]]), Q, np.eye(1))


@given(seeds)
def test_unstable_mode_that_q_does_not_see_is_solved(seed):
    assert lq.solve_dare(2, 1, 0, 1).cost == pytest.approx(3)
    assert lq.solve_dare(2, 1, 0, 1).gradient == pytest.approx(np.array([[4], [-6]]))
    U = rotation(seed, 2)
    A, Q = U @ np.diag([2, 0.5]) @ U.T, U @ np.diag([0, 1.0]) @ U.T
    expected = 3 + lq.solve_dare(0.5, 1, 1, 1).cost
    assert lq.solve_dare(A, U, Q, np.eye(2)).cost == pytest.approx(expected, rel=1e-8)


def test_closed_loop_radius_a_hair_below_one_is_valid():
    assert lq.solve_dare(1, 1, 1e-16, 1).cost == pytest.approx(1e-8, rel=1e-6)
    a = 1 - 1e-8
    assert lq.solve_dare(a, 0, 1, 1).cost == pytest.approx(1 / (1 - a * a), rel=1e-6)


BLOCKS = [[[1.0]], [[-1.0]], [[0.6, 0.8], [-0.8, 0.6]], [[1.0, 1.0], [0.0, 1.0]]]


@given(seeds, st.sampled_from(BLOCKS), st.booleans())
def test_unit_circle_mode_that_q_does_not_see_is_refused(seed, block, rotate):
    A = linalg.block_diag(block, 0.5)
    U = rotation(seed, len(A)) if rotate else np.eye(len(A))
    with pytest.raises(ValueError, match="unit circle"):
        lq.solve_dare(U @ A @ U.T, U, np.outer(U[:, -1], U[:, -1]), 1)


@given(seeds, st.sampled_from([*BLOCKS, [[1.5]], [[30.0]]]), st.booleans())
def test_unstabilisable_pair_is_refused(seed, block, rotate):
    A = linalg.block_diag(block, 0.5)
    U = rotation(seed, len(A)) if rotate else np.eye(len(A))
    with pytest.raises(ValueError, match="not stabilisable: B cannot move"):
        lq.solve_dare(U @ A @ U.T, U[:, -1], 1, 1)


GOOD = {"A": np.eye(2), "B": np.eye(2), "Q": np.eye(2), "R": np.eye(2)}


@pytest.mark.parametrize("make", [lq.solve_dare, lq.System])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"R": [[1, 1], [1, 1]]}, "R must be positive definite, but is singular"),
        ({"R": 0}, "R must be positive definite, but is singular"),
        ({"R": [1, -1]}, "R must be positive definite, but has a negative"),
        ({"Q": [1e6, -1e-3]}, "Q must be positive semidefinite"),
        ({"Q": [[1, 1], [0, 1]]}, "Q is not symmetric"),
        ({"Q": np.eye(3)}, r"Q must have shape \(2, 2\), but has shape \(3, 3\)"),
        ({"A": np.ones((2, 3))}, "A must be square"),
        ({"A": [[1, 2], [3]]}, "A is ragged"),
        ({"A": [[1, np.nan], [0, 1]]}, "A has an entry that is not finite"),
        ({"A": np.eye(2) * 1j}, "A has complex"),
        ({"A": "eye"}, "A must hold numbers"),
        ({"A": np.broadcast_to(0.0, (10**5, 10**5))}, "A has shape .* over the limit"),
        ({"B": np.ones((3, 1))}, r"B must have shape \(2, m\)"),
        ({"B": []}, "B is empty"),
        ({"A": 1e200 * np.eye(2)}, "no stabilising solution"),
    ],
)
def test_bad_matrices_are_named(make, change, message):
    with pytest.raises(ValueError, match=message):
        make(**{**GOOD, **change})


@pytest.mark.parametrize(
    ("B", "q", "r"), [([1e3, 2e3], 1e3, 1e-6), ([1e6, 2e6], 1e3, 1), ([1e3, 1e3], 1e6, 1e-6)]
)
def test_nearly_free_inputs_share_the_work_in_proportion(B, q, r):
    deadbeat = -2 * np.array(B) / np.dot(B, B)
    np.testing.assert_allclose(lq.solve_dare(2, B, q, r).K.ravel(), deadbeat, rtol=1e-6)


@pytest.mark.parametrize("matrices", [(1, 1e-8, 1e-8, 1e6), (1, 1e-6, 1, 1e12)])
def test_a_loop_too_near_the_circle_to_be_accurate_is_refused(matrices):
    with pytest.raises(ValueError, match="barely stable"):
        lq.solve_dare(*matrices)


def test_a_singular_q_typed_to_six_digits_is_accepted():
    A, B, exact = [[1, 0.5], [0, 1]], [0, 1], np.outer([1, 2 / 3], [1, 2 / 3])
    rounded = lq.solve_dare(A, B, exact.round(6), 1)
    np.testing.assert_allclose(rounded.P, lq.solve_dare(A, B, exact, 1).P, rtol=1e-5)


def test_oscillators_whose_costs_span_twenty_orders():
    blocks = [[[0, 1], [-(w**2), -0.02 * w]] for w in np.geomspace(2, 4e4, 5)]
    top = np.hstack([linalg.block_diag(*blocks), np.tile([0, 100.0], 5)[:, None]])
    held, C = linalg.expm(0.05 * np.vstack([top, np.zeros(11)])), np.tile([100.0, 0], 5)
    system = lq.System(held[:10, :10], held[:10, 10], np.outer(C, C), 1)
    assert system.optimal.cost == pytest.approx(51046.086045, rel=1e-9)


def in_units(A, B, Q, R, states, inputs, cost):
    x, u = np.asarray(states), np.asarray(inputs)
    return (
        A * x[:, None] / x,
        B * x[:, None] / u,
        cost * Q / x / x[:, None],
        cost * R / u / u[:, None],
    )


FAST = np.array([[1, 1e-4], [0, 1]]), np.array([[5e-9], [1e-4]]), np.eye(2), np.eye(1) / 144


def test_a_fast_double_integrator_in_odd_units():
    K = lq.System(*in_units(*FAST, [1e-6, 1e3], [1], 1)).optimal.K
    np.testing.assert_allclose(K, [[-1.19922e7, -0.0129537]], rtol=1e-5)


PROBLEMS = [
    FAST,
    (*FAST[:2], np.diag([1.0, 0]), FAST[3]),
    (*FAST[:2], np.diag([0, 1.0]), FAST[3]),  # not detectable
    (FAST[0], np.array([[1.0], [0]]), *FAST[2:]),  # not stabilisable
    (np.eye(2), np.ones((2, 1)), *FAST[2:]),  # nor this
    *((s.A, s.B, s.Q, s.R) for s in [*lq.EXAMPLES.values(), *lq.PLANTS.values()]),
]


@pytest.mark.parametrize("problem", PROBLEMS)
@settings(max_examples=8)
@given(seeds)
def test_no_verdict_or_gain_depends_on_units(problem, seed):
    rng, (n, m) = np.random.default_rng(seed), problem[1].shape
    x, u, cost = (10 ** rng.uniform(-6, 6, size) for size in (n, m, 1))
    found = []
    for matrices in (problem, in_units(*problem, x, u, cost)):
        try:
            found.append(lq.System(*matrices).optimal)
        except ValueError as error:
            found.append(str(error))
    if isinstance(found[0], str):
        assert found[1] == found[0]
    else:
        K = found[0].K
        np.testing.assert_allclose(found[1].K * x / u[:, None], K, atol=1e-5 * np.abs(K).max())


def structure(frequencies, pushes, sensors, damping=0.02):
    """Lightly damped modes with two inputs and two outputs, held for 0.02."""
    mode = np.array([[-damping, -1], [1, -damping]])
    A = linalg.block_diag(*(w * mode for w in frequencies))
    n = len(A)
    B, Ct = np.zeros((n, 2)), np.zeros((n, 2))
    B[1::2], Ct[::2] = pushes, sensors
    held = linalg.expm(0.02 * np.block([[A, B], [np.zeros((2, n + 2))]]))
    return held[:n, :n], held[:n, n:], Ct @ Ct.T, np.eye(2)


def test_a_structure_with_a_mode_that_costs_nothing():
    pushes, sensors = [(10, 100), (10, 10), (100, 1)], [(0, 100), (0, 0), (1000, 0.1)]
    optimal = lq.System(*structure([2, 50, 1000], pushes, sensors)).optimal
    assert optimal.cost == pytest.approx(1012222.48954, abs=1e-5)
    np.testing.assert_allclose(optimal.K[:, 2:4], 0, atol=1e-12)


@settings(max_examples=300)
@given(seeds, st.integers(3, 6), st.sampled_from([0.02, 0.005]), st.sampled_from([0, 1e-9]))
def test_lightly_damped_structures_agree_with_scipy(seed, modes, damping, faint):
    rng = np.random.default_rng(seed)
    frequencies, pushes = 10 ** rng.uniform(0, 3, modes), 10 ** rng.uniform(0, 2, (modes, 2))
    sensors = 10 ** rng.uniform(-1, 3, (modes, 2))
    sensors[rng.integers(modes)] *= faint  # the outputs miss one mode, or nearly
    problem = structure(frequencies, pushes, sensors, damping)
    solution = lq.solve_dare(*problem)
    try:
        P = linalg.solve_discrete_are(*problem)
    except ValueError:  # SciPy cannot order the Schur form of a few of these
        reject()
    assert np.linalg.norm(solution.P - P) <= 1e-6 * np.linalg.norm(P)


@numba.njit
def approximate(theta, Q, R, P):
    K = np.empty((len(R), len(Q)))
    return kernel.approximate(theta, Q, R, P.copy(), K, kernel.workspace(len(Q), len(R))), K


@given(seeds, st.integers(2, 20), st.integers(2, 5))
def test_newtons_method_from_a_nearby_model_gives_a_good_gain_and_its_cost(seed, n, m):
    A, B, Q, R = random_problem(seed, n, m)
    A *= 0.8
    last = linalg.solve_discrete_are(A, B, Q, R)
    rng = np.random.default_rng(seed + 1)
    A, B = (M + 0.1 / n * rng.normal(size=M.shape) for M in (A, B))
    cost, K = approximate(stack(A, B), Q, R, last)
    true = np.trace(linalg.solve_discrete_lyapunov((A + B @ K).T, Q + K.T @ R @ K))
    assert cost == pytest.approx(true, rel=1e-5)
    assert cost == pytest.approx(np.trace(linalg.solve_discrete_are(A, B, Q, R)), rel=3e-3)


def test_newtons_method_gives_up_if_the_last_p_does_not_stabilise_the_model():
    one = np.ones((1, 1))
    assert approximate(stack(3 * one, one), one, one, one)[0] == np.inf  # A + BK is 1.5
