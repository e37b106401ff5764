"""A folder for --out holds one whole set of files."""

import json
import os
import signal

import pytest

import lqcore as lq
from lqcore.cli import main
from lqcore.study import export


def test_compare_and_benchmark_can_share_a_folder(tmp_path):
    shared = ["--runs", "2", "--out", str(tmp_path)]
    assert (
        main(["compare", "uav", "--policies", "CE", *shared])
        == main(["benchmark", "CE", *shared, "--systems", "uav"])
        == 0
    )
    assert {"report.txt", "benchmark.txt"} <= set(os.listdir(tmp_path))


def test_ctrl_c_waits_until_every_file_is_in_place(tmp_path, monkeypatch):
    export.write_all(tmp_path, {"a": "old", "b": "old"}, overwrite=True)
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *a: (replace(*a), signal.raise_signal(signal.SIGINT)))
    with pytest.raises(KeyboardInterrupt):
        export.write_all(tmp_path, {"a": "new", "b": "new"}, overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new", "new"]


def test_a_gain_given_as_a_field_is_saved_in_the_plants_own_units(tmp_path):
    (tmp_path / "p.yaml").write_text("A: 1.1\nB: 1e-6\nQ: 1e12\nR: 1\nnoise_std: 1e-6")
    command = ["compare", str(tmp_path / "p.yaml"), "--runs", "2", "--policies", "CE"]
    assert main([*command, "--initial-gain", "-300000", "--out", str(tmp_path)]) == 0
    saved = json.loads(lq.load_result(tmp_path / "p.nc").attrs["system"])
    assert saved["initial_gain"] == [[-300000]]
