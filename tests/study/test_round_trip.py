"""What is saved loads again as it was, or is refused before anything is written."""

import tempfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import lqcore as lq
from lqcore.study import storage

PLANT = lq.EXAMPLES["chained_integrator"]
OURS = lq.compare(PLANT, [lq.CE(period=2, label="often"), "IP"], 4, times=[100, 500])
OURS["regret"][0, 1] = 1e200  # too large for single precision, as 225 episodes are for one byte


def from_a_small_file():
    """A result that remembers the narrow types of its file, as those in results/ do."""
    result = lq.compare(PLANT, ["CE"], 3, times=[500])
    narrow = {"regret": {"dtype": "float32"}, "episodes": {"dtype": "int8"}}
    with tempfile.TemporaryDirectory() as folder:
        result.reset_coords(drop=True).to_netcdf(f"{folder}/x.nc", engine="scipy", encoding=narrow)
        return lq.load_result(f"{folder}/x.nc")


STORED = from_a_small_file()


@given(
    st.permutations([STORED, OURS]),
    st.lists(st.sampled_from(["policy", "run", "time"]), unique=True),
    st.sampled_from([0, -1, [-1], [1, 0], slice(1, None)]),
)
def test_a_join_or_a_selection_of_one_comes_back_whole(parts, dims, choice):
    result = xr.concat(parts, "policy", join="outer").isel(dict.fromkeys(dims, choice))
    with tempfile.TemporaryDirectory() as folder:
        lq.save_result(result, path := Path(folder, "x.nc"))
        xr.testing.assert_equal(lq.load_result(path), result)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda r: r.isel(run=[]), "it has no run"),
        (lambda r: r.assign_attrs(note=None), "note"),
        (lambda r: r.assign_attrs(note={"a": 1}), "note"),
        (lambda r: r.assign_attrs(note=2**40), "netCDF cannot hold"),
        (lambda r: r.assign_attrs(format_version="one"), "netCDF cannot hold"),
        (lambda r: r.assign_attrs(variables="x"), "netCDF cannot hold"),
        (lambda r: r.rename(regret="Δ"), "netCDF cannot hold"),
        (lambda r: r.assign(x=r["regret"].assign_attrs(scale_factor=2.0)), "cannot hold 'x'"),
    ],
)
def test_what_would_not_load_replaces_nothing(change, cause, tmp_path):
    lq.save_result(OURS, path := tmp_path / "x.nc")
    with pytest.raises(ValueError, match=cause):
        lq.save_result(change(OURS), path, overwrite=True)
    assert lq.load_result(path).identical(OURS) and list(tmp_path.iterdir()) == [path]


def test_a_variable_over_the_formats_limit_is_refused(tmp_path):
    huge = np.broadcast_to(0.0, storage._MOST_BYTES // 8 + 1)
    with pytest.raises(ValueError, match="2 GiB"):
        lq.save_result(OURS.assign(x=("k", huge)), tmp_path / "x.nc")


def test_any_suffix_and_a_no_break_space_come_back(tmp_path):
    plant = lq.System(1, 1, 1, 1, name="10\N{NO-BREAK SPACE}kg")
    lq.save_result(result := lq.compare(plant, "CE", 2), tmp_path / "x.nc.gz")
    assert lq.load_result(tmp_path / "x.nc.gz").identical(result)
    with pytest.raises(ValueError, match="one line"):
        lq.System(1, 1, 1, 1, name="10\N{LINE SEPARATOR}kg")


@pytest.mark.parametrize(
    "damage",
    [
        lambda batch: {k: v for k, v in batch.items() if k != "learning"},
        lambda batch: batch | {"other": batch["regret"]},
        lambda batch: batch | {"regret": batch["regret"][:, :1]},
        lambda batch: batch | {"regret": batch["regret"].astype(int)},
    ],
)
def test_a_batch_that_is_not_whole_is_computed_again(damage, tmp_path):
    whole = lq.compare(PLANT, "CE", 3, checkpoint=tmp_path)
    (path,) = tmp_path.glob("*/*.npz")
    with np.load(path) as saved:
        batch = damage({name: np.zeros_like(values) for name, values in saved.items()})
    np.savez(path, **batch)
    assert lq.compare(PLANT, "CE", 3, checkpoint=tmp_path).identical(whole)


def test_summarize_marks_a_doubtful_interval_unless_told_not_to():
    plain = lq.summarize(OURS, doubtful=False)
    assert list(plain) == ["mean", "low", "high", "median", "diverged", "runs"]
    result = lq.compare(PLANT, ["CE", "IP"], 50, times=[500])
    result["regret"][:, :, 0] = [np.arange(50), 1.5 ** np.arange(50)]
    assert lq.summarize(result)["doubtful"].tolist() == [False, True]
