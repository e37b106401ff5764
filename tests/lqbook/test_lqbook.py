"""The rules and helpers behind the book's pages."""

import html
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin
from scipy.linalg import solve_discrete_are

import lqcore as lq
from lqbook.digests import drawn_data
from lqbook.pages import agreement, claims, diagnostics, margins, verdicts
from lqbook.parameters import check, convert
from lqbook.show import explorer, live_plane, page, pictures, scalar_plane
from lqbook.study import Study, load_plants
from lqbook.systems import descriptions, families
from lqcore.study import intervals


@pytest.mark.parametrize(
    ("value", "kind", "expected"),
    [
        ("1e-4", float, 1e-4),
        ("1e3", int, 1000),
        (2, float, 2.0),
        ("true", bool, True),
        ("[1e-4, 2]", list[float], [1e-4, 2.0]),
        ("1e-4,2", list[float], [1e-4, 2.0]),
        (["1e-4", 2], list[float], [1e-4, 2.0]),
        ("['uav', \"a b\"]", list[str], ["uav", "a b"]),
        ("uav", list[str], ["uav"]),
        (5, list[int], [5]),
    ],
)
def test_parameters_arrive_in_any_form(value, kind, expected):
    assert repr(convert("x", value, kind)) == repr(expected)


@pytest.mark.parametrize(
    ("value", "kind"),
    [("many", int), (2.5, int), (True, int), ("nan", float), ([1], float), ("[1,", list[int])],
)
def test_an_ill_typed_parameter_is_named(value, kind):
    with pytest.raises(ValueError, match="parameter runs"):
        convert("runs", value, kind)


def test_a_study_needs_steps_after_the_warm_up():
    with pytest.raises(ValueError, match="horizon must be longer than warmup"):
        Study({"__annotations__": {"horizon": int}, "horizon": 50})


@given(st.text("ab_*`$<>[]()|\\&#!{}:~ 1.", min_size=1).map(str.strip).filter(bool))
def test_any_name_stays_text_in_a_table(name):
    parser = MarkdownIt("commonmark").enable("table").use(dollarmath_plugin)
    rendered = parser.render(page.markdown_table([{"system": name, "next": 1}]))
    assert re.findall("<td>(.*)</td>", rendered) == [html.escape(name), "1"]


def test_a_name_cannot_end_the_explorers_script():
    name = "</script><!--"
    last = explorer.fragment({"name": name}).rpartition("const data = ")[2]
    assert name not in last and json.loads(last.partition(";\n")[0]) == {"name": name}


def test_numbers_for_people():
    shown = [page.number(v) for v in (3233.4, -0.01254, 1.2e6, 2e-7, np.inf)]
    assert shown == ["3,233", "−0.0125", "1.2×10⁶", "2×10⁻⁷", "∞"]
    shown = [page.percent(v) for v in (0, 1e-5, 0.5, 0.99999, 1)]
    assert shown == ["0%", "<0.1%", "50%", ">99.9%", "100%"]


def test_the_verdict_on_a_printed_number_follows_the_normal_law():
    values = np.random.default_rng(0).normal(100, 50**0.5, 20000)  # a mean of 50 has deviation 1
    found = [verdicts.against_paper(values, theirs) for theirs in (96, 101.96, 104)]
    assert [cell["verdict"] for cell in found] == ["paper lower", "agrees", "paper higher"]
    assert found[1]["chance"] == pytest.approx(0.05, abs=0.02)
    assert verdicts.against_paper(np.array([1.0] * 99 + [1e6]), 100)["verdict"] == "too noisy"


@pytest.mark.parametrize(
    ("intervals", "verdict"),
    [
        ([(2, 3), (1, 9)], "holds"),
        ([(2, 3)] * 5 + [(0, 0.5)], "mostly holds"),
        ([(2, 3), (0, 0.5)], "holds in half"),
        ([(2, 3)] + [(0, 0.5)] * 5, "seldom holds"),
        ([(0, 2), (0, 0.5)], "does not hold"),
        ([(0, 2), (np.nan, np.nan)], "cannot be told"),
    ],
)
def test_the_verdict_on_a_claim(intervals, verdict):
    cases = {str(i): dict(mean=a, low=a, high=b) for i, (a, b) in enumerate(intervals)}
    assert claims.Claim("", "", cases, least=1).row()["verdict"] == verdict


def test_a_ratio_is_paired():
    values = np.random.default_rng(0).lognormal(size=30)
    assert intervals.ratio(3 * values, values) == pytest.approx(dict(mean=3, low=3, high=3))


def test_a_fixed_wrong_gain_has_exponent_one():
    study = Study({})
    study.policy = lambda _: lq.Oracle(theta=[[0.2], [1.0]], label="ARBMLE")
    found = claims.growth(study, lq.System(0.5, 1, 1, 1), [5000, 50000], 10)
    assert found["learning"]["exponent"]["mean"] == pytest.approx(1, abs=0.02)


def test_rbmle_with_the_recovered_multiplier_makes_ofulqs_choice():
    system, as_typed = lq.System(1.1, 1.5, 1, 1), lq.Settings(normalise=False)
    optimist = lq.simulate(system, "OFULQ", 0, as_typed)
    alpha0 = 1 / diagnostics.multipliers(optimist)[0] / 500**0.5
    biased = lq.simulate(system, lq.RBMLE(alpha0=alpha0), 0, as_typed)
    np.testing.assert_allclose(biased.episodes[0].theta, optimist.episodes[0].theta, rtol=1e-2)


def test_bursts_cover_all_of_an_unstable_run_and_none_of_a_stable_one():
    system = lq.System(1.01, 1, 1, 1)
    idle = lq.simulate(system, lq.Oracle(theta=[[0.0], [1.0]]))
    assert diagnostics.bursts(idle) == (pytest.approx(idle.learning[-1]), 450)
    assert diagnostics.bursts(lq.simulate(system, "Oracle")) == (0, 0)


@given(st.floats(-2, 2), st.floats(0.1, 3), st.floats(0.1, 3), st.floats(0.1, 3))
def test_the_scalar_closed_form_matches_scipy(a, b, q, r):
    cost, gain = scalar_plane.optimal(a, b, q, r)
    assert cost == pytest.approx(solve_discrete_are([[a]], [[b]], [[q]], [[r]]).item())
    assert scalar_plane.overspend(lq.System(a, b, q, r), gain) == pytest.approx(0, abs=1e-9)


def test_the_held_out_family_covers_its_range():
    family = families.held_out_family(24)
    assert {system.n for system in family} == set(range(1, 9))
    assert all(system.m <= system.n for system in family)
    assert {abs(np.linalg.eigvals(system.A)).max() < 1 for system in family} == {True, False}


def test_a_rotated_plant_is_the_same_plant_without_zeros():
    system = lq.EXAMPLES["uav"]
    turned = families.rotated(system)
    assert turned.optimal_cost == pytest.approx(system.optimal_cost) and turned.theta.all()


def test_parameters_are_found_without_annotations_in_the_namespace():
    """As on Python 3.14."""
    cells = ["", "runs: int = 1\nsizes: list[float] = [1]", "# Parameters\nsizes = '2,3'", ""]
    assert Study({"In": cells, "runs": 1, "sizes": "2,3"}).values == {"runs": 1, "sizes": [2, 3]}


def test_parameters_are_found_with_no_history_either_as_under_nbval_on_python_3_14():
    values = {"system": ["uav"], "runs": 3, "alpha0": 0.1}
    assert check(values | {"In": [""], "LARGE": 20, "_i": "", "np": np}) == values


def test_what_nbval_sees_of_a_plot_follows_its_data():
    def seen(factor):
        ax, y = page.panel(), factor * np.array([1.0, 3.0])
        ax.plot([0, 1], y)
        ax.plot([0, 1], y, label="TS")
        ax.bar([0, 1], y)
        ax.fill_between([0, 1], y, 2 * y, color="red")
        ax.scatter([0, 1], y, color="red")
        ax.imshow([y])
        return drawn_data(ax)

    assert len(seen(1)) == 6 and all(a != b for a, b in zip(seen(1), seen(10), strict=True))


def test_a_notebooks_fields_reach_its_system():
    cells = ["system: str = ''\nfields: str = ''"]
    (plant,) = Study({"In": cells, "system": "missile", "fields": "Q: [1, 2, 3], R: 1e-2"}).systems
    assert plant.Q.diagonal().tolist() == [1, 2, 3] and plant.R == 0.01
    with pytest.raises(ValueError, match="parameter fields must be like"):
        Study({"In": cells, "system": "missile", "fields": "Q=1"})


def test_the_plane_holds_each_policys_own_run():
    plant, settings = lq.System(1.1, 1.2, 1, 2), lq.Settings(horizon=300, warmup=4)
    data = live_plane.precompute(lq.simulate(plant, "CE", 3, settings, run=5))
    for alpha0, policy in ((0, lq.CE()), (1, lq.ARBMLE(alpha0=1))):
        shown = data["episodes"][data["alphas"].index(alpha0)]
        run = lq.simulate(plant, policy, 3, settings, run=5)
        assert [one["gain"] for one in shown] == pytest.approx(run.gains.ravel(), abs=1e-3)
    for a, b in data["confirming"][0][::10]:
        k = lq.solve_dare(a, b, 1, 2).K.item()
        assert a + b * k == pytest.approx(1.1 + 1.2 * k, abs=0.02)


def test_the_pictures_of_chaotic_policies_hold_their_runs():
    """nbval cannot compare these, as their digits differ between processors."""
    uav = lq.EXAMPLES["uav"]
    result, run = lq.compare(uav, ["TS"], 4), lq.simulate(uav, "TS")
    mean = np.log10(result["regret"].values[0, :, -1].mean())
    for ax in (
        pictures.after_warmup(result, "regret", 50, {"TS": 1e20}, log=True),
        pictures.both_radii(
            "", "TS", {"β₁": result["regret"].values[0, :, 49:]}, np.arange(50, 501), {"TS": 1e20}
        ),
    ):
        assert ax.lines[0].get_xydata()[[0, -1]][:, 0].tolist() == [50, 500]
        assert [line.get_ydata()[-1] for line in ax.lines[:2]] == pytest.approx([mean, 20])
    np.testing.assert_array_equal(
        pictures.radii("", {"TS": [run]}).lines[0].get_ydata(), run.closed_loop_radii
    )
    sizes = pictures.state_sizes({"TS": run}).lines[0].get_ydata()
    np.testing.assert_allclose(sizes, np.linalg.norm(run.states[1:], axis=1))
    dots = pictures.dots("", "", {"TS": [2, 50]}).lines
    assert [*dots[0].get_xdata(), *dots[1].get_xdata()] == pytest.approx([2, 50, 10])
    cells = {(uav, "TS"): {"theirs": 7.0, "centre": 3.0}}
    assert margins.against_printed({"a": cells}).lines[0].get_xydata().tolist() == [[7, 3]]
    grid = pictures.verdict_grid("", {"a": {"x": "agrees", "y": "paper lower"}})
    assert [text.get_text() for text in grid.texts] == ["✓", "▼"]


def test_a_gap_is_judged_on_paired_differences():
    rng = np.random.default_rng(0)
    shared, extra = rng.normal(5000, 2000, 4000), rng.normal(20, 2 * 50**0.5, 4000)
    inside = [
        agreement.gap(shared + extra, shared, theirs)["inside"] for theirs in (10, 18, 25, 30)
    ]
    assert inside == [False, True, True, False]


def test_the_example_file_is_found_outside_a_clone(tmp_path, monkeypatch):
    original = (Path(__file__).parents[2] / "book/cart.yaml").read_text()
    monkeypatch.chdir(tmp_path)
    assert original.strip() in descriptions.as_yaml(
        "book/cart.yaml", *load_plants("book/cart.yaml")
    )


def test_a_readings_score():
    rows = [(10, 1e2, 0.5), (1e3, 1e3, 0.5), (1e6, 1e4, 0.001)]
    cells = {
        (k, "TS"): dict(centre=c, theirs=t, chance=p, low=c / 10, high=c * 10)
        for k, (c, t, p) in enumerate(rows)
    }
    expected = dict(inside=2, distance=1, tenfold=2, width=2)
    assert margins.score(cells, "TS") == pytest.approx(expected)
