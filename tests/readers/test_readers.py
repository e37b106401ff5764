import json
import tracemalloc
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import yaml
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import lqcore as lq

A, B = np.array([[1, 0.5], [0, 1]]), np.array([[0.001], [1]])
FIELDS = {"A": A, "B": B, "Q": np.eye(2), "R": np.eye(1)}
REST = "B: [1e-3, 1]\nQ: 1\nR: 1\n"
YAML = "A: [[1, 0.5], [0, 1]]\n" + REST


def load(folder, text, name="plant.yaml", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return lq.load_system(folder / name)


def assert_is_the_plant(system):
    for key, value in FIELDS.items():
        np.testing.assert_array_equal(getattr(system, key), value)


@pytest.mark.parametrize(
    "text",
    [
        YAML,
        YAML.lower(),
        YAML.replace(" ", "\xa0"),
        YAML.replace("\n", "\r\n"),
        'A: "[1 0.5; 0 1]"\n' + REST,
        "A: [1 0.5; 0 1]\n" + REST,
        "A: [1, 0.5; 0, 1]\n" + REST,
        "A:\n  - 1 0.5\n  - 0 1\n" + REST,
        'A: ["1 0.5", "0 1"]\n' + REST,
        "A: [[1 0.5], [0 1]]\n" + REST,
        "A: |\n  1 .5\n  0 1.\n" + REST,
        "A: [[1,0.5],[0,1]]\nB: [[1E-3],[+1]]\nQ: [1, 1]\nR: [[1]]",
    ],
)
def test_yaml_as_people_write_it(tmp_path, text):
    assert_is_the_plant(load(tmp_path, text))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["plant.YML", "plant.Json"])
def test_encodings_and_extensions(tmp_path, encoding, name):
    text = json.dumps({k: v.tolist() for k, v in FIELDS.items()} | {"name": "café"}, indent=1)
    system = load(tmp_path, text.replace("\\u00e9", "é"), name, encoding)
    assert_is_the_plant(system)
    assert system.name == "café"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "latin-1"])
def test_yaml_in_an_encoding_that_nothing_marks_is_refused(tmp_path, encoding):
    with pytest.raises(ValueError, match="save it as UTF-8"):
        load(tmp_path, YAML + "name: café", encoding=encoding)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A: [[1, 0.5], [0]]\n" + REST, "A is ragged"),
        ("A: [[1, .nan], [0, 1]]\n" + REST, "A has an entry that is not finite"),
        ("A: [[1, 1e999], [0, 1]]\n" + REST, "A has an entry that is not finite"),
        ("A: [[1, 1+2j], [0, 1]]\n" + REST, "A has the complex entry"),
        ("A: 1\nB: [[1], [1]]\nQ: 1\nR: 1", "B must have shape"),
        (YAML + "R: 2", "R is given twice"),
        (YAML + "r: 2", "R is given twice"),
        (YAML + "noise_sd: 2", "did you mean 'noise_std'"),
        ("A: [[1, 0,5], [0, 1]]\n" + REST, "A .*decimal comma"),
        ('A: "[1 0,5; 0 1]"\n' + REST, "A.*decimal comma"),
        (YAML + "noise_std: 0,5", "noise_std.*decimal comma"),
        (REST, "A missing"),
        ("", "must map field names"),
        ("A: !!python/object/apply:print [1]\n" + REST, "only plain values"),
        pytest.param("A: " + "[" * 5000 + "]" * 5000, "nest", id="very deep"),
        ("A: " + "[" * 9 + "]" * 9, "nested more than 8"),
        (YAML + "initial_gain: [0.5, 1]", "check the sign"),
    ],
)
def test_refusals_name_the_file_the_field_and_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"plant.yaml: .*{message}"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("typed", "name"),
    [("", "plant"), ("null", "plant"), ("~", "plant"), ("'null'", "null"), ("a\u200db",) * 2],
)
def test_a_name_may_be_left_empty_or_hold_a_joiner(tmp_path, typed, name):
    assert load(tmp_path, f"name: {typed}\n{YAML}").name == name


def test_json_refuses_a_repeated_key_and_deep_nesting(tmp_path):
    with pytest.raises(ValueError, match="A is given twice"):
        load(tmp_path, '{"A": 1, "A": 2, "B": 1, "Q": 1, "R": 1}', "p.json")
    with pytest.raises(ValueError, match="B: .*decimal comma"):
        load(tmp_path, '{"A": 0.9, "B": [1,5, 2], "Q": 1, "R": 1}', "p.json")
    with pytest.raises(ValueError, match="nested"):
        load(tmp_path, '{"A": ' + "[" * 10**5 + "]" * 10**5 + "}", "p.json")


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_mat_files_with_unrelated_variables(tmp_path, options):
    extra = {"time": np.arange(1000.0), "a": 3, "name": "cart", "noise_std": 2}
    scipy.io.savemat(tmp_path / "p.mat", FIELDS | extra | {"B": B.ravel()}, **options)
    system = lq.load_system(tmp_path / "p.mat")
    assert_is_the_plant(system)
    assert (system.name, system.noise_std) == ("cart", 2)


@pytest.mark.parametrize("name", ["", 3, np.array(["a", 1], dtype=object)])
def test_a_mat_variable_called_name_need_not_be_the_name(tmp_path, name):
    scipy.io.savemat(tmp_path / "p.mat", FIELDS | {"name": name})
    assert lq.load_system(tmp_path / "p.mat").name == "p"


def test_sparse_and_integer_matrices(tmp_path):
    changed = {"A": scipy.sparse.csc_matrix(A), "Q": np.eye(2, dtype="uint8")}
    scipy.io.savemat(tmp_path / "p.mat", FIELDS | changed)
    assert_is_the_plant(lq.load_system(tmp_path / "p.mat"))


def test_a_v73_file_says_how_to_save_it_again(tmp_path):
    with pytest.raises(ValueError, match="re-save it with .*-v7"):
        load(tmp_path, "MATLAB 7.3 MAT-file".ljust(600), "p.mat")


def test_a_pickle_is_never_loaded(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.savez(tmp_path / "p.npz", **FIELDS | {"A": np.array([Marker()])})
    with pytest.raises(ValueError, match="A holds objects"):
        lq.load_system(tmp_path / "p.npz")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_a_cut_file_is_refused(tmp_path, kind):
    path = tmp_path / f"p.{kind}"
    np.savez(path, **FIELDS) if kind == "npz" else scipy.io.savemat(path, FIELDS)
    whole = path.read_bytes()
    for size in range(0, len(whole) - 8, 23):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=f"p.{kind}: "):
            lq.load_system(path)


@pytest.mark.parametrize("kind", ["yaml", "npz", "mat"])
def test_small_files_that_unpack_large_are_refused_before_memory_is_taken(tmp_path, kind):
    path, huge = tmp_path / f"p.{kind}", FIELDS | {"A": np.zeros((3000, 3000))}
    if kind == "yaml":
        lines = [f"k{i}: &k{i} [{', '.join([f'*k{i - 1}'] * 10)}]" for i in range(1, 10)]
        path.write_text("\n".join(["k0: &k0 [1, 1]", *lines]))
    elif kind == "npz":
        np.savez_compressed(path, **huge)
        assert zipfile.is_zipfile(path)
    else:
        scipy.io.savemat(path, huge, do_compression=True)
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit|more than"):
        lq.load_system(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < huge["A"].nbytes / 2


@given(st.integers(1, 4), st.integers(1, 5), st.data())
def test_every_format_returns_what_was_saved(tmp_path, n, m, data):
    entries = st.floats(-0.2, 0.2, allow_subnormal=False).map(lambda v: v * (abs(v) > 1e-30))
    A, B = (data.draw(arrays(float, shape, elements=entries)) for shape in ((n, n), (n, m)))
    fields = lq.System(A, B, 1, 2, name="007", noise_std=1e-3).to_dict()
    (tmp_path / "p.json").write_text(json.dumps(fields))
    (tmp_path / "p.yaml").write_text(yaml.safe_dump(fields))
    np.savez(tmp_path / "p.npz", **fields)
    scipy.io.savemat(tmp_path / "p.mat", fields)
    for kind in ("json", "yaml", "npz", "mat"):
        assert lq.load_system(tmp_path / f"p.{kind}").to_dict() == fields


def test_null_means_not_given_in_yaml_and_json_alike(tmp_path):
    fields = dict(A=0.5, B=1, Q=1, R=1, name=None, noise_std=None, initial_gain=None)
    for name, dump in (("plant.yaml", yaml.safe_dump), ("plant.json", json.dumps)):
        assert (
            load(tmp_path, dump(fields), name).to_dict()
            == lq.System(0.5, 1, 1, 1, "plant").to_dict()
        )
        with pytest.raises(ValueError, match="B missing"):
            load(tmp_path, dump(fields | {"B": None}), name)
        with pytest.raises(ValueError, match="B must hold numbers"):
            load(tmp_path, dump(fields | {"B": [1, None]}), name)
