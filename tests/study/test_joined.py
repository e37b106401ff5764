"""What ordinary xarray operations make of results is read rightly, or refused with its cause."""

import json
import pickle
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lqcore as lq

PLANT = lq.EXAMPLES["chained_integrator"]
COLD = lq.Settings(warmup=0, horizon=100)


def part(policies=("CE", "IP"), runs=6, seed=0, **options):
    return lq.compare(options.pop("system", PLANT), policies, runs, seed, **options)


def plot(result, **options):
    return lq.plot(result, ax=Figure().add_subplot(), **options)


def saved(result, folder):
    lq.save_result(result, folder / "joined.nc", overwrite=True)
    return lq.load_result(folder / "joined.nc")


def test_seeds_joined_along_run_are_summarised_as_one_study(tmp_path):
    parts = [part(seed=seed) for seed in range(3)]
    found = lq.summarize(saved(xr.concat(parts, "run"), tmp_path))
    means = np.mean([lq.summarize(one)["mean"] for one in parts], axis=0)
    assert found["mean"].tolist() == pytest.approx(means) and set(found["runs"]) == {18}


@pytest.mark.parametrize(
    "join",
    [
        lambda: xr.concat([part(), part(seed=1)], "run"),
        lambda: xr.concat([part(), part(seed=1)], "run").assign_coords(run=range(12)),
        lambda: xr.concat([part(settings=COLD), part(seed=1, settings=COLD)], "run"),
        lambda: xr.concat([part(), part(["ARBMLE"], seed=1)], "policy"),
    ],
)
def test_a_joined_result_is_not_run_again(join, tmp_path):
    with pytest.raises(ValueError, match="rerun each of its parts"):
        lq.rerun(saved(join(), tmp_path))


@pytest.mark.filterwarnings("error")
def test_parts_of_one_study_that_are_put_together_again_do_rerun():
    whole = part(times=[100, 500])
    for joined in (
        xr.concat([whole.isel(run=[4, 5]), whole.isel(run=[0])], "run"),
        whole.isel(time=[1, 0]),
        xr.concat([part(seed=1, times=[100, 500]), whole], "run").isel(run=slice(6, None), time=-1),
        xr.concat([whole, part(["ARBMLE"], times=[100, 500])], "policy"),
        whole[["learning"]].isel(policy=0),
    ):
        xr.testing.assert_equal(lq.rerun(joined), joined)


def test_policies_with_different_numbers_of_runs_keep_their_own(tmp_path):
    few, many = part(["CE"], 4), part(["IP"], 8)
    joined = saved(xr.concat([few, many], "policy", join="outer"), tmp_path)
    assert lq.summarize(joined).loc[["CE"]].equals(lq.summarize(few))
    assert lq.summarize(joined).loc[["IP"]].equals(lq.summarize(many))
    assert lq.paired_difference(joined, "CE", "IP").equals(
        lq.paired_difference(part(runs=4), "CE", "IP")
    )
    np.testing.assert_array_equal(
        plot(joined).lines[0].get_xydata(), plot(few).lines[0].get_xydata()
    )


def test_policies_recorded_at_different_times_are_drawn_at_their_own():
    parts = part(["CE"], times=[100, 300]), part(["IP"], times=[200, 500])
    joined = xr.concat(parts, "policy", join="outer")
    assert [line.get_xdata().tolist() for line in plot(joined).lines] == [[100, 300], [200, 500]]
    with pytest.raises(ValueError, match="'CE' were not recorded at the result's last time"):
        lq.summarize(joined)


def test_order_and_added_variables_change_nothing():
    result = part()
    for other in (
        result.transpose("time", "run", "policy"),
        result.sortby("time", ascending=False),
        result.expand_dims(seed=[0]),
        result.assign(gain=(("row", "column"), np.eye(2))),
    ):
        assert lq.summarize(other).equals(lq.summarize(result))
    assert lq.summarize(result.assign_coords(policy=[0.1, 0.2])).index.tolist() == ["0.1", "0.2"]


@pytest.mark.parametrize(
    "use", [lq.summarize, plot, lq.rerun, lambda r: lq.paired_difference(r, "CE", "IP")]
)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: xr.concat([r, r], "seed"), "extra dimension 'seed'"),
        (lambda r: xr.concat([r, r], "policy"), "same policy twice"),
        (lambda r: r.mean("run"), "has no run"),
        (lambda r: r.isel(run=[]), "empty"),
        (lambda r: r["regret"], "not a DataArray"),
    ],
)
def test_what_cannot_be_read_is_named(use, change, message):
    with pytest.raises(ValueError, match=message):
        use(change(part(runs=2)))


def test_a_join_that_drops_conflicting_attributes_loses_nothing(tmp_path):
    joined = xr.concat([part(), part(seed=1)], "run", combine_attrs="drop_conflicts")
    assert saved(joined, tmp_path).equals(joined)


def named_ce(level):
    class Mine(lq.CE):
        scale = level

    return Mine(label="CE")


@pytest.mark.parametrize(
    "use", [lq.summarize, plot, lq.rerun, lambda r: lq.paired_difference(r, "CE", "IP")]
)
@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: part(runs=4), "some runs of 'CE' twice"),
        (lambda: part(system=lq.EXAMPLES["uav"]), "different plants"),
        (lambda: part(seed=1, settings=lq.Settings(delta=0.1)), r"different settings \(delta\)"),
        (lambda: part([lq.CE(growth=3), "IP"], seed=1), "different policies"),
        (lambda: part([named_ce(1), "IP"], seed=1), "different policies"),
    ],
)
def test_what_is_not_one_study_is_never_pooled(use, other, message, tmp_path):
    joined = xr.concat([part(), other()], "run")
    renumbered = joined.assign_coords(run=range(joined.sizes["run"]))
    for result in (joined, renumbered[["regret"]] / 2, saved(joined, tmp_path)):
        with pytest.raises(ValueError, match=message):
            use(pickle.loads(pickle.dumps(result)))


def test_a_users_policy_is_pooled_only_with_the_same_code():
    def joined(level):
        return xr.concat([part([named_ce(1)]), part([named_ce(level)], seed=1)], "run")

    assert lq.summarize(joined(1))["runs"].item() == 12
    with pytest.raises(ValueError, match="different versions"):
        lq.summarize(joined(2))


@pytest.mark.parametrize(
    "other",
    [
        lambda: part(["IP"], seed=1),
        lambda: part(["IP"], settings=lq.Settings(noise="uniform")),
        lambda: part(["IP"]).isel(run=slice(None, None, -1)).assign_coords(run=range(6)),
    ],
)
def test_runs_that_met_different_noise_are_not_paired(other):
    joined = xr.concat([part(["CE"]), other()], "policy")
    assert lq.summarize(joined)["runs"].tolist() == [6, 6]
    with pytest.raises(ValueError, match="are not pairs"):
        lq.paired_difference(joined, "CE", "IP")


def test_a_result_of_0_8_joins_a_new_one_and_a_join_that_it_saved_is_summarised(tmp_path):
    old = lq.load_result(Path(__file__).parents[1] / "release/0.8.0/bearing.nc")
    joined = xr.concat([old, lq.rerun(old, seed=5)], "run")
    assert set(lq.summarize(joined)["runs"]) == {2 * old.sizes["run"]}
    as_saved_then = saved(joined.reset_coords(drop=True), tmp_path)
    assert lq.summarize(as_saved_then).equals(lq.summarize(joined))
    with pytest.raises(ValueError, match="several seeds"):
        lq.rerun(as_saved_then)


def test_xarray_and_pandas_can_still_write_a_result(tmp_path):
    part().to_netcdf(tmp_path / "plain.nc", engine="scipy")
    assert "chained_integrator, seed 0" in part().to_dataframe().to_csv()
    lq.save_result(part(), tmp_path / "ours.nc")
    assert lq.summarize(xr.load_dataset(tmp_path / "ours.nc")).equals(lq.summarize(part()))


def test_a_saved_result_holds_no_text_of_a_users_policy(tmp_path):
    @dataclass(frozen=True)
    class Mine(lq.CE):
        size: float = 2.0
        key: str = "hunter2"
        files: tuple = (Path("/home/hunter2"),)

        def __post_init__(self):
            vars(self)["session"] = {"token": self.key}

    result = saved(part([Mine()]), tmp_path)
    assert b"hunter2" not in (tmp_path / "joined.nc").read_bytes()
    parameters = json.loads(result.attrs["policies"])["Mine"]["parameters"]
    assert parameters["size"] == 2 and "session" not in parameters
    assert lq.rerun(result, [Mine()]).equals(result)
    with pytest.raises(ValueError, match="other parameters"):
        lq.rerun(result, [Mine(key="other")])


def test_a_stacked_result_is_summarised_but_neither_saved_nor_run_again(tmp_path):
    parts = [part(seed=seed).rename(run="k") for seed in (0, 1)]
    stacked = xr.concat(parts, "job").stack(run=("job", "k"))
    assert set(lq.summarize(stacked)["runs"]) == {12}
    with pytest.raises(ValueError, match="reset_index"):
        saved(stacked, tmp_path)
    with pytest.raises(ValueError, match="rerun each of its parts"):
        lq.rerun(stacked)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dim", ["plant", "run"])
def test_a_later_part_of_a_join_knows_its_own_plant(dim, tmp_path):
    first, second = (part(system=lq.EXAMPLES[name]) for name in ("laplacian", "uav"))
    joined = saved(xr.concat([first, second], dim), tmp_path)
    later = joined.isel(plant=1) if dim == "plant" else joined.isel(run=slice(6, None))
    ax = plot(later / later.time, measure="learning", floor=True)
    assert ax.get_title() == "uav"
    np.testing.assert_array_equal(ax.lines[-1].get_ydata(), lq.learning_floor(lq.EXAMPLES["uav"]))
    assert saved(later, tmp_path).identical(second) and lq.rerun(later).identical(second)


def test_several_seeds_share_a_floor():
    seeds = xr.concat([part(), part(seed=1)], "run")
    stacked = xr.concat([part(seed=k).rename(run="k") for k in (0, 1)], "j").stack(run=("j", "k"))
    for result in (seeds, seeds.assign_coords(run=range(5, 17)), stacked):
        assert plot(result, measure="learning", floor=True).lines[-1].get_label() == "floor"


def test_a_curve_that_was_taken_out_of_the_legend_stays_out():
    ax = plot(part([lq.CE(label="_mine"), "IP"]))
    ax.lines[1].set_label("_nolegend_")
    lq.plot(part(["ARBMLE"]), ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["_mine", "ARBMLE"]


@pytest.mark.parametrize("times", [range(1, 25 * 10**6), iter(range(1, 25 * 10**6))])
def test_too_many_times_are_refused_before_they_are_listed(times):
    with pytest.raises(ValueError, match="recorded times is over the limit"):
        lq.compare(
            lq.System(0.5, 1, 1, 1), ["CE"], 1000, 0, lq.Settings(horizon=25 * 10**6), times=times
        )


def test_a_lost_attribute_is_named():
    joined = xr.concat([part(), part(seed=1)], "run", combine_attrs="drop_conflicts")
    with pytest.raises(ValueError, match="lost its attribute 'seed'"):
        lq.summarize(joined.reset_coords(drop=True))
