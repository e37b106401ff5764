"""Files that are easy to misread. Each remedy that a message names is taken from it, and tried."""

import ast
import json
import re
import shlex
import struct

import numpy as np
import pytest
import scipy.io
import yaml
from scipy import linalg, signal

import lqcore as lq
from lqbook.study import load_plants
from lqcore.cli import main

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

A, B, Ts = np.array([[0.0, 1], [0, -5]]), np.array([[0.0], [5]]), 0.02
Ad, Bd = signal.cont2discrete((A, B, np.eye(2), 0 * B), Ts)[:2]
COSTS = {"Q": 2, "R": 1}


def save(folder, kind, content):
    path = folder / f"p.{kind}"
    if kind == "mat":
        scipy.io.savemat(path, content)
    elif kind == "npz":
        np.savez(path, **content)
    else:
        text = json.dumps(content, default=np.ndarray.tolist)
        path.write_text(text if kind == "json" else yaml.safe_dump(json.loads(text)))
    return path


def answers(message):
    """The text of each answer in a message."""
    return re.findall(
        r", pass (.*?)(?=\. [A-Z]|$)", str(message).strip().replace("SECONDS", "0.02")
    )


def remedies(message):
    calls = [ast.parse(f"f({answer})").body[0].value for answer in answers(message)]
    return [{word.arg: ast.literal_eval(word.value) for word in call.keywords} for call in calls]


def refusal(path, match, **arguments):
    with pytest.raises(ValueError, match=match) as caught:
        lq.load_system(path, **arguments)
    return caught.value


def assert_plant(system, A, B):
    np.testing.assert_allclose(system.theta.T, np.hstack([A, B]), atol=1e-14)
    assert system.Q[0, 0] == 2


MODEL = {"A": A, "B": B, **COSTS}
SAMPLED = {"A": Ad, "B": Bd, **COSTS}
NAMES = ["Ad Bd", "A_d B_d", "ad bd", "Phi Gamma", "F G", "G H", "A_disc B_disc"]
KINDS = ["mat", "npz", "json", "yaml"]
WITH_TWINS = [
    *(("mat", MODEL | dict(zip(pair.split(), (Ad, Bd), strict=True))) for pair in NAMES),
    *((kind, MODEL | {"Ad": Ad, "Bd": Bd.ravel()}) for kind in KINDS),
    ("mat", {"plant": MODEL | {"Ad": Ad, "Bd": Bd}}),
    ("mat", MODEL | {"sysd": {"a": Ad, "b": Bd}}),
]


@pytest.mark.parametrize(("kind", "content"), WITH_TWINS)
def test_a_sampled_pair_is_refused_and_each_answer_works(tmp_path, kind, content):
    path = save(tmp_path, kind, content)
    twins, continuous, discrete = remedies(refusal(path, "may be the sampled plant"))
    assert_plant(lq.load_system(path, **twins), Ad, Bd)
    assert_plant(lq.load_system(path, **continuous), Ad, Bd)
    assert_plant(lq.load_system(path, **discrete), A, B)


@pytest.mark.parametrize(("kind", "content"), WITH_TWINS)
def test_a_pair_sampled_at_the_files_ts_settles_the_time_base(tmp_path, kind, content):
    path = save(tmp_path, kind, content | {"Ts": Ts})
    assert_plant(lq.load_system(path), Ad, Bd)
    assert_plant(lq.load_system(path, dt=1), *signal.cont2discrete((A, B, A, B), 1)[:2])
    refusal(save(tmp_path, kind, content | {"Ts": 2 * Ts}), "may be the sampled plant")


@pytest.mark.parametrize("others", [{}, {"Ts": 0}, {"continuous": True}, {"E": 2 * np.eye(2)}])
def test_naming_the_sampled_a_brings_its_b_and_leaves_what_is_the_other_models(tmp_path, others):
    path = save(tmp_path, "mat", MODEL | {"Ad": Ad, "Bd": Bd} | others)
    assert_plant(lq.load_system(path, variables={"A": "Ad"}), Ad, Bd)


@pytest.mark.parametrize("kind", ["mat", "json", "yaml"])
@pytest.mark.parametrize(
    "content",
    [
        {"design": {"Ad": Ad, "Bd": Bd, **COSTS}},
        {"Phi": Ad, "Gamma": Bd, **COSTS},
        {"data": {"plant": {"A": Ad, "B": Bd}, "Q": 2}, "R": 1},
        {"sys": SAMPLED | {"Ts": Ts, "InternalDelay": np.zeros((0, 1))}},
        SAMPLED | {"Ad": Ad, "Bd": Bd, "C": A},
    ],
)
def test_a_lone_model_is_found_in_every_format(tmp_path, kind, content):
    assert_plant(lq.load_system(save(tmp_path, kind, content)), Ad, Bd)


def test_the_struct_of_a_matlab_model_settles_its_time_base_and_its_e(tmp_path):
    model = {"A": 2 * A, "B": 2 * B, "E": 2 * np.eye(2), "Ts": Ts, "InputDelay": 0}
    assert_plant(lq.load_system(save(tmp_path, "mat", {"sys": model, **COSTS})), A, B)


@pytest.mark.parametrize(
    "others",
    [
        {"Bd": B},  # a disturbance's matrix
        {"F": 1, "G": 9.81},
        {"Ad": "text", "Bd": {"x": 1}},
        {"a": 1, "b": 2},
    ],
)
def test_there_is_no_refusal_without_a_doubt(tmp_path, others):
    assert_plant(lq.load_system(save(tmp_path, "mat", SAMPLED | others)), Ad, Bd)


@pytest.mark.parametrize("W", [0.01, [0.01, 0.01], 0.01 * np.eye(2)])
def test_a_w_in_any_form_is_read_from_npz_and_asked_about_in_mat(tmp_path, W):
    J = np.trace(linalg.solve_discrete_are(Ad, Bd, 2 * np.eye(2), 1))
    plant = lq.load_system(save(tmp_path, "npz", SAMPLED | {"W": W}))
    assert plant.optimal_cost == pytest.approx(0.01 * J)
    path = save(tmp_path, "mat", SAMPLED | {"W": W})
    plants = [lq.load_system(path, **one) for one in remedies(refusal(path, "covariance"))]
    assert [plant.optimal_cost for plant in plants] == pytest.approx([0.01 * J, J])


@pytest.mark.parametrize("kind", ["mat", "npz"])
def test_an_e_in_a_workspace_is_asked_about(tmp_path, kind):
    path = save(tmp_path, kind, SAMPLED | {"E": 2 * np.eye(2)})
    descriptor, other = remedies(refusal(path, "E may be"))
    assert_plant(lq.load_system(path, **descriptor), Ad / 2, Bd / 2)
    assert_plant(lq.load_system(path, **other), Ad, Bd)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cross_term_is_refused_with_the_problem_that_has_none(tmp_path, kind):
    N, Q = np.array([[0.6], [0.5]]), 2 * np.eye(2)
    path = save(tmp_path, kind, SAMPLED | {"N": N})
    (other,) = remedies(refusal(path, "A − BR⁻¹Nᵀ for A and Q − NR⁻¹Nᵀ for Q"))
    assert_plant(lq.load_system(path, **other), Ad, Bd)
    same = lq.load_system(path, A=Ad - Bd @ N.T, Q=Q - N @ N.T, **other)
    np.testing.assert_allclose(same.optimal.P, linalg.solve_discrete_are(Ad, Bd, Q, 1, s=N))


@pytest.mark.parametrize("kind", ["json", "yaml"])
@pytest.mark.parametrize("B", [Bd, np.arange(6.0).reshape(3, 2)])
def test_lists_of_columns_are_refused_and_each_answer_works(tmp_path, kind, B):
    A = np.triu(np.full((len(B), len(B)), 0.5))
    path = save(tmp_path, kind, {"A": A.T, "B": B.T, **COSTS})
    every, only_B = remedies(refusal(path, "list of its columns.*Julia"))
    assert_plant(lq.load_system(path, **every), A, B)
    assert_plant(lq.load_system(path, **only_B), A.T, B)
    symmetric = save(tmp_path, kind, {"A": (A + A.T) / 4 + np.eye(len(A)) / 8, "B": B.T, **COSTS})
    np.testing.assert_array_equal(lq.load_system(symmetric).B, B)


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("json", {"plant": {"a": A, "b": B, "Ts": 0, "note": "x"}, "costs": COSTS}),
        ("yaml", {"env": MODEL | {"Ts": 0}, "seed": 1, "log": {"every": [{"x": 1}]}}),
        ("mat", {"A": A, "B": B, "Ts": 0, "costs": COSTS}),
        ("json", {"A": A, "B": B, "Ts": 0, "author": "me", **COSTS}),
        ("yaml", {"a": A, "b": B, "Ts": 0, "author": "me", **COSTS}),
    ],
)
def test_nested_fields_and_unknown_keys_get_a_remedy_that_works(tmp_path, kind, content):
    path = save(tmp_path, kind, content)
    remedy, *_ = remedies(refusal(path, "missing|unknown field", dt=Ts))
    assert_plant(lq.load_system(path, **remedy, dt=Ts), Ad, Bd)


def test_a_merge_key_is_not_passed_over(tmp_path):
    path = tmp_path / "p.yaml"
    path.write_text("base: &base {noise_std: 3}\nenv: {<<: *base, A: 1, B: 1, Q: 1, R: 1}")
    refusal(path, "merge key", variables={"A": "env.A"})


@pytest.mark.parametrize("kind", ["mat", "json"])
def test_a_misspelt_field_can_be_taken_or_left(tmp_path, kind):
    path = save(tmp_path, kind, SAMPLED | {"noise_sd": 3})
    taken, left = remedies(refusal(path, "did you mean 'noise_std'"))
    assert lq.load_system(path, **taken).noise_std == 3
    assert lq.load_system(path, **left).noise_std == 1


def test_answers_are_spelt_for_the_command_and_for_a_notebook(tmp_path, capsys):
    path = str(save(tmp_path, "mat", {"A": A, "B": B, "W": 4, "N": B}))
    command = ["compare", path, "--Q", "2", "--R", "1", "--runs", "1", "--policies", "CE"]
    command += ["--out", str(tmp_path / "out")]
    fields = "Q: 2, R: 1"
    for cause in ("N may be", "W may be", "continuous time"):
        assert main(command) == 1
        command += shlex.split(answers(capsys.readouterr().err)[0])
        with pytest.raises(ValueError, match=cause) as caught:
            load_plants(path, fields)
        _, _, fields = shlex.split(answers(caught.value)[0])
    assert main(command) == 0
    saved = lq.System(**json.loads(lq.load_result(tmp_path / "out/p.nc").attrs["system"]))
    for plant in (saved, *load_plants(path, fields)):
        assert_plant(plant, Ad, Bd)
        assert plant.noise_level == 2


def test_an_empty_struct_is_passed_over(tmp_path):
    path = save(tmp_path, "mat", {"options": {}, "plant": {"A": Ad, "B": Bd, "x": {}}, **COSTS})
    assert_plant(lq.load_system(path), Ad, Bd)
    refusal(path, "no variable 'options.A'; the file holds", variables={"A": "options.A"})


def test_a_shape_error_names_the_struct_that_was_picked(tmp_path):
    path = save(tmp_path, "mat", {"filter": {"a": [1, 0.5], "b": [1, 1]}, **COSTS})
    refusal(path, "A must be square.*A is filter.a, B is filter.b")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(matlab_class, name, shape, *parts):
    flags, sides = struct.pack("<II", matlab_class, 0), struct.pack("<ii", *shape)
    return element(14, element(6, flags) + element(5, sides) + element(1, name) + b"".join(parts))


def matrix(M):
    return array(6, b"", M.shape, element(9, M.tobytes("F")))


def matlab_object(name, class_name):
    words = b"".join(element(1, word) for word in (name, b"MCOS", class_name))
    reference = array(13, b"", (1, 1), element(6, struct.pack("<I", 1)))
    return element(14, element(6, struct.pack("<II", 17, 0)) + words + reference)


def test_an_object_inside_a_struct_is_passed_over_and_named(tmp_path):
    members = {b"A": matrix(Ad), b"B": matrix(Bd), b"note": matlab_object(b"", b"string")}
    names = element(1, b"".join(name.ljust(8, b"\0") for name in members))
    width = struct.pack("<HHi", 5, 4, 8)
    path = save(tmp_path, "mat", COSTS)
    path.write_bytes(
        path.read_bytes() + array(2, b"plant", (1, 1), width, names, *members.values())
    )
    assert_plant(lq.load_system(path), Ad, Bd)
    refusal(path, r"note \(string object\)", variables={"A": "plant.X"})


def test_a_sampled_model_object_is_asked_about(tmp_path):
    path = save(tmp_path, "mat", MODEL)
    path.write_bytes(path.read_bytes() + matlab_object(b"sys_d", b"ss"))
    refusal(path, r"may hold the sampled plant.*ssdata\(sys_d\)")


def test_octaves_model_object_gets_the_same_advice(tmp_path):
    members = np.array([[(A, B)]], dtype=[("a", object), ("b", object)])
    path = save(tmp_path, "mat", {"sys": scipy.io.matlab.MatlabObject(members, "ss"), **COSTS})
    refusal(path, r"sys \(ss object\).*ssdata\(sys\)")
