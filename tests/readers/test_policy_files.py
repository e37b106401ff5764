"""Policies from files each get their own neighbours, here and on workers."""

import subprocess
import sys

import pytest

import lqcore as lq
from lqcore.readers.policy_text import read

POLICY = """
import lqcore as lq
{top}
class Mine(lq.CE):
    def excitation(self, t, settings):
        {inside}
        return {level}
class Other(Mine): pass
"""
PLANT = lq.EXAMPLES["uav"]
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _forget_the_files(tmp_path):
    yield
    for name, module in list(sys.modules.items()):
        if str(tmp_path) in str(getattr(module, "__dict__", {}).get("__file__")):
            del sys.modules[name]


def write(folder, value, neighbour="helpers", file="policy.py", late=False):
    folder.mkdir()
    (folder / f"{neighbour}.py").write_text(f"LEVEL = {value}")
    line = f"import {neighbour}"
    places = {"top": "", "inside": line} if late else {"top": line, "inside": ""}
    (folder / file).write_text(POLICY.format(level=f"{neighbour}.LEVEL", **places))
    return folder / file


@pytest.mark.parametrize(
    ("neighbour", "file"), [("helpers", "policy.py"), ("yaml", "my-policy.py"), ("own", "json.py")]
)
def test_two_files_of_one_name_each_run_with_their_own_neighbour(tmp_path, neighbour, file):
    installed = sys.modules["yaml"], sys.modules["json"]
    one, two = (write(tmp_path / f"v{k}", k / 10, neighbour, file) for k in (1, 2))
    entries = f"{one}:Mine", f"{two}:Mine(label='b')", f"{two}:Other"
    result = lq.compare(PLANT, map(read, entries), 4, jobs=2)
    same = [lq.IP(scale=k / 10, exponent=0, label=str(i)) for i, k in enumerate((1, 2, 2))]
    assert (result["regret"].values == lq.compare(PLANT, same, 4)["regret"].values).all()
    assert installed == (sys.modules["yaml"], sys.modules["json"])


def test_an_import_inside_a_method_works_and_is_refused_if_it_would_get_anothers(tmp_path):
    one, two = (write(tmp_path / f"v{k}", k, late=True) for k in (1, 2))
    assert lq.compare(PLANT, [read(f"{one}:Mine")], 4, jobs=2).sizes["run"] == 4
    with pytest.raises(ValueError, match="a function imports helpers.*v1"):
        read(f"{two}:Mine")


def test_a_file_does_not_borrow_a_neighbour_that_it_lacks(tmp_path):
    one, two = (write(tmp_path / f"v{k}", k) for k in (1, 2))
    (two.parent / "helpers.py").unlink()
    read(f"{one}:Mine")
    with pytest.raises(ValueError, match="No module named 'helpers'"):
        read(f"{two}:Mine")


def test_two_files_of_one_name_leave_numbas_cache_fit_for_use(tmp_path):
    top = "import numba\n@numba.njit(cache=True)\ndef f(): return {}\nf()"
    for k in (1, 2):
        (tmp_path / f"v{k}").mkdir()
        source = POLICY.format(top=top.format(k), inside="", level="f()")
        (tmp_path / f"v{k}/policy.py").write_text(source)
    code = (
        "from lqcore.readers.policy_text import read\n"
        "print([read(f'v{k}/policy.py:Mine').excitation(0, 0) for k in (1, 2)])\n"
        "import subprocess, sys; subprocess.run([sys.executable, 'v2/policy.py'], check=True)"
    )
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    assert (done.stdout.strip(), done.stderr) == ("[1, 2]", "")


def test_what_the_caller_imported_from_a_policys_folder_stays_for_the_next(tmp_path, monkeypatch):
    """As lqcore itself does, when the first policy lies in a clone."""
    one, two = write(tmp_path / "v1", 1, "library"), write(tmp_path / "v2", 2, "library")
    (two.parent / "library.py").unlink()
    monkeypatch.syspath_prepend(one.parent)
    __import__("library").LEVEL = 7
    monkeypatch.setattr("lqcore.readers.policy_files._BROUGHT_IN", set())
    assert [read(f"{file}:Mine").excitation(0, None) for file in (one, two)] == [7, 7]
