"""The command's options. This file imports no numerics, to keep --help quick."""

import argparse
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

from lqcore import __version__, paper

EXAMPLES = """examples:
  lqcore compare                                the paper's Tables 1 and 4
  lqcore compare uav --policies ARBMLE CE --runs 1000
  lqcore compare plant.yaml --out study         your own system, with files
  lqcore compare uav --set noise=student --policies "ARBMLE(alpha0=0.001)" CE
  lqcore compare model.mat --Q 1 --R 1 --continuous --dt 0.1 --variables A=matA B=matB
  lqcore benchmark mine.py:MyPolicy SteadyRB    your own policy, on the published plants
"""
FIELDS = {
    "A": 'a matrix, as in "[1 0.5; 0 1]"',
    "B": "the input's matrix",
    "Q": "the state's cost: a number, a diagonal or a matrix",
    "R": "the input's cost",
    "E": "the matrix in Ex' = Ax + Bu",
    "W": "the noise's covariance",
    "noise_std": "the noise's standard deviation: one number, or one for each state",
    "initial_gain": "the warm-up's gain, u = Kx",
    "name": "the name to show",
    "dt": "the sampling time",
}
# The help lists these after the paper's seven. The catalogue is not imported, since that is slow.
_OTHER_POLICIES = [
    "CE Oracle Fixed GuardedCE CEC-PE TSAC IR-LQR",
    "SparseRB SteadyRB ScaledRB",
]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lqcore: error: {message} (see {self.prog} --help)\n")


class _AddUp(argparse.Action):
    """For an option that takes a list. Its first use replaces the default, and later ones add."""

    def __call__(self, parser: Any, options: Any, values: Any, option_string: Any = None) -> None:
        earlier = getattr(options, self.dest)
        setattr(options, self.dest, values if earlier is self.default else [*earlier, *values])


def with_negative_values_attached(words: Sequence[str]) -> list[str]:
    """Turn "--A", "-1e-3" into "--A=-1e-3". Otherwise argparse takes the value for an option."""
    attached: list[str] = []
    for word in words:
        if re.match(r"-[\d.]", word) and attached and attached[-1] in map(_option_for, FIELDS):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _option_for(field: str) -> str:
    return f"--{field.replace('_', '-')}"


def _path(typed: str) -> Path:
    """The path with ~ expanded, which a shell does not do in --out=~/results or inside quotes."""
    return Path(os.path.expanduser(typed))


def _whole(typed: str) -> int:
    """A whole number, which may be written as 1e4."""
    with suppress(ValueError):
        return int(typed)
    with suppress(ValueError):
        if float(typed).is_integer():
            return int(float(typed))
    raise argparse.ArgumentTypeError(f"invalid int value: {typed!r}")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="lqcore", description="Adaptive control of linear-quadratic systems.")
    top.add_argument("--version", action="version", version=f"lqcore {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND", dest="command")
    style: dict[str, Any] = {"epilog": EXAMPLES, "allow_abbrev": False}
    style["formatter_class"] = argparse.RawDescriptionHelpFormatter
    systems = "a .yaml, .json, .mat or .npz file, an example, or a published plant"
    policies = (
        f"separated by spaces or commas: {' '.join([*paper.POLICIES, *_OTHER_POLICIES])}, or "
        "FILE.py:NAME for your own; with parameters as in 'IP(scale=2)'"
    )

    compare = commands.add_parser(
        "compare",
        help="compare policies on the paper's systems or your own",
        description="Run each policy on each system with common random numbers, and print regret.\n"
        "Then say which to try first. Without --policies, a plant that is not one of\n"
        "the paper's also gets 100 runs of six candidates for that advice.",
        **style,
    )
    add, six = compare.add_argument, list(paper.REGRET)
    about = f"{systems} (default: {', '.join(six)})"
    add("systems", nargs="*", metavar="SYSTEM", default=six, help=about)
    about = f"{policies} (default: the first seven, which are the paper's)"
    add("--policies", nargs="+", action=_AddUp, metavar="NAME", default=paper.POLICIES, help=about)
    add_count = partial(add, type=_whole, metavar="T")
    add_count("--horizon", help="steps per run, with the warm-up (default: 500)")
    add_count("--warmup", help="steps of warm-up (default: 50)")
    _add_shared(compare, paper.RUNS, "regret.png, summary.csv, SYSTEM.nc and the candidates' runs")

    benchmark = commands.add_parser(
        "benchmark",
        help="score policies on the published plants, under three protocols",
        description="Print each policy's mean learning cost over ARBMLE's, plant by plant.\n"
        "A plant of more than 20 states gets a tenth of the runs.",
        **style,
    )
    add, three = benchmark.add_argument, ["paper", "cold", "long"]
    add("policies", nargs="+", metavar="POLICY", help=policies)
    add_list = partial(add, nargs="+", action=_AddUp)
    add_list("--systems", metavar="SYSTEM", help=f"{systems} (default: the twelve published)")
    add_list("--protocols", metavar="NAME", default=three, help=f"default: {' '.join(three)}")
    _add_shared(benchmark, 20, "benchmark.png and benchmark.csv")
    return top


def _add_shared(command: argparse.ArgumentParser, runs: int, files: str) -> None:
    add = command.add_argument
    add_count = partial(add, type=_whole, metavar="N")
    add_count("--runs", default=runs, help=f"runs per policy (default: {runs})")
    add_count("--seed", default=0, help="fixes every random number (default: 0)")
    add_count("--jobs", help="processes (default: every core, if the study is long)")
    about = "fields of Settings, as in min_episode=10 noise=student"
    add("--set", nargs="+", action=_AddUp, metavar="NAME=VALUE", help=about)
    about = "with --no-normalise, the paper's formulas apply to the numbers as they are typed"
    add("--normalise", action=argparse.BooleanOptionalAction, help=about)
    add("--out", type=_path, metavar="DIR", help=f"write the printed text, {files} here")
    add("--overwrite", action="store_true", help="let --out replace earlier results")
    add("--checkpoint", type=_path, metavar="DIR", help="keep finished batches here, and resume")
    add = command.add_argument_group("to supply or replace a system's fields").add_argument
    for field, meaning in FIELDS.items():
        add(_option_for(field), metavar="VALUE", help=meaning)
    add("--continuous", action=argparse.BooleanOptionalAction, help="A and B are continuous")
    add("--by-column", action=argparse.BooleanOptionalAction, help="matrices are lists of columns")
    about = "the file's names, as in A=plant.matA"
    add("--variables", nargs="+", action=_AddUp, metavar="FIELD=NAME", help=about)
