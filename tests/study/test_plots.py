"""What a plot does with a runaway, and with one part of a joined result."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lqcore as lq

RESULT = lq.compare(lq.EXAMPLES["uav"], ["Oracle", "CE", "IP", "RCE"], 5, times=[100, 300, 500])


def drawn(result, measure="learning", **options):
    return lq.plot(result, measure, ax=Figure().add_subplot(), **options)


def with_costs(ends):
    """CE, IP and RCE rise in a straight line to these learning costs."""
    result = RESULT.copy(deep=True)
    result["learning"][1:] = np.reshape(ends, (3, 1, 1)) * np.array([0.2, 0.6, 1])
    return result


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    "ends", [(1, 2, 3), (1, 2, 3000), (1, 2, 1e149), (1, 1e30, 1e290), (1, 900, 1e20)]
)
def test_by_default_the_lowest_curves_can_be_told_apart_in_any_unit(ends, unit):
    ax = drawn(with_costs(unit * np.array(ends, float)))
    ax.figure.draw_without_rendering()
    points = [(500, 0), (500, unit), (500, 2 * unit)]
    heights = (ax.transData - ax.transAxes).transform(points)[:, 1]
    assert np.diff(heights)[0] > 0.1 and np.diff(heights)[1] > 0.04
    assert ("logarithmic" in ax.get_ylabel()) == (ax.get_yscale() != "linear")
    for line, end in zip(ax.lines[1:], ends, strict=True):
        assert line.get_ydata()[-1] == pytest.approx(unit * end)
        assert ("up to" in line.get_label()) == (unit * end > ax.get_ylim()[1])


def test_neither_a_nearly_optimal_fixed_gain_nor_a_first_plot_crowds_out_other_curves():
    result = with_costs([1e-9, 2, 3]).assign_coords(policy=["Oracle", "Fixed", "IP", "RCE"])
    assert drawn(result).get_ylim()[1] > 3
    ax = drawn(with_costs([1, 2, 3000]))
    assert lq.plot(with_costs([1e5] * 3), "learning", ax=ax).get_ylim()[1] > 1e5


def test_renumbered_runs_keep_their_title_and_a_part_of_a_cold_join_has_none():
    assert drawn(RESULT.assign_coords(run=range(1, 6)), floor=True).get_title() == "uav"
    cold = lq.Settings(warmup=0, horizon=9)
    parts = [lq.compare(lq.EXAMPLES[name], ["CE"], 2, 0, cold) for name in ("uav", "laplacian")]
    joined = xr.concat(parts, "plant").assign_coords(plant=["a", "b"])
    assert (drawn(parts[0]).get_title(), drawn(joined.sel(plant="b")).get_title()) == ("uav", "")


def test_a_floor_far_below_the_curves_sets_no_scale():
    ax = drawn(with_costs([1e12, 2e12, 3e12]), floor=True)
    assert ax.get_yscale() == "linear" and ax.get_ylim()[1] > 3e12


def test_log_true_and_false_keep_every_curve_in_the_frame():
    result = with_costs([1, 2, 1e149])
    linear, log = drawn(result, log=False), drawn(result, log=True)
    assert linear.get_yscale() == "linear" and linear.get_ylim()[1] > 1e149
    assert log.lines[-1].get_ydata()[-1] == pytest.approx(149) and log.get_ylim()[1] > 149


@pytest.mark.parametrize("labelled", [False, True])
def test_a_part_of_a_join_never_gets_another_plants_title_or_floor(labelled):
    other = lq.compare(
        lq.EXAMPLES["laplacian"], RESULT["policy"].values.tolist(), 5, times=[100, 300, 500]
    )
    joined = xr.concat([RESULT, other], "plant")
    if labelled:
        joined = joined.assign_coords(plant=[0, 1])
    assert drawn(joined.sel(plant=0), floor=True).get_title() == "uav"
    assert drawn(joined.sel(plant=1)).get_title() == ""
    with pytest.raises(ValueError, match="only its first plant"):
        drawn(joined.sel(plant=1), floor=True)
