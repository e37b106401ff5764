"""Habits that would tie a policy's runs together, or give a run the wrong policy."""

import textwrap
import threading
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
import pytest

import lqcore as lq

PLANT = lq.EXAMPLES["chained_integrator"]
HOLDS = "def __init__(self): super().__init__(); vars(self)['rng'] = {}\n"


def policy_with(body, prelude=""):
    notebook = {"__name__": "__main__"}
    imports = "import random, numpy as np, lqcore as lq\nfrom scipy import stats\n"
    choose = "def choose(self, view): return view.estimate + 0.01 * self.draw(view)\n"
    exec(f"{imports}{prelude}\nclass P(lq.CE):\n{textwrap.indent(choose + body, ' ')}", notebook)
    return notebook["P"]()


@pytest.mark.parametrize(
    ("body", "prelude"),
    [
        (
            HOLDS.format("np.random.default_rng(1)")
            + "def draw(self, _): return self.rng.normal()",
            "",
        ),
        (
            HOLDS.format("np.random.RandomState(1)") + "def draw(self, _): return self.rng.randn()",
            "",
        ),
        (HOLDS.format("[random.Random(1)]") + "def draw(self, _): return self.rng[0].random()", ""),
        ("rng = np.random.RandomState(1)\ndef draw(self, _): return self.rng.randn()", ""),
        ("def draw(self, _): return RNG.normal()", "RNG = np.random.default_rng(1)"),
        ("def draw(self, _): return np.random.randn()", ""),
        ("def draw(self, _): return randn()", "from numpy.random import randn"),
        ("def draw(self, _): return noise()", "def noise(): return random.gauss(0, 1)"),
        ("def draw(self, _): return stats.norm.rvs()", ""),
        ("def draw(self, view): return view.rng.normal() + np.random.randn()", ""),
    ],
)
def test_a_policys_own_generator_is_an_error(body, prelude):
    with pytest.raises(lq.PolicyError, match=r"view\.rng"):
        lq.compare(PLANT, [policy_with(body, prelude)], 12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "body",
    [
        "def draw(self, view): return view.rng.random()",
        HOLDS.format("stats.norm()") + "def draw(self, v): return self.rng.rvs(random_state=v.rng)",
        HOLDS.format("np.random.default_rng(1).normal()") + "def draw(self, _): return self.rng",
        HOLDS.format("self.size")
        + "def size(self): return 1\ndef draw(self, _): return self.rng()",
        "table = [1, 2]\ninner = lq.SteadyRB()\n"
        "def draw(self, view): return self.inner.choose(view) and self.table[0]",
    ],
)
def test_innocent_habits_get_no_warning(body):
    policy = policy_with(body, "rng = np.random.default_rng()")
    assert lq.compare(PLANT, [policy], 2).sizes["run"] == 2


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize(
    "body",
    [
        "past = []\ndef draw(self, _): return self.past.append(1) or len(self.past) / 100",
        "def draw(self, _): return PAST.append(1) or len(PAST) / 100",
        "def draw(self, view):\n PAST.append(view.estimate[0, 0])\n return PAST[-2:][0]",
        "past = 0\ndef draw(self, _):\n type(self).past += 1\n return self.past / 100",
    ],
)
def test_a_memory_that_runs_share_is_an_error_every_time(body, jobs):
    policy = policy_with(body, "PAST = []")
    for _ in range(2):
        with pytest.raises(lq.PolicyError, match="depend on one another"):
            lq.compare(PLANT, ["CE", policy], 3, jobs=jobs)


@pytest.mark.parametrize(
    "keep",
    [
        lambda self: lambda: self.boost,
        lambda self: [lambda me=self: me.boost],
        lambda self: partial(lambda k: k * self.boost, 2),
        lambda self: lru_cache(self.excitation),
    ],
)
def test_a_function_that_reads_the_original_self_is_named_wherever_a_policy_is_played(keep):
    class Mine(lq.CE):
        def __init__(self):
            super().__init__()
            self.level = keep(self)

    for play in (
        partial(lq.compare, PLANT, [Mine()], 3),
        partial(lq.simulate, PLANT, Mine()),
        partial(lq.Controller, 1, 1, Mine(), lq.Settings(initial_gain="none", warmup_std=1, c=1)),
    ):
        with pytest.raises(lq.PolicyError, match="original self"):
            play()


def test_one_job_may_log_and_plays_only_the_first_run_twice():
    calls = []

    class Mine(lq.CE):
        def choose(self, view):
            calls.append(view.t)
            return view.estimate

    episodes = lq.compare(PLANT, [Mine()], 3)["episodes"]
    assert episodes.sum() + episodes[0, 0] == len(calls)


@pytest.mark.parametrize("calls_super", [False, True])
@pytest.mark.parametrize(
    ("name", "value"), [("growth", 10.0), ("period", 7), ("guard", True), ("label", "mine")]
)
def test_a_post_init_keeps_a_plain_attribute_and_an_argument_still_wins(name, value, calls_super):
    def post_init(self):
        vars(self)["_ran"] = not calls_super or lq.CE.__post_init__(self) is None

    mixin = type("Mixin", (), {"__post_init__": post_init})
    default = getattr(lq.CE(), name)
    for bases, body in (((lq.CE,), {"__post_init__": post_init}), ((mixin, lq.CE), {})):
        kind = dataclass(frozen=True)(type("Mine", bases, body | {name: value}))
        assert kind()._ran and getattr(kind(), name) == getattr(replace(kind()), name) == value
        given = kind(**{name: default})
        assert getattr(given, name) == default and vars(given).keys() == vars(kind()).keys()


def test_a_policy_that_cannot_be_copied_hears_why_and_the_remedy_works():
    class Mine(lq.CE):
        def __init__(self):
            super().__init__()
            self.solver = threading.Lock()

    with pytest.raises(lq.PolicyError, match="each run needs its own copy .* __deepcopy__"):
        lq.compare(PLANT, [Mine()], 2)
    Mine.__deepcopy__ = lambda self, memo: Mine()
    np.testing.assert_array_equal(*(lq.simulate(PLANT, one).states for one in (Mine(), "CE")))
