"""What a plot does with a runaway, and with one part of a joined result."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import lqcore as lq
from lqcore.study.plots import STYLES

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


def test_a_floor_far_below_the_curves_sets_no_scale():
    ax = drawn(with_costs([1e12, 2e12, 3e12]), floor=True)
    assert ax.get_yscale() == "linear" and ax.get_ylim()[1] > 3e12


def test_log_true_and_false_keep_every_curve_in_the_frame():
    result = with_costs([1, 2, 1e149])
    linear, log = drawn(result, log=False), drawn(result, log=True)
    assert linear.get_yscale() == "linear" and linear.get_ylim()[1] > 1e149
    assert log.lines[-1].get_ydata()[-1] == pytest.approx(149) and log.get_ylim()[1] > 149


@pytest.mark.filterwarnings("error")
def test_a_slice_of_two_seeds_gets_its_floor_and_a_part_of_a_join_its_title():
    other = lq.compare(lq.EXAMPLES["uav"], RESULT["policy"].values, 5, 1, times=[100, 300, 500])
    sliced = xr.concat([RESULT, other], "run").isel(run=slice(5, None))
    assert drawn(sliced, floor=True).get_title() == "uav"
    other = lq.compare(lq.EXAMPLES["boeing747"], RESULT["policy"].values, 5, times=[100, 300, 500])
    later = xr.concat([RESULT, other], "plant").assign_coords(plant=[0, 1]).sel(plant=1)
    assert drawn(later, floor=True).get_title() == "boeing747"


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_cheap_plant_in_a_second_panel_does_not_cut_the_first_off():
    first, second = Figure().subplots(1, 2, sharey=True)
    lq.plot(with_costs([1e4, 2e4, 3e7]), "learning", ax=first)
    lq.plot(with_costs([1, 2, 1e20]), "learning", ax=second)
    assert 3e7 < first.get_ylim()[1] < 1e9


def test_a_guide_line_keeps_a_runaway_outside_and_the_users_limits_stay():
    ax = drawn(with_costs([1, 2, 1e20]))
    ax.plot([100, 500], [1, 3])
    assert 3 < ax.get_ylim()[1] < 4
    ax.set_ylim(0, 7)
    assert lq.plot(with_costs([1, 200, 1e20]), "learning", ax=ax).get_ylim() == (0, 7)


def test_the_legend_keeps_what_the_user_and_an_earlier_call_put_there():
    ax = Figure().add_subplot()
    ax.plot([0, 1], label="mine")
    lq.plot(RESULT.assign_coords(policy=["_a", "b", "c", "d"]), policies=["_a", "b"], ax=ax)
    ax.axhline(1, label="guide")
    assert legend(lq.plot(RESULT, policies="CE", ax=ax)) == ["mine", "_a", "b", "guide", "CE"]


def test_a_baseline_under_another_label_sets_no_scale():
    plant = lq.EXAMPLES["uav"]
    settings = lq.Settings(initial_gain=(1 + 1e-6) * plant.optimal.K)
    ax = drawn(lq.compare(plant, [lq.Fixed(label="given"), "CE"], 3, 0, settings))
    assert legend(ax) == ["given", "CE"] and ax.get_yscale() == "linear"


def test_in_one_figure_a_label_keeps_one_colour_of_its_own():
    names, colours = [f"mine {k}" for k in range(12)], {}
    for ax, first in zip(Figure().subplots(1, 4), (0, 3, 6, 8), strict=True):
        lq.plot(RESULT.assign_coords(policy=names[first : first + 4][::-1]), ax=ax)
        for line in ax.lines:
            assert colours.setdefault(line.get_label(), line.get_color()) == line.get_color()
    ours = [colour for colour, _ in STYLES.values()]
    assert "GuardedCE" in STYLES
    assert len({*colours.values(), *ours}) == len(names) + len(ours)


@pytest.mark.parametrize(
    "ends",
    [(1, 2, 15), (2e4, 3e4, 9e9), (2e4, 3e4, 1e8), (1, 2, 9e5), (-30, 2, 9e5), (-9e5, 2, 9e5)],
)
def test_the_ticks_of_a_logarithmic_axis_do_not_collide(ends):
    ax = lq.plot(with_costs(ends), "learning", ax=Figure(figsize=(3, 2.2)).add_subplot())
    ax.figure.draw_without_rendering()
    low, high = ax.get_ylim()
    shown = [one for one in ax.get_yticklabels() if low <= one.get_position()[1] <= high]
    boxes = [one.get_window_extent() for one in shown if one.get_text()]
    assert len(boxes) >= 3 and all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_round_off_sets_no_scale_even_with_no_warm_up_to_judge_by():
    assert legend(drawn(with_costs([1e-25, 2, 3])[["learning"]])) == ["Oracle", "CE", "IP", "RCE"]


def test_a_cleared_axes_forgets_its_old_curves():
    ax = drawn(with_costs([1e6, 2e6, 3e6]))
    ax.clear()
    assert 3 < lq.plot(with_costs([1, 2, 3]), "learning", ax=ax).get_ylim()[1] < 4


def test_a_second_plot_leaves_the_users_legend_alone_and_shows_a_restyled_curve():
    ax = drawn(RESULT, policies="CE")
    ax.lines[0].set_color("red")
    ax.get_legend().set_title("policy")
    ours = lq.plot(RESULT, policies="IP", ax=ax).get_legend()
    assert ours.legend_handles[0].get_color() == "red" and ours.get_title().get_text() == "policy"
    theirs = ax.legend(title="mine", loc="lower right", ncols=2)
    assert lq.plot(RESULT, policies="RCE", ax=ax).get_legend() is theirs


def test_a_hatch_is_drawn_on_no_fill_so_that_vector_formats_show_it():
    result = RESULT.copy(deep=True)
    result["learning"][1, 0] *= 1e3
    (hatched,) = (band for band in drawn(result, policies="CE").collections if band.get_hatch())
    assert len(hatched.get_facecolor()) == 0 and hatched.get_edgecolor()[0, 3] > 0.3
