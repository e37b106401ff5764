"""The `lqcore` command. Heavy imports wait until the arguments are parsed, to keep --help quick."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from lqcore import __version__, paper

EXAMPLES = """examples:
  lqcore compare                                the paper's Tables 1 and 4
  lqcore compare uav --policies ARBMLE CE --runs 1000 --jobs 2
  lqcore compare plant.yaml --out results       your own system, with files
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"lqcore: error: {message} (see {self.prog} --help)\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="lqcore", description="Adaptive control of linear-quadratic systems.")
    parser.add_argument("--version", action="version", version=f"lqcore {__version__}")
    compare = parser.add_subparsers(required=True, metavar="COMMAND").add_parser(
        "compare",
        help="compare policies on the paper's systems or your own",
        description="Run each policy on each system with common random numbers, and print regret.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = compare.add_argument
    add(
        "systems",
        nargs="*",
        metavar="SYSTEM",
        default=list(paper.REGRET),
        help="a .yaml, .json, .mat or .npz file, or an example "
        f"(default: {', '.join(paper.REGRET)})",
    )
    add(
        "--policies",
        nargs="+",
        metavar="NAME",
        default=paper.POLICIES,
        help=f"separated by spaces or commas (default: {' '.join(paper.POLICIES)}; "
        "also CE Oracle CEC-PE TSAC IR-LQR SparseRB)",
    )
    add("--runs", type=int, metavar="N", default=paper.RUNS, help="runs per policy (default: 50)")
    add("--horizon", type=int, metavar="T", help="steps per run, with the warm-up (default: 500)")
    add("--warmup", type=int, metavar="T", help="steps of warm-up (default: 50)")
    add("--seed", type=int, metavar="N", default=0, help="fixes every random number (default: 0)")
    add("--jobs", type=int, metavar="N", default=1, help="processes; -1 for all cores (default: 1)")
    add("--out", type=Path, metavar="DIR", help="write regret.png, summary.csv and SYSTEM.nc here")
    add("--overwrite", action="store_true", help="let --out replace earlier results")
    add("--checkpoint", type=Path, metavar="DIR", help="keep finished batches here, and resume")
    return parser


def _compare(options: argparse.Namespace) -> None:
    import numpy as np

    from lqcore import checks
    from lqcore.cli import report
    from lqcore.settings import Settings
    from lqcore.study.comparison import compare, prepare
    from lqcore.systems.examples import EXAMPLES
    from lqcore.systems.readers import find_system

    systems = [find_system(name) for name in options.systems]
    policies = [name for names in options.policies for name in names.replace(",", " ").split()]
    given = {key: getattr(options, key) for key in ("horizon", "warmup")}
    settings = Settings(**{key: value for key, value in given.items() if value is not None})
    study = (policies, options.runs, options.seed, settings)
    for system in systems:
        prepare(system, *study, options.jobs, [settings.horizon])
    # Every step if that fits, counting all the systems; otherwise evenly spaced ones.
    room = checks.MAX_RECORDED // (len(systems) * len(policies) * options.runs)
    count = max(1, min(settings.horizon, 1000, room)) if options.out else 1
    times = np.ceil(np.arange(1, count + 1) * settings.horizon / count).astype(int)
    if options.out:
        report.check_folder(options.out, [system.name for system in systems], options.overwrite)
    results = []
    for system in systems:
        result = compare(system, *study, options.jobs, times=times, checkpoint=options.checkpoint)
        as_in_paper = system is EXAMPLES.get(system.name) and settings == Settings()
        print(report.table(result, paper.REGRET[system.name] if as_in_paper else {}), flush=True)
        results.append(result)
    if options.out:
        report.write(results, options.out, options.overwrite)
        print(f"Wrote the figure, the summary and the results to {options.out}")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _compare(options)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print("lqcore: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lqcore: interrupted", file=sys.stderr)
        return 130
    return 0
