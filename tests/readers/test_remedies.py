"""Files that are easy to misread. Each remedy that a message names is taken from it, and tried."""

import ast
import json
import re
import struct

import numpy as np
import pytest
import scipy.io
from scipy import signal

import lqcore as lq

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
        path.write_text(json.dumps(content, default=np.ndarray.tolist))
    return path


def remedies(message):
    return [ast.literal_eval(found) for found in re.findall(r"variables=(\{.*?\})", str(message))]


def refusal(path, match, **arguments):
    with pytest.raises(ValueError, match=match) as caught:
        lq.load_system(path, **arguments)
    return caught.value


def assert_plant(system, A, B):
    np.testing.assert_allclose(system.theta.T, np.hstack([A, B]), atol=1e-14)
    assert system.Q[0, 0] == 2


MODEL = {"A": A, "B": B, "Ts": Ts, **COSTS}
NAMES = ["Ad Bd", "A_d B_d", "ad bd", "Phi Gamma", "F G", "G H", "A_disc B_disc"]


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        *(("mat", MODEL | dict(zip(pair.split(), (Ad, Bd), strict=True))) for pair in NAMES),
        ("npz", MODEL | {"Ad": Ad, "Bd": Bd.ravel()}),
        ("mat", {"plant": MODEL | {"Ad": Ad, "Bd": Bd}}),
        ("mat", {"plant": MODEL, "Ad": Ad, "Bd": Bd}),
        ("mat", MODEL | {"sysd": {"a": Ad, "b": Bd}}),
    ],
)
def test_sampled_twins_draw_a_warning_whose_three_remedies_work(tmp_path, kind, content):
    path = save(tmp_path, kind, content)
    with pytest.warns(UserWarning, match="taken as discrete.*continuous=True") as caught:
        assert_plant(lq.load_system(path), A, B)
    twins, as_read = remedies(caught[0].message)
    assert_plant(lq.load_system(path, variables=twins), Ad, Bd)
    assert_plant(lq.load_system(path, variables=as_read), A, B)
    assert_plant(lq.load_system(path, continuous=True, dt=Ts), Ad, Bd)


def test_the_twins_of_a_descriptor_model_are_not_divided_by_e_again(tmp_path):
    content = MODEL | {"A": 2 * A, "B": 2 * B, "E": 2 * np.eye(2), "Ad": Ad, "Bd": Bd}
    path = save(tmp_path, "mat", content)
    with pytest.warns(UserWarning, match="Ad and Bd") as caught:
        lq.load_system(path)
    assert_plant(lq.load_system(path, variables=remedies(caught[0].message)[0]), Ad, Bd)


def test_choosing_one_twin_without_the_other_draws_the_warning(tmp_path):
    path = save(tmp_path, "mat", MODEL | {"Ad": Ad, "Bd": Bd})
    with pytest.warns(UserWarning, match="Ad and B are taken as discrete"):
        lq.load_system(path, variables={"A": "Ad"})


@pytest.mark.parametrize(
    "others",
    [
        {"A": Ad, "B": Bd, "Ad": Ad, "Bd": Bd},
        {"A": Ad, "B": Bd, "Bd": B},  # a disturbance's matrix
        {"A": Ad, "B": Bd, "F": 1, "G": 9.81},
        {"A": Ad, "B": Bd, "Ad": "text", "Bd": {"x": 1}},
        {"Ad": Ad, "Bd": Bd, "continuous": True},
    ],
)
def test_there_is_no_warning_without_a_doubt(tmp_path, others):
    assert_plant(lq.load_system(save(tmp_path, "mat", MODEL | others)), Ad, Bd)


def test_json_by_column_draws_a_warning_whose_remedies_work(tmp_path):
    with pytest.warns(UserWarning, match="Julia.*permutedims.*flat list"):
        system = lq.load_system(save(tmp_path, "json", {"A": Ad.T, "B": Bd.T, **COSTS}))
    assert_plant(system, Ad.T, Bd)
    for rows in (Bd, Bd.ravel(), f"[{Bd[0, 0]} {Bd[1, 0]}]"):
        assert_plant(lq.load_system(save(tmp_path, "json", {"A": Ad, "B": rows, **COSTS})), Ad, Bd)
    symmetric = {"A": Ad + Ad.T, "B": Bd.T, **COSTS}
    assert_plant(lq.load_system(save(tmp_path, "json", symmetric)), Ad + Ad.T, Bd)


@pytest.mark.parametrize(
    ("A", "B", "fault"),
    [(np.eye(3), np.eye(3, 2), "B must have shape"), ([[1, 1], [0, 1]], [[0], [1]], "not stabil")],
)
def test_json_by_column_is_named_when_it_is_refused(tmp_path, A, B, fault):
    content = {"A": np.transpose(A), "B": np.transpose(B), **COSTS}
    refusal(save(tmp_path, "json", content), f"{fault}.*Julia")


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("json", {"plant": {"A": A, "B": B, "Ts": 0, **COSTS}}),
        ("json", {"plant": {"a": A, "b": B, "Ts": 0, "note": "x"}, "costs": COSTS}),
        ("json", {"data": {"plant": {"A": A, "B": B, "continuous": True}}, **COSTS}),
        ("mat", {"data": {"plant": {"A": A, "B": B, "Ts": 0}}, **COSTS}),
        ("mat", {"A": A, "B": B, "Ts": 0, "costs": COSTS}),
        ("json", {"A": A, "B": B, "Ts": 0, "author": "me", **COSTS}),
        ("yaml", {"a": A, "b": B, "Ts": 0, "author": "me", **COSTS}),
    ],
)
def test_nested_fields_and_unknown_keys_get_a_remedy_that_works(tmp_path, kind, content):
    path = save(tmp_path, kind, content)
    (remedy,) = remedies(refusal(path, "missing|unknown field 'author'", dt=Ts))
    assert_plant(lq.load_system(path, variables=remedy, dt=Ts), Ad, Bd)


@pytest.mark.parametrize("kind", ["mat", "json"])
def test_a_misspelt_field_can_be_taken_or_left(tmp_path, kind):
    path = save(tmp_path, kind, {"A": Ad, "B": Bd, "noise_sd": 3, **COSTS})
    taken, left = remedies(refusal(path, "did you mean 'noise_std'"))
    assert lq.load_system(path, variables=taken).noise_std == 3
    assert lq.load_system(path, variables=left).noise_std == 1


def test_an_empty_struct_is_passed_over(tmp_path):
    path = save(tmp_path, "mat", {"options": {}, "plant": {"A": Ad, "B": Bd, "x": {}}, **COSTS})
    assert_plant(lq.load_system(path), Ad, Bd)
    refusal(path, "no variable 'options.A'; options holds nothing", variables={"A": "options.A"})


def test_a_shape_error_names_the_struct_that_was_picked(tmp_path):
    path = save(tmp_path, "mat", {"filter": {"a": [1, 0.5], "b": [1, 1]}, **COSTS})
    refusal(path, "A must be square.*A, B came from the struct filter")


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


def test_a_sampled_model_object_draws_the_warning(tmp_path):
    path = save(tmp_path, "mat", MODEL)
    path.write_bytes(path.read_bytes() + matlab_object(b"sys_d", b"ss"))
    with pytest.warns(UserWarning, match=r"taken as discrete.*ssdata\(sys_d\)"):
        lq.load_system(path)
