"""Drive the built site in Chromium, served from this machine."""

import io
import re
import shutil
import threading
import zipfile
from contextlib import suppress
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import numpy as np
import pandas as pd
import pytest
import yaml
from jupyter_cache import get_cache
from matplotlib.image import imread
from playwright.sync_api import Error as PlaywrightError

import lqcore as lq
from book.tools.command import BuildError
from book.tools.execute.jobs import read_chapters, read_jobs
from book.tools.execute.notebooks import papermill
from book.tools.render import chapters

pytestmark = pytest.mark.site
ROOT = Path(__file__).parents[2]
SITE = ROOT / "_build" / "html"
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text())
PAGES = [TOC["root"], *(chapter["file"] for part in TOC["parts"] for chapter in part["chapters"])]
RESULT_PAGES = [
    job
    for job in read_jobs(ROOT)
    if job.listed and not job.tutorial and job.page not in ("explorer", "errata", "tables-2-3")
]

NARROW, WIDE = {"width": 390, "height": 800}, {"width": 1300, "height": 800}
# Whatever is cut off at its side, and whether a cue stands above it.
CUT_OFF = """() => [...document.querySelectorAll("article.bd-article *")]
    .filter(e => e.checkVisibility() && !e.closest("svg, mjx-math, mjx-assistive-mml, .plot"))
    .filter(e => getComputedStyle(e).overflowX != "visible" && e.clientWidth > 20)
    .filter(e => e.scrollWidth > e.clientWidth + 2)
    .map(e => [e.innerText.slice(0, 60), !!e.previousElementSibling?.matches(".scroll-cue")])"""
SETTLE = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def come_to_rest(tab):
    """Wait for the sidebars to stop sliding: until then the column's width is a passing one."""
    tab.evaluate(f"document.fonts.ready.then(() => {SETTLE})")
    tab.wait_for_function("document.getAnimations().every(one => one.playState != 'running')")
    tab.evaluate(SETTLE)


class Quiet(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address():
    assert SITE.exists(), "run `make book` first"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def phone(address):
    from playwright.sync_api import sync_playwright

    found = [shutil.which(name) for name in ("chromium", "chromium-browser", "google-chrome")]
    assert any(found), "install Chromium"
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=next(filter(None, found)), args=offline)
        yield browser.new_page(viewport=NARROW, base_url=address, has_touch=True)


@pytest.fixture
def tab(phone, address):
    """Any script error, missing file or outside request fails the test."""
    faults, local = [], (address, "data:", "blob:")
    listeners = {
        "request": lambda sent: sent.url.startswith(local) or faults.append(sent.url),
        "response": lambda reply: reply.status < 400 or faults.append(reply.url),
        "pageerror": lambda error: faults.append(str(error)),
    }
    for event, listener in listeners.items():
        phone.on(event, listener)
    phone.set_viewport_size(NARROW)
    yield phone
    for event, listener in listeners.items():
        phone.remove_listener(event, listener)
    assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_typeset_illustrated_and_hides_nothing(tab, name):
    tab.goto(f"{name}.html")
    if formulas := tab.locator("article .math").count():
        tab.evaluate("MathJax.startup.promise")
        assert tab.locator("article .math:has(mjx-container)").count() == formulas
        assert tab.locator("mjx-merror, [data-mjx-error]").count() == 0
    images = "[...document.querySelectorAll('article img')]"
    assert tab.evaluate(f"{images}.filter(i => !i.naturalWidth || i.alt.length < 20).length") == 0
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390
    text = tab.locator("article.bd-article").inner_text()
    text = re.sub(r"\\begin\{(table|tabular)}", "", text)  # which a recipe prints on purpose
    assert not any(leak in text for leak in ("$$", "{glue", "\\begin", "|---", "{value}`", "::"))
    assert "ndarray[" not in text
    tab.evaluate("document.querySelectorAll('article details').forEach(d => d.open = true)")
    come_to_rest(tab)
    cut_off = tab.evaluate(CUT_OFF)
    assert [start for start, cue in cut_off if not cue] == []
    assert tab.locator(".scroll-cue:visible").count() == len(cut_off)  # none on what fits
    tab.set_viewport_size(WIDE)
    come_to_rest(tab)
    with suppress(PlaywrightError):  # Plotly follows a moment later
        tab.wait_for_function(f"({CUT_OFF})().length == 0", timeout=10_000)
    assert tab.evaluate(CUT_OFF) == []


def test_the_check_for_hidden_content_notices_a_table_with_no_cue(tab):
    tab.goto("executed/tables-1-4.html")
    come_to_rest(tab)
    assert all(cue for _, cue in tab.evaluate(CUT_OFF))
    remove = "document.querySelectorAll('.scroll-cue').forEach(cue => cue.remove())"
    bare = tab.evaluate(f"{remove}, ({CUT_OFF})()")  # in one go: the page would put them back
    assert not all(cue for _, cue in bare)


def test_cues_follow_the_column_when_the_window_keeps_its_size(tab):
    tab.set_viewport_size(WIDE)
    tab.goto("executed/tables-1-4.html")
    for width, scrolls in [("300px", True), ("", False)]:
        come_to_rest(tab)
        tab.locator("article.bd-article").evaluate("(e, width) => e.style.width = width", width)
        come_to_rest(tab)
        assert all(cue for _, cue in tab.evaluate(CUT_OFF))
        assert (tab.locator(".scroll-cue:visible").count() > 0) == scrolls


def test_the_explorer_fills_its_column_as_the_sidebar_comes_and_goes(tab):
    def width_at_rest():
        come_to_rest(tab)
        column = tab.locator("#lq-explorer .plot").bounding_box()["width"]
        drawn = "document.querySelector('#lq-explorer .main-svg').getBoundingClientRect().width"
        tab.wait_for_function(f"Math.abs({drawn} - {column}) < 2", timeout=10_000)
        return column

    tab.goto("executed/explorer.html")
    narrow = width_at_rest()
    tab.set_viewport_size(WIDE)
    wide = width_at_rest()
    tab.locator("button.primary-toggle:visible").first.click()
    assert narrow < wide < width_at_rest()
    tab.set_viewport_size(NARROW)
    assert width_at_rest() == narrow


def test_the_first_screen_has_the_problem_the_three_findings_and_a_picture(tab):
    tab.set_viewport_size(WIDE)
    tab.goto("book/index.html")
    come_to_rest(tab)
    findings = tab.locator("article ol > li")
    assert "adaptive LQR" in tab.locator("article p").first.inner_text() and findings.count() == 3
    box = findings.last.bounding_box()
    assert (
        tab.locator(".lq-runs").bounding_box()["y"] < box["y"] < WIDE["height"] - box["height"] / 2
    )


def test_on_a_phone_the_slider_removes_the_runaways_and_then_raises_the_median_run(tab):
    def shown(policy):
        said = tab.locator(f".lq-runs .says.{policy}").text_content().replace(",", "")
        typical, runaways = re.fullmatch(r".*median (\S+) .*runaways (\d+)", said).groups()
        return float(typical.replace("×10⁶", "e6")), int(runaways)

    tab.goto("book/index.html")
    slider, (typical, runaways) = tab.locator(".lq-runs input"), shown("CE")
    assert shown("ARBMLE")[0] < typical and shown("ARBMLE")[1] < runaways / 5
    slider.press("Home")
    assert shown("ARBMLE") == shown("CE")
    slider.tap(position={"x": 0.95 * slider.bounding_box()["width"], "y": 16})
    assert shown("ARBMLE")[0] > 2 * typical
    tab.set_viewport_size({"width": 360, "height": 800})
    slider.press("Home")
    frame = tab.locator(".lq-runs svg").bounding_box()
    for _ in range(int(slider.get_attribute("max")) + 1):
        box = tab.locator(".lq-runs .says.ARBMLE").bounding_box()
        assert box["x"] + box["width"] < frame["x"] + frame["width"]
        slider.press("ArrowRight")
    assert not tab.locator(".still").is_visible()


def test_without_scripts_a_still_picture_stands_in_for_the_slider(phone, address):
    with phone.context.browser.new_page(java_script_enabled=False) as plain:
        plain.goto(f"{address}book/index.html")
        assert plain.locator(".still img").is_visible() and plain.locator(".lq-runs").is_hidden()


@pytest.mark.parametrize("job", RESULT_PAGES, ids=lambda job: job.page)
def test_a_page_of_results_has_its_finding_then_a_figure_and_then_its_code_folded(job):
    text = (SITE / f"executed/{job.page}.html").read_text("utf-8").partition("<article")[2]
    places = [text.index(mark) for mark in ("<blockquote", "<figure", "The code<", "<pre")]
    assert places == sorted(places) and re.search("# .*(seed|random number)", text)
    assert "<p>" not in text[text.index("</blockquote>") : places[1]]


def test_a_plot_opens_at_full_size(tab):
    tab.set_viewport_size(WIDE)
    tab.goto("executed/figure-1.html")
    plot = tab.locator("figure img.plot").first
    assert tab.locator("figure img.key").bounding_box()["y"] < plot.bounding_box()["y"]
    plot.click()
    large = tab.locator("dialog.enlarged img.plot")
    assert large.bounding_box()["width"] > 1.5 * plot.bounding_box()["width"]
    tab.keyboard.press("Escape")
    large.wait_for(state="hidden", timeout=5000)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_the_plane_shows_the_escape_and_moves_by_key_and_by_touch(tab, theme):
    def shown(policy):
        cells = tab.locator(f".lq-plane [data-policy={policy}] span").all_inner_texts()
        return np.array([float(cell.replace("−", "-")) for cell in cells[1:3]])  # b and the gain

    tab.goto("book/method/certainty-equivalence.html")
    assert "ARBMLE" not in tab.locator("article.bd-article").inner_text()
    tab.goto("book/method/reward-bias.html")
    tab.evaluate(f"document.documentElement.dataset.theme = '{theme}'")
    time, alpha = (tab.locator(f".lq-plane [name={key}]") for key in ("time", "alpha"))
    assert tab.locator(".lq-plane [name=a]").inner_text() == "1"
    alpha.press("Home")
    assert (shown("ARBMLE") == shown("CE")).all()
    for key in ("End", "ArrowLeft", "ArrowLeft"):
        alpha.press(key)
    assert tab.locator(".lq-plane [name=a]").inner_text() == "1"  # the chapter's strength
    assert (abs(shown("ARBMLE") - shown("truth")) < abs(shown("CE") - shown("truth")) / 2).all()

    ball = tab.locator(".lq-plane .ball.ARBMLE").get_attribute("d")
    time.tap(position={"x": 0.3 * time.bounding_box()["width"], "y": 16})
    assert tab.locator(".lq-plane .ball.ARBMLE").get_attribute("d") != ball
    time.press("Home")
    assert tab.locator(".lq-plane .outside.ARBMLE").is_visible()
    assert "too gentle" in tab.locator(".lq-plane [data-policy=ARBMLE]").inner_text()
    ink = tab.locator(".lq-plane .map text").first.evaluate("e => getComputedStyle(e).fill")
    assert (int(ink[4:].split(",")[0]) > 128) == (theme == "dark")


class Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.targets, self.ids = set(), {""}
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.ids.add(found.get("id"))
        self.targets |= {found[key] for key in ("href", "src") if found.get(key)}


def test_no_link_is_broken():
    pages = {path: Links(path) for path in SITE.rglob("*.html") if "_static" not in path.parts}
    broken = []
    for path in (SITE / f"{name}.html" for name in PAGES):
        for link in map(urlsplit, pages[path].targets):
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            anchored = target not in pages or unquote(link.fragment) in pages[target].ids
            if not link.scheme and not (target.is_file() and anchored):
                broken.append((path.name, link.geturl()))
    assert broken == []


def test_an_executed_page_offers_its_command_and_notebook(tab):
    tab.goto("executed/uav.html")
    assert "example_system.ipynb out.ipynb -p system uav" in tab.locator(".rerun").inner_text()
    link = tab.locator(".rerun a.download").evaluate("a => a.href")
    code = [cell for cell in tab.request.get(link).json()["cells"] if cell["cell_type"] == "code"]
    assert code[0]["source"][0].startswith("system: str = 'uav'")


def test_the_readmes_findings_are_the_books(tab):
    def words(text):
        return re.findall(r"\w+(?:[.,]\d+)*", text)

    readme = (ROOT / "README.md").read_text("utf-8")
    bullets = re.findall(r"^\d\. (.*(?:\n   .*)*)", readme, re.M)
    tab.goto("book/index.html")
    landing = " ".join(words(tab.locator("article.bd-article").inner_text()))
    assert len(bullets) == 3
    assert [bullet for bullet in bullets if " ".join(words(bullet)) not in landing] == []


def test_the_readmes_picture_is_the_books():
    assert "book/readme.png" in (ROOT / "README.md").read_text("utf-8")
    kept, built = (
        imread(ROOT / name) for name in ("book/readme.png", "executed/parts/bias.runaways.1.png")
    )
    assert kept.shape == built.shape, "run `make picture`"
    assert np.sum(np.abs(kept - built).max(axis=2) > 0.5) < 20, (
        "run `make picture`"
    )  # under one dot


def test_a_page_offers_stored_runs_that_open(tab, tmp_path):
    tab.goto("executed/margins.html")
    link = tab.locator(".rerun a.download").last.evaluate("a => a.href")
    with zipfile.ZipFile(io.BytesIO(tab.request.get(link).body())) as archive:
        result = lq.load_result(archive.extract(archive.namelist()[0], tmp_path))
    assert lq.summarize(result)["runs"].min() >= 200 and "numba" in result.attrs["machine"]


@pytest.mark.parametrize("name", [name for name in PAGES if "/method/" in name])
def test_a_chapter_downloads_as_a_notebook_with_its_code_and_no_directives(tab, name):
    link = next(t for t in Links(SITE / f"{name}.html").targets if "/chapter-" in t)
    cells = nbformat.read((SITE / name).parent / link, 4).cells
    source = (ROOT / f"{name}.md").read_text("utf-8")
    code = [cell.source for cell in cells if cell.cell_type == "code"]
    code.remove(chapters.CHECK)
    assert len(code) == source.count("{code-cell}") and all(cell in source for cell in code)
    prose = "".join(cell.source for cell in cells if cell.cell_type == "markdown")
    assert not re.findall(r"\{[a-z:]+\}`|```\{|:::|slider", prose)
    site = re.findall(r'class="eqno">\((.*?)\)', (SITE / f"{name}.html").read_text("utf-8"))
    assert re.findall(r"\\tag\{(.*?)\}", prose) == site
    assert cells[max(i for i, c in enumerate(cells) if c.source == code[-1]) - 1].source.endswith(
        "**Solution.**"
    )


def test_sphinx_found_every_chapters_outputs_and_ran_none_itself():
    assert get_cache(ROOT / chapters.CACHE).list_project_records() == []
    assert len(get_cache(ROOT / chapters.CACHE).list_cache_records()) == len(read_chapters(ROOT))


def test_a_chapters_notebook_takes_parameters_and_refuses_a_wrong_one():
    (path,) = SITE.glob("_downloads/*/chapter-certainty-equivalence.ipynb")
    cells = papermill(nbformat.read(path, 4), ROOT, {"k": -0.8}).cells
    with pytest.raises(BuildError, match="unknown parameter 'kk'"):
        papermill(nbformat.read(path, 4), ROOT, {"kk": -0.8})
    assert "a + bk: 0.140" in str([cell.get("outputs") for cell in cells])


def test_every_download_opens_with_its_installation_and_has_no_link_into_the_checkout():
    paths = list(SITE.glob("_downloads/*/*.ipynb"))
    assert len(paths) > 30
    for path in paths:
        cells = nbformat.read(path, 4).cells
        assert "pip install" in cells[0].source
        prose = [cell.source for cell in cells if cell.cell_type == "markdown"]
        shown = [out.get("data", {}) for cell in cells for out in cell.get("outputs", [])]
        text = "\n".join(prose + [data.get("text/markdown", "") for data in shown])
        assert not re.findall(r'\]\((?!https:)[^)\s]*\.\w+[^)]*\)|src="/|\{[a-z:]+\}`', text), (
            path.name
        )


@pytest.mark.parametrize("width", [959, 960, 991, 992])
def test_the_contents_button_toggles_the_one_sidebar(tab, width):
    tab.set_viewport_size({"width": width, "height": 800})
    tab.goto("book/manual/limits.html")
    come_to_rest(tab)
    tab.locator("button.primary-toggle:visible").first.click()
    come_to_rest(tab)
    drawer = tab.locator("#pst-primary-sidebar-modal")
    assert drawer.evaluate("dialog => dialog.open") == (width < 960)
    assert not tab.locator("#pst-primary-sidebar").is_visible() or width < 960


def test_a_printed_page_has_its_folded_evidence(tab):
    tab.goto("executed/tables-1-4.html")
    folded = tab.locator("article details:not([open])")
    count = folded.count()
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert count and not folded.count()
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert folded.count() == count


def test_a_printed_chapter_shows_its_solution(tab):
    tab.goto("book/method/problem.html")
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    tab.emulate_media(media="print")
    try:
        text = tab.locator("article.bd-article").inner_text()
        assert (
            tab.evaluate("document.querySelector('details.hide').getAnimations({subtree: true})")
            == []
        )
    finally:
        tab.emulate_media(media="screen")
    assert "costs.argmin()" in text and "simulated" in text and "Hide the solution" not in text


@pytest.mark.parametrize(
    ("words", "page"),
    [
        *((word, "start") for word in ("install", "glossary", "LQR", "OFULQ", "stabilizable")),
        ("Thompson sampling", "method/baselines"),
        ("Bellman equation", "method/riccati"),
    ],
)
def test_a_newcomers_search_leads_to_the_right_page(tab, words, page):
    tab.goto(f"search.html?q={words}")
    tab.get_by_text("Search finished").wait_for()
    first = tab.locator("#search-results li > a").evaluate_all("all => all.map(a => a.href)")[:3]
    assert any(f"book/{page}.html" in link for link in first), first


@pytest.mark.parametrize("name", [name for name in PAGES if name.startswith("executed/")])
def test_a_page_links_each_of_our_own_words_to_the_glossary(name):
    text = (SITE / f"{name}.html").read_text("utf-8").partition("<article")[2]
    prose = re.sub(
        r"(?s)<(pre|table|script|a|h\d)\b.*?</\1>|<[^>]*>", "", text.partition("</article")[0]
    )
    for word in ("learning cost", "floor", "guard", "first reading", "SteadyRB", "OFULQ"):
        if re.search(rf"(?<![\w-]){word}(?![\w=-])", prose):
            assert f"start.html#term-{word.replace(' ', '-')}" in text, word


def test_search_finds_a_term(tab):
    tab.goto("search.html?q=pessimists")
    tab.locator("#search-results a[href*='certainty-equivalence']").first.wait_for()


def test_the_explorer_responds(tab):
    def curves():
        return tab.evaluate(
            "Object.fromEntries(document.querySelector('#lq-explorer .plot').data"
            ".filter(trace => trace.name).map(trace => [trace.name, trace.y.at(-1)]))"
        )

    tab.goto("executed/explorer.html")
    first = curves()
    assert first["CE"] > 1.2 * first["ARBMLE"]  # so that neither hides the other
    tab.locator("[name=alpha]").press("End")
    slid = curves()
    assert slid["ARBMLE"] != first["ARBMLE"] and slid["CE"] == first["CE"]
    tab.select_option("[name=system]", label="UAV")
    other = curves()
    tab.select_option("[name=measure]", "regret")
    assert first["CE"] != other["CE"] != curves()["CE"]
    tab.get_by_label("OFULQ").check()
    assert curves().keys() - first.keys() == {"OFULQ"}
    tab.locator("#lq-explorer .nsewdrag").hover(force=True)
    tab.locator("#lq-explorer .hoverlayer").get_by_text("OFULQ").first.wait_for()
    tab.select_option("[name=measure]", "learning")
    tab.get_by_label("TS", exact=True).check()
    top = tab.evaluate("document.querySelector('#lq-explorer .plot').layout.yaxis.range[1]")
    assert top < 50 * curves()["CE"] and "TS reaches" in tab.locator(".beyond").inner_text()


MOVING = {
    "book/index": ".lq-runs",
    "book/method/certainty-equivalence": ".lq-plane",
    "book/method/reward-bias": ".lq-plane",
    "executed/explorer": "#lq-explorer",
}
# What the controls hold, and what the figure says.
STATE = """root => [[...root.querySelectorAll("input, select")].map(e => [e.value, e.checked]),
    root.textContent, root.querySelector(".plot")?.data.map(trace => trace.y.at(-1))]"""


@pytest.mark.parametrize("name", MOVING)
@pytest.mark.parametrize("from_disk", [True, False])
def test_after_back_or_reload_a_control_agrees_with_its_picture(phone, address, name, from_disk):
    base = f"{SITE.as_uri()}/" if from_disk else address
    phone.goto(f"{base}{name}.html")
    figure = phone.locator(MOVING[name])
    for away in (lambda: (phone.goto(f"{base}book/start.html"), phone.go_back()), phone.reload):
        for slider in figure.get_by_role("slider").all():
            assert re.match(r'- slider "\S', slider.aria_snapshot())  # it has a name
            slider.press("Home")
        if name == "executed/explorer":
            phone.select_option("[name=system]", label="UAV")
        away()
        come_to_rest(phone)
        shown = figure.evaluate(STATE)
        figure.locator("input").first.dispatch_event("input")  # which draws what the controls hold
        assert figure.evaluate(STATE) == shown


def test_on_a_phone_an_enlarged_plot_fits_and_has_its_key_and_a_button(tab):
    tab.goto("executed/figure-1.html")
    tab.locator("figure img.plot").first.tap()
    assert tab.locator("dialog.enlarged img.plot").bounding_box()["width"] <= NARROW["width"]
    assert tab.locator("dialog.enlarged img.key").is_visible()
    tab.locator("dialog.enlarged").get_by_role("button", name="Close").tap()
    assert tab.locator("dialog.enlarged").is_hidden()


def test_a_table_that_scrolls_keeps_its_row_labels(tab):
    tab.goto("executed/tables-1-4.html")
    come_to_rest(tab)
    box = tab.locator(".scroll-cue + .pst-scrollable-table-container").first
    first, second = (box.locator("td").nth(k) for k in (0, 1))
    before = first.bounding_box()["x"], second.bounding_box()["x"]
    box.evaluate("box => box.scrollLeft = 150")
    assert first.bounding_box()["x"] == pytest.approx(before[0], abs=2)
    assert second.bounding_box()["x"] < before[1] - 60 and "Table 1" in first.inner_text()


def test_the_explorer_names_its_system_keeps_its_frame_and_reaches_ce(tab):
    tab.goto("executed/explorer.html")
    plot, system = tab.locator("#lq-explorer .plot"), tab.locator("[name=system] :checked")
    assert tab.locator("#lq-explorer .title").inner_text() == system.inner_text()
    tab.locator("[name=alpha]").press("Home")
    lines = "plot => plot.data.filter(t => t.name).map(t => [t.name, t.text.at(-1), t.visible])"
    drawn = plot.evaluate(lines)
    hover = {name: text for name, text, _ in drawn}
    assert hover["ARBMLE"] == hover["CE"] and "e+" not in hover["CE"]
    tab.locator("#lq-explorer .legendtoggle").first.click(force=True)
    tab.wait_for_timeout(500)  # Plotly waits to see if it is a double click
    assert plot.evaluate(lines) == drawn
    plot.scroll_into_view_if_needed()
    box, frame = plot.bounding_box(), plot.evaluate("plot => plot.layout.xaxis.range")
    place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
    top, touch = tab.evaluate("scrollY"), tab.context.new_cdp_session(tab)
    for kind, rise in [("touchStart", 0), *(("touchMove", k) for k in range(10, 120, 10))]:
        point = place | {"y": place["y"] - rise}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    tab.wait_for_function(f"scrollY > {top}", timeout=10_000)
    assert plot.evaluate("plot => plot.layout.xaxis.range") == frame


@pytest.mark.parametrize("number", range(1, 6))
def test_each_figure_links_to_the_papers_tables(number):
    text = (SITE / f"executed/figure-{number}.html").read_text("utf-8").partition("<article")[2]
    assert 'href="tables-1-4.html"' in text.partition("</article")[0]
    assert number == 5 or "Stars are the paper" in text


def test_a_plural_and_the_strength_lead_to_the_glossary():
    text = (SITE / "book/index.html").read_text("utf-8")
    assert "#term-runaway" in text and "#term-strength" in text


def test_enter_opens_a_plot_and_leaves_it_open(tab):
    tab.goto("executed/figure-1.html")
    tab.locator("figure img.plot").first.press("Enter")
    come_to_rest(tab)
    assert tab.locator("dialog.enlarged img.plot").is_visible()


def test_the_front_page_links_to_the_paper_and_its_slider_stays_put(tab):
    tab.goto("book/index.html")
    article = tab.locator("article.bd-article")
    pages = [*(f"figure-{k}" for k in range(1, 6)), "tables-1-4", "tables-2-3", "decomposition"]
    for name in [*pages, *(system.replace("_", "-") for system in lq.EXAMPLES)]:
        assert article.locator(f"a[href$='/{name}.html']").count(), name
    assert article.locator("a[href$='#term-runaway']").first.is_visible()
    slider = tab.locator(".lq-runs input")
    for width in (320, 390, 700):
        tab.set_viewport_size({"width": width, "height": 800})
        come_to_rest(tab)
        slider.press("Home")
        places = set()
        for _ in range(int(slider.get_attribute("max")) + 1):
            places.add(slider.evaluate("e => [e.offsetLeft, e.offsetTop, e.offsetWidth].join()"))
            slider.press("ArrowRight")
        assert len(places) == 1


def test_the_explorer_prints_the_number_that_the_table_has(tab):
    tab.goto("executed/explorer.html")
    tab.select_option("[name=system]", label="Large transient")
    tab.select_option("[name=measure]", "regret")
    last = "p => p.data.find(trace => trace.name == 'ARBMLE').text.at(-1)"
    mean = tab.locator("#lq-explorer .plot").evaluate(last).split()[0]
    assert f">{mean}<" in (SITE / "executed/tables-1-4.html").read_text("utf-8")


def test_a_download_of_stored_runs_has_an_index_of_its_files():
    with zipfile.ZipFile(ROOT / "executed/downloads/margins-results.zip") as packed:
        index = pd.read_csv(packed.open("index.csv"))
        assert {*index["file"], "index.csv"} == set(packed.namelist())
    assert "boeing747" in set(index["plant"])


@pytest.mark.parametrize(
    ("words", "place"), [("Figure 5", "figure-5.html"), ("runaways", "start.html#term-runaway")]
)
def test_a_search_puts_the_page_or_the_entry_first(tab, words, place):
    tab.goto(f"search.html?q={words}")
    tab.get_by_text("Search finished").wait_for()
    assert place in tab.locator("#search-results li > a").first.get_attribute("href")


# The cells whose start lies under a first column that stays in view, wherever their table stops.
HALF_HIDDEN = """async () => {
    const found = [];
    for (const box of document.querySelectorAll(".pst-scrollable-table-container")) {
        const [first, ...others] = box.querySelector("tr").cells;
        if (getComputedStyle(first).left != "0px") continue;
        for (const left of [20, 90, 10000]) {
            box.scrollLeft = left;
            await new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)));
            const edge = first.getBoundingClientRect().right;
            const cut = (place) => place.left < edge - 4 && place.right > edge + 4;
            found.push(...others.filter(cell => cut(cell.getBoundingClientRect())));
        }
    }
    return found.map(cell => cell.textContent);
}"""


@pytest.mark.parametrize("name", ["claims", "tables-1-4"])
def test_on_a_phone_no_number_is_half_hidden(tab, name):
    tab.goto(f"executed/{name}.html")
    tab.evaluate("document.querySelectorAll('article details').forEach(fold => fold.open = true)")
    come_to_rest(tab)
    assert tab.evaluate(HALF_HIDDEN) == []


def test_a_tall_table_keeps_its_column_names(tab):
    tab.goto("book/method/when.html")
    box = tab.locator(".pst-scrollable-table-container").first
    assert box.evaluate("box => (box.scrollTop = 200, box.scrollTop)") > 100
    assert box.locator("th").nth(1).bounding_box()["y"] == pytest.approx(
        box.bounding_box()["y"], abs=3
    )


def test_a_plot_of_the_recipes_opens_at_its_top(tab):
    tab.set_viewport_size({"width": 900, "height": 300})
    tab.goto("executed/recipes.html")
    dialog = tab.locator("dialog.enlarged")
    for _ in range(2):
        tab.locator("div.cell_output img").last.click()
        assert dialog.evaluate("box => box.scrollTop") == 0
        assert dialog.evaluate("box => (box.scrollTop = 50, box.scrollTop)") > 0
        tab.keyboard.press("Escape")
