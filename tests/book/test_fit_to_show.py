"""A notebook that is run on a reader's plant is fit to show, and reads well as source."""

import ast
import json
import re
from pathlib import Path

import nbformat
import pandas as pd
import papermill
import pytest

import lqcore as lq
from lqbook import parameters, saving, study
from lqbook.show import page, so_far
from lqbook.show.whole_figure import WholeFigure

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
BEARING = study.located("lqbook/bearing.yaml")
SMALL = dict(system=BEARING, runs=2, horizon=80)
PAPERS = {
    "log_regret": ["mean-regret"],
    "close_regret": ["regret-and-learning-cost"],
    "beta_ablation": ["regret-by-radius"],
    "regret_table": [],
    "example_system": ["diagram", "learning-cost", "one-run", "poles"],
    "decomposition": ["terms-by-policy", "terms-over-time"],
}
EVERY = sorted(NOTEBOOKS.glob("*.ipynb"))


@pytest.fixture(autouse=True)
def _forget_what_was_shown():
    yield
    so_far.figures.clear()


def code_of(path):
    return [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]


def private_names(code):
    names = []
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            dotted = [getattr(node, "module", None) or "", *(one.name for one in node.names)]
            names += ".".join(dotted).split(".")
        elif isinstance(node, ast.Attribute):
            names.append(node.attr)
    return [name for name in names if name.startswith("_") and not name.endswith("__")]


@pytest.mark.parametrize("path", EVERY, ids=lambda path: path.stem)
def test_a_notebook_uses_no_private_name(path):
    assert private_names("from a._b import _c, d\nd._e.__doc__") == ["_b", "_c", "_e"]
    assert private_names("\n".join(code_of(path))) == []


@pytest.mark.parametrize("path", EVERY, ids=lambda path: path.stem)
def test_papermill_sees_each_parameter_and_normalises_by_default(path):
    declared = parameters.declarations(code_of(path)[:1])
    seen = papermill.inspect_notebook(str(path))
    assert seen.keys() == declared.keys()
    if "fields" in seen:
        assert seen["normalise"]["default"] == "True" and "settings" in seen
    if "out" in seen:
        assert [code for code in code_of(path) if "save(out" in code] == code_of(path)[-1:]


@pytest.mark.parametrize("name", [*PAPERS, "definitions"])
def test_a_sentence_stands_above_each_cell_of_code(name):
    cells = nbformat.read(NOTEBOOKS / f"{name}.ipynb", 4).cells
    above = [cells[k - 1] for k, cell in enumerate(cells) if cell.cell_type == "code"]
    assert all(cell.cell_type == "markdown" for cell in above)


@pytest.mark.parametrize("name", PAPERS)
def test_a_readers_plant_stays_in_its_units_and_nothing_of_the_papers_is_left_over(
    run, name, tmp_path, capsys
):
    out = tmp_path / "out"
    shown = run(name, **SMALL, settings="c=50", out=str(out))
    captions = [text for text in shown if "seed" in text]
    assert captions and all("c = 50" in text for text in captions)
    assert not re.search("paper's(,| mean| printed)|agreement|^> ", "\n".join(shown), re.M)
    assert "median learning cost from" not in capsys.readouterr().out
    assert sorted(path.stem for path in out.glob("*.pdf")) == PAPERS[name]
    assert {path.name for path in out.glob("*.pdf")} <= set(saving.FIGURE_FILES)
    if name == "decomposition":
        for table in ("terms.csv", "summary.csv"):
            assert set(pd.read_csv(out / table)["policy"]) == {"ARBMLE", "OFULQ", "CE"}
    assert "cost_unit" not in pd.read_csv(out / "summary.csv")
    for path in out.glob("*.nc"):
        saved = lq.load_result(path)
        assert json.loads(saved.attrs["settings"])["c"] == 50 and "units" not in saved.attrs


@pytest.mark.filterwarnings("error:.*regularisation")
@pytest.mark.parametrize("name", ["log_regret", "regret_table", "own_plant"])
def test_a_plant_in_other_units_draws_no_caution(run, name):
    shown = run(name, **SMALL)
    assert sum("far from the paper's units" in text for text in shown) == 0


def test_a_setting_is_in_the_plants_own_units(run):
    gain = lq.load_system(BEARING).optimal.K
    shown = run("close_regret", **SMALL, settings=f"initial_gain={gain.tolist()}")
    assert any("initial_gain" in text for text in shown)
    with pytest.raises(ValueError, match="initial_gain does not stabilise"):
        run("close_regret", **SMALL, settings="initial_gain=[[-1, -1, -1]]")


def test_figure_1_keeps_a_logarithmic_axis_on_a_readers_plant(run):
    run("log_regret", **SMALL, normalise=True, policies="ARBMLE,CE", reading="first")
    assert so_far.figures["mean-regret"][-1].get_yscale() == "log"


def test_the_figures_table_has_the_papers_number_and_one_label_for_each_row(run):
    (table,) = [text for text in run("log_regret", runs=2) if "| case |" in text]
    assert "| Chained integrator, first reading, ARBMLE | 2,322 |" in table


def test_fields_and_settings_may_be_mappings_but_out_not_a_number(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.json").write_text('{"matA": 0.9, "B": 1}')
    fields = {"Q": 2, "R": 1, "variables": {"A": "matA"}}
    run("definitions", system="p.json", fields=fields, settings={"delta": "1e-3"}, out="7")
    assert pd.read_csv("7/settings.csv")["delta"].item() == 0.001
    cost = lq.System(0.9, 1, 2, 1).optimal_cost
    assert pd.read_csv("7/systems.csv")["J*"].item() == pytest.approx(cost, abs=1e-4)
    for number in (0.01, 2027_01_02):
        with pytest.raises(ValueError, match="pass it with -r"):
            run("definitions", out=number)


def test_the_decomposition_splits_each_run_once(run, monkeypatch):
    calls, decompose = [], lq.decompose
    monkeypatch.setattr(lq, "decompose", lambda one: calls.append(one) or decompose(one))
    run("decomposition", runs=2, horizon=80, beside="CE")
    assert len(calls) == len(set(map(id, calls))) == 4


def test_a_saved_figure_has_its_key_and_every_panel(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "display", lambda *_, **__: None)
    panels = [page.panel(name) for name in ("first", "second", "third")]
    for ax in panels:
        ax.plot([0, 1], label="curve")
        ax.legend()
    page.pair_up(panels, 1)
    page.figure(panels, "A caption.", "lines.", "lines")
    saving.save(str(tmp_path), {})
    width, height = re.search(
        rb"MediaBox \[ 0 0 (\S+) (\S+)", (tmp_path / "lines.pdf").read_bytes()
    ).groups()
    assert float(width) == pytest.approx(2 * 4.3 * 72) and float(height) > 2 * 3.2 * 72
    WholeFigure(panels).savefig(tmp_path / "lines.svg")
    drawn = (tmp_path / "lines.svg").read_text("utf-8")
    assert all(f"<!-- {word} -->" in drawn for word in ("first", "second", "third", "curve"))


def test_the_loser_of_two_runs_on_one_folder_is_told_what_a_notebook_can_do(tmp_path):
    saving.save(str(tmp_path), {}, rows=[{"a": 1}])
    with pytest.raises((ValueError, OSError), match="another folder") as caught:
        saving.save(str(tmp_path), {}, rows=[{"a": 2}])
    assert "overwrite" not in str(caught.value)
    assert pd.read_csv(tmp_path / "rows.csv")["a"].item() == 1


def test_a_figure_of_the_same_name_is_refused_at_once_and_another_pdf_is_not(tmp_path):
    (tmp_path / "thesis.pdf").touch()
    saving.check(str(tmp_path))
    (tmp_path / "mean-regret.pdf").touch()
    with pytest.raises(ValueError, match="mean-regret.pdf exists"):
        saving.check(str(tmp_path))


def test_a_readers_plant_has_one_reading_and_a_frame_that_thompson_sampling_leaves(run):
    shown = run("log_regret", system="cart_pole", runs=4)
    (ax,) = so_far.figures["mean-regret"]
    assert "reading" not in ax.get_title() + "".join(text for text in shown if "| case |" in text)
    ours, top = ax.lines[0].get_ydata().max(), ax.get_ylim()[1]
    assert max(line.get_ydata().max() for line in ax.lines if len(line.get_ydata())) > top
    assert ours < top < 1e7 * ours


def test_a_colour_bar_is_saved_as_a_drawing(tmp_path):
    ax = page.panel()
    bar = ax.figure.colorbar(ax.pcolormesh([[0, 1]]))
    assert bar.solids.get_rasterized()
    WholeFigure([ax]).savefig(tmp_path / "bar.pdf")
    assert b"/Subtype /Image" not in (tmp_path / "bar.pdf").read_bytes()
    assert bar.solids.get_rasterized()
