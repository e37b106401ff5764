"""What the key of a checkpoint tells apart, and what it must not read."""

import importlib
import sys

import numpy as np
import pytest

import lqcore as lq
from lqcore.study import packing

PRELUDE = """
import functools, re, struct, types, weakref
import numpy as np

def times(k, x):
    return k * x

class Scaled:
    def __init__(self, function, k):
        functools.update_wrapper(self, function)
        self.k = k

def scaled(function, k):
    @functools.wraps(function)
    def wrapper(x):
        return k * function(x)
    return wrapper
"""


def key(value):
    return packing.key(value, packing.users_modules())


def in_a_notebook(code):
    notebook = {"__name__": "__main__"}
    exec(PRELUDE + code, notebook)
    return notebook


@pytest.mark.parametrize(
    "code",
    [
        "value = types.MappingProxyType({'k': K})",
        "value = {'k': K}.values()",
        "value = re.compile('a' * K)",
        "value = re.compile('a', re.I if K == 1 else re.M).match",
        "value = functools.update_wrapper(functools.partial(times, K), times)",
        "value = functools.update_wrapper(functools.partial(times, k=K), times)",
        "value = functools.cache(functools.partial(times, K))",
        "value = Scaled(times, K)",
        "value = scaled(np.linalg.norm, K)",
        "value = np.sin if K == 1 else np.cos",
        "value = memoryview(bytes(K))",
        "value = struct.Struct('d' * K)",
        "held = Scaled(times, K)\nvalue = weakref.ref(held)",
    ],
)
def test_values_that_differ_have_different_keys(code):
    notebooks = [in_a_notebook(f"K = {k}\n{code}") for k in (1, 1, 2)]
    first, same, other = (key(notebook["value"]) for notebook in notebooks)
    assert first == same != other


def test_using_a_cache_does_not_change_its_key():
    cached = in_a_notebook("value = functools.cache(times)")["value"]
    before = key(cached)
    cached(2, 3)
    assert key(cached) == before


@pytest.mark.parametrize(
    ("on_path", "file", "is_read"),
    [
        (".local/lib/python3/site-packages", "env/inner.py", False),
        (".", "env/lib/python3/site-packages/library.py", False),
        (".", "env/inner.py", True),
    ],
)
def test_only_the_users_own_files_are_read(tmp_path, monkeypatch, on_path, file, is_read):
    path = tmp_path / on_path / file
    path.parent.mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path / on_path)
    (tmp_path / on_path / "env/__init__.py").touch()
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.delitem(sys.modules, "env", raising=False)
    function, found = in_a_notebook("def f(): import env.inner")["f"], set()
    for k in (1, 2):
        path.write_text(f"K = {k}")
        importlib.invalidate_caches()
        sys.modules.pop("env", None)
        importlib.import_module("env.inner" if "inner" in file else "env")
        found.add(key(function))
        sys.modules.pop("env.inner", None)
    assert len(found) == (2 if is_read else 1)


def test_a_closure_variable_that_was_never_assigned_reaches_the_workers():
    def make(verbose):
        if verbose:
            log = print

        class Mine(lq.CE):
            def choose(self, view):
                if verbose:
                    log(view.t)
                return view.estimate

        return Mine(label="CE")

    system = lq.EXAMPLES["uav"]
    spread = lq.compare(system, [make(False)], 4, jobs=2)
    np.testing.assert_array_equal(spread["regret"], lq.compare(system, ["CE"], 4)["regret"])
