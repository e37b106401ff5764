"""Every path may start with ~."""

import pytest
import xarray as xr

import lqcore as lq
from lqcore.cli import main


@pytest.fixture
def home(tmp_path, monkeypatch):
    home, elsewhere = tmp_path / "home", tmp_path / "elsewhere"
    home.mkdir()
    elsewhere.mkdir()
    (home / "plant.yaml").write_text("{A: 0.5, B: 1, Q: 1, R: 1}")
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(home))
    monkeypatch.chdir(elsewhere)
    yield home
    assert not list(elsewhere.iterdir())


def test_in_the_library(home):
    result = lq.compare(lq.load_system("~/plant.yaml"), ["CE"], 1, checkpoint="~/kept")
    lq.save_result(result, "~/r.nc")
    xr.testing.assert_equal(lq.load_result("~/r.nc"), result)
    assert {path.name for path in home.iterdir()} == {"plant.yaml", "kept", "r.nc"}


def test_on_the_command_line(home):
    (home / "mine.py").write_text("import lqcore\nclass Mine(lqcore.CE): pass")
    options = ["--policies=~/mine.py:Mine", "--out=~/out", "--checkpoint=~/kept", "--runs=3"]
    assert main(["compare", "~/plant.yaml", *options]) == 0
    assert lq.load_result(home / "out" / "plant.nc")["policy"].item() == "Mine"
    assert list(home.glob("kept/*/*.npz"))
