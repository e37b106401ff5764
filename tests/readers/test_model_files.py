"""Model files as people have them: no costs, continuous time, other names, structs."""

import json
import struct

import control
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import yaml
from scipy import signal

import lqcore as lq
from lqcore.cli import main

A, B = np.array([[0.0, 1], [-2, -0.5]]), np.array([[0.0], [1]])
HELD = np.hstack(signal.cont2discrete((A, B, np.eye(2), 0 * B), 0.1)[:2])
KINDS = ["mat", "npz", "json", "yaml"]


def save(folder, kind, **fields):
    path = folder / f"p.{kind}"
    if kind in ("mat", "npz"):
        scipy.io.savemat(path, fields) if kind == "mat" else np.savez(path, **fields)
    else:
        plain = {key: np.asarray(value).tolist() for key, value in fields.items()}
        path.write_text((json.dumps if kind == "json" else yaml.safe_dump)(plain))
    return path


def assert_held(system):
    np.testing.assert_allclose(system.theta.T, HELD, atol=1e-14)


@pytest.mark.parametrize("kind", KINDS)
def test_the_caller_supplies_and_replaces_fields(tmp_path, kind):
    path = save(tmp_path, kind, matA=A, matB=B, C=np.eye(2), R=np.eye(2), notes="hello")
    names = {"A": "matA", "B": "matB"}
    system = lq.load_system(path, Q=2, R=3, continuous=True, dt=0.1, variables=names)
    assert_held(system)
    assert (system.Q[0, 0], system.R.item()) == (2, 3)
    with pytest.raises(ValueError, match="missing.*the file holds .*matA.*matB.*variables="):
        lq.load_system(path, Q=1, R=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("inside", "given"),
    [
        ({"continuous": True, "dt": 0.1}, {}),
        ({"continuous": True, "dt": 5}, {"dt": 0.1}),
        ({"Ts": 0}, {"dt": 0.1}),
        ({"dt": 0}, {"dt": 0.1}),
        ({"Ts": 0.1}, {"continuous": True}),
    ],
)
def test_every_way_to_say_continuous(tmp_path, kind, inside, given):
    assert_held(lq.load_system(save(tmp_path, kind, A=A, B=B, Q=1, R=1, **inside), **given))


@pytest.mark.parametrize(
    ("inside", "given", "message"),
    [
        ({"Ts": 0}, {}, "continuous-time. To give a sampling time, pass dt="),
        ({"Ts": 0}, {"Ts": 0.1}, "give dt and not Ts"),
        ({"InputDelay": 2}, {"variables": {"A": "A"}}, "InputDelay is not"),
        ({}, {"dt": 0.1}, "does not say whether"),
        ({"Ts": 0.2, "continuous": False}, {"dt": 0.1}, "already sampled at Ts = 0.2"),
        ({"Ts": 0, "continuous": False}, {}, "Ts = 0 means continuous"),
        ({"E": np.ones((2, 2))}, {"variables": {"E": "E"}}, "E is singular"),
        ({}, {"continuous": "perhaps"}, "continuous must be true or false"),
        ({}, {"continous": True}, "did you mean 'continuous'"),
        ({}, {"variables": {"A": "X"}}, "no variable 'X'; the file holds"),
        ({}, {"variables": "A"}, "variables must be like"),
    ],
)
@pytest.mark.parametrize("kind", ["mat", "yaml"])
def test_an_unclear_model_is_refused(tmp_path, kind, inside, given, message):
    with pytest.raises(ValueError, match=message):
        lq.load_system(save(tmp_path, kind, A=A, B=B, Q=1, R=1, **inside), **given)


@pytest.mark.parametrize("kind", KINDS)
def test_a_descriptor_matrix_is_applied(tmp_path, kind):
    path = save(tmp_path, kind, E=0.25, A=0.5, B=0.25, Q=1, R=1)
    named = {"E": "E"} if kind in ("mat", "npz") else {}
    assert lq.load_system(path, variables=named).optimal.K.item() == pytest.approx(
        -(1 + 5**0.5) / 2
    )
    assert lq.load_system(path, variables={"E": None}).A.item() == 0.5
    E = np.array([[2.0, 1], [0, 3]])
    path = save(tmp_path, kind, E=E, A=E @ A, B=E @ B, Ts=0)
    assert_held(lq.load_system(path, Q=1, R=1, dt=0.1, variables=named))


def test_a_workspace_keeps_its_other_variables(tmp_path):
    model = {"A": HELD[:, :2], "B": HELD[:, 2:], "Q": 1, "R": 1}
    plain = lq.load_system(save(tmp_path, "mat", **model)).to_dict()
    for others in (
        {"E": np.array([1j, -1j]), "e": A, "dt": 0.1, "ts": 0, "w": A, "N": 100},
        {"dt": -1},
        {"E": np.eye(2), "N": 0 * B, "InputDelay": 0},
        {"E": 2e11, "W": np.ones((50, 2)), "log": np.zeros(10**6)},
    ):
        assert lq.load_system(save(tmp_path, "mat", **model, **others)).to_dict() == plain
    with pytest.raises(ValueError, match="InputDelay is not zero"):
        lq.load_system(save(tmp_path, "mat", **model, InputDelay=2))


def test_matrices_inside_a_struct(tmp_path):
    model = {"a": scipy.sparse.csc_matrix(2 * A), "b": 2 * B, "e": 2 * np.eye(2), "Ts": 0}
    assert_held(lq.load_system(save(tmp_path, "mat", sys=model, Q=1, R=1), dt=0.1))
    path = save(tmp_path, "mat", one=model, two=model, data={"inner": model}, Q=1, R=1)
    assert_held(lq.load_system(path, dt=0.1, variables={"A": "data.inner.a"}))
    with pytest.raises(ValueError, match="3 models.*For one.a.*For two.a"):
        lq.load_system(path)


def test_a_matlab_model_object_gets_the_line_that_saves_its_matrices(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    path = save(tmp_path, "mat", Q=1, R=1)
    parts = [element(6, struct.pack("<II", 17, 0))]  # class 17 is an opaque object
    parts += [element(1, word) for word in (b"plant", b"MCOS", b"ss")]
    flags, sides = element(6, struct.pack("<II", 13, 0)), element(5, struct.pack("<ii", 1, 1))
    parts.append(element(14, flags + sides + element(1, b"") + element(6, struct.pack("<I", 1))))
    path.write_bytes(path.read_bytes() + element(14, b"".join(parts)))
    with pytest.raises(ValueError, match=r"plant \(ss object\).*ssdata\(plant\); save"):
        lq.load_system(path)


def test_an_early_hdf5_file_says_how_to_save_it_again(tmp_path):
    (tmp_path / "p.mat").write_bytes(b"MATLAB 7.0 MAT-file".ljust(124) + b"\0\2IM" + bytes(600))
    with pytest.raises(ValueError, match="re-save it"):
        lq.load_system(tmp_path / "p.mat")


def test_the_state_that_no_input_moves_is_named(tmp_path):
    path = save(tmp_path, "mat", A=np.diag([-1.0, 0, 2]), B=[[1.0], [0], [1]])
    with pytest.raises(ValueError, match="not stabilisable.*no input can move state 2$"):
        lq.load_system(path, Q=1, R=1, continuous=True, dt=0.1)


def test_sparse_matrices_are_taken_everywhere():
    sparse = [scipy.sparse.csr_array(M) for M in (A, B, np.eye(2), np.eye(1))]
    assert (
        lq.System(*sparse).optimal_cost
        == lq.solve_dare(*sparse).cost
        == lq.solve_dare(A, B, 1, 1).cost
    )
    assert lq.Controller(
        *sparse[2:], settings=lq.Settings(initial_gain="none", warmup_std=1)
    ).gain.shape == (1, 2)
    with pytest.raises(ValueError, match="over the limit"):
        lq.System(scipy.sparse.eye(10**6), B, 1, 1)


def test_an_open_time_base_is_asked_about():
    model = control.ss(0.9, 1, 1, 0, dt=None)
    for dt in (None, 0.1):
        with pytest.raises(ValueError, match="continuous=False if"):
            lq.System.from_state_space(model, 1, 1, dt)
    assert lq.System.from_state_space(model, 1, 1, continuous=False).A.item() == 0.9
    held = lq.System.from_state_space(model, 1, 1, 0.1, continuous=True)
    assert held.A.item() == pytest.approx(np.exp(0.09))
    for dt in (None, 0, True):
        discrete = signal.dlti(0.9, 1, 1, 0)
        discrete.dt = dt
        assert lq.System.from_state_space(discrete, 1, 1, 0.1).A.item() == 0.9


def test_the_command_line_takes_the_same_fields(tmp_path):
    path = save(tmp_path, "mat", matA=A, matB=B)
    fields = ["--Q", "[1 2]", "--R", "1", "--continuous", "--dt", "0.1", "--noise-std", "0 1"]
    sizes = ["--runs", "1", "--policies", "CE", "--out", str(tmp_path)]
    assert main(["compare", str(path), *fields, "--variables", "A=matA", "B=matB", *sizes]) == 0
    system = lq.System(**json.loads(lq.load_result(tmp_path / "p.nc").attrs["system"]))
    assert_held(system)
    assert system.Q[1, 1] == 2 and system.noise_std.tolist() == [0, 1]


def test_a_dt_of_none_as_scipy_gives_it_must_be_explained(tmp_path):
    np.savez(path := tmp_path / "model.npz", A=[[0.0]], B=[[1.0]], Q=1, R=1, dt=None)
    with pytest.raises(ValueError, match="continuous=True, dt="):
        lq.load_system(path)
    assert lq.load_system(path, continuous=False).A == 0
    assert lq.load_system(path, continuous=True, dt=0.5).theta.ravel().tolist() == [1, 0.5]
