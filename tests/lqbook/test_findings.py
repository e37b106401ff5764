"""The rules behind the book's findings on the bias, on the printed numbers and on intervals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from si_plants import in_other_units

import lqcore as lq
from lqbook.pages import agreement, benchmark, margins, rival_protocols
from lqbook.show import diagrams, page, pictures
from lqbook.study import Study, named
from lqbook.systems import families
from lqbook.wary_ce import WaryCE
from lqcore.cli import report
from lqcore.study import intervals
from lqcore.study.floor import open_loop_radius, outlook
from lqcore.study.plots import style


def test_the_new_plants_are_hard_and_lie_in_their_bands():
    plants = families.hard_family(8)
    assert {outlook(plant).regime for plant in plants} == {"hard"}
    for plant, (low, high) in zip(plants, families.RADII, strict=True):
        assert low <= open_loop_radius(plant) <= high
    assert np.array_equal(families.hard_family(2)[1].A, plants[1].A)


def test_a_plant_is_won_or_lost_only_by_its_whole_interval():
    rng = np.random.default_rng(0)
    base, noise = rng.lognormal(size=(2, 50))
    tops = [0.9 * base, 1.1 * base, noise * 0.99 * base.mean() / noise.mean(), base]
    found = benchmark.typical([intervals.ratio_draws(top, base) for top in tops])
    assert [found[key] for key in ("won", "lost", "undecided")] == [1, 1, 2]


def test_marked_intervals_are_those_of_heavy_tails_and_the_rest_cover_as_stated():
    rng = np.random.default_rng(0)
    marked, covered = margins.coverage(rng.normal(10, 1, 10_000), 400)
    assert marked.mean() < 0.03 and covered.mean() == pytest.approx(0.95, abs=0.03)
    marked, covered = margins.coverage(rng.lognormal(0, 3, 10_000), 400)
    assert marked.mean() > 0.8 and covered.mean() < 0.7


@given(st.floats(1e-6, 1e6), st.sampled_from([1, -1]))
def test_one_run_that_carries_a_mean_is_marked_in_any_unit_and_sign(unit, sign):
    even = sign * unit * np.linspace(1, 2, 50)
    assert not page.mark(intervals.estimate(even))
    assert page.mark(intervals.estimate(np.append(even, 1000 * even[0]))) == "‡"


def test_the_command_and_the_plot_mark_what_a_few_runs_carry():
    result = lq.compare(lq.EXAMPLES["laplacian"], ["CE", "TS"], 50)
    result["regret"][1, 0] *= 1e9
    lines = report.table(result, {}).splitlines()
    assert ["‡" in line for line in lines[2:]] == [False, True, True]
    # Each policy has a filled band, and TS a hatched one too.
    assert [bool(band.get_hatch()) for band in lq.plot(result).collections] == [False, False, True]


def test_only_a_sharp_test_counts_as_agreement():
    row, rng = (
        agreement.Row(Study({}), lq.EXAMPLES["chained_integrator"], 2),
        np.random.default_rng(0),
    )
    warmup = rng.normal(1000, 100, 400)
    row.first = {"ARBMLE": warmup, "IP": warmup + rng.normal(20, 5, 400)}
    row.first |= {"RCE": warmup + rng.lognormal(0, 5, 400), "TS": rng.lognormal(9, 5, 400)}
    row._fresh = {p: rng.choice(own, (8, 50)).mean(axis=1) for p, own in row.first.items()}
    row.printed = {"ARBMLE": 1000, "IP": 1020}
    assert [row.verdict(p) for p in row.printed] == [agreement.AGREES] * 2
    row.printed = {"ARBMLE": 3000, "IP": 3020, "RCE": 8000, "TS": 1e8}
    assert row.gap("RCE")["inside"]  # but only because its range is so wide
    # The test would reject our own means of RCE and TS, so it says nothing of the printed ones.
    expected = [agreement.DIFFERS, agreement.GAP_AGREES, agreement.UNTESTED, agreement.UNTESTED]
    assert [row.verdict(p) for p in row.printed] == expected


def test_a_pair_is_out_of_order_if_our_means_reverse_it():
    printed = {"RBMLE": 1, "ARBMLE": 1, "IP": 2, "TS": 3}
    assert agreement.out_of_order(printed, {"ARBMLE": 5, "IP": 4, "TS": 6}) == ["ARBMLE and IP"]


@pytest.mark.parametrize("factor", [1, 1e-6])
def test_the_rival_refuses_just_the_models_that_cost_more_than_the_past(factor):
    plant, settings = in_other_units(*named(["ship"]), lq.Settings(), factor)
    refused = []
    for run in (lq.simulate(plant, WaryCE(), 0, settings, run=k) for k in range(10)):
        for episode in run.episodes:
            t, n = episode.start, plant.n
            z, y = np.hstack([run.states[:t], run.inputs[:t]]), run.states[1 : t + 1]
            sizes = np.linalg.norm(z, axis=0)
            theta, squares = np.linalg.lstsq(z / sizes, y)[:2]
            theta /= sizes[:, None]
            P = lq.solve_dare(theta[:n].T, theta[n:].T, plant.Q, plant.R).P
            refused.append(P.diagonal() @ squares / (t - len(theta)) > run.costs[:t].mean())
            assert np.array_equal(episode.gain, plant.initial_gain) == refused[-1]
    assert 0 < np.mean(refused) < 1


def test_trimmed_means_leave_out_the_worst_runs():
    assert rival_protocols.trimmed_means(np.arange(100.0)[::-1]) == [49.5, 47, 44.5]


def test_the_diagram_has_a_link_for_each_entry_off_the_diagonal():
    plant = lq.EXAMPLES["chained_integrator"]
    assert diagrams.links(plant) == [(1, 0, 0.1), (2, 0, 1), (3, 1, 1)]
    assert len(diagrams.diagram(plant).patches) == 3 and "left out" not in diagrams.caption(plant)
    assert "left out" in diagrams.caption(lq.EXAMPLES["boeing747"])
    assert {source for source, _, _ in diagrams.links(*named(["cart_pole"]))} >= {1, 2, 3, 4}


def test_a_row_of_dots_has_its_policys_colour():
    ax = pictures.dots("", "", {"CE": [1], "warm-up": [2]}, policy="SteadyRB")
    colours = [line.get_color() for line in ax.lines if line.get_marker() == "o"]
    assert colours == [style("CE")["color"], style("SteadyRB")["color"]]
