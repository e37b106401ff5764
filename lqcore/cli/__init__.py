"""The `lqcore` command. Heavy imports wait until the arguments are parsed, to keep --help quick."""

import argparse
import io
import os
import runpy
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lqcore import paper
from lqcore.cli.arguments import EXAMPLES as EXAMPLES
from lqcore.cli.arguments import FIELDS
from lqcore.cli.arguments import parser as _parser

if TYPE_CHECKING:
    from lqcore.systems import System

MOST_TIMES = 1000  # that --out records


def _systems(options: argparse.Namespace) -> list["System"]:
    from lqcore.systems.published import PLANTS
    from lqcore.systems.readers import find_system

    fields = {field: getattr(options, field) for field in (*FIELDS, "continuous")}
    variables = {}
    for pair in " ".join(options.variables or []).replace(",", " ").split():
        field, equals, name = pair.partition("=")
        if not equals:
            raise ValueError(f"--variables takes pairs such as A=matA, not {pair!r}")
        variables[field] = name or None
    fields["variables"] = variables
    return [find_system(name, fields) for name in options.systems or PLANTS]


def _policies(options: argparse.Namespace) -> list[Any]:
    found = []
    for word in options.policies:
        one_file = word.count(".py:") == 1 and "," not in word  # its path may hold spaces
        names = [word] if one_file else word.replace(",", " ").split()
        found += [_own_policy(name) if ".py" in name else name for name in names]
    return found


def _own_policy(source: str) -> Any:
    """Run FILE.py, and take NAME from it: a policy, or a class that needs no arguments."""
    from lqcore import checks
    from lqcore.policies.interface import Policy

    file, _, name = source.rpartition(":")
    if not file.endswith(".py"):
        raise ValueError(f"name the policy in the file, as in {source}:MyPolicy")
    file = os.path.expanduser(file)
    if not os.path.isfile(file):
        raise ValueError(f"{file}: no such file")
    sys.path.append(str(Path(file).resolve().parent))
    try:
        defined = {
            key: value
            for key, value in runpy.run_path(file).items()
            if isinstance(value, Policy) or (isinstance(value, type) and issubclass(value, Policy))
        }
        policy = defined.get(name)
        policy = policy() if isinstance(policy, type) else policy
    except Exception as error:
        raise ValueError(f"{source}: {type(error).__name__}: {error}") from None
    if policy is None:
        raise checks.unknown(f"policy in {file}:", name, defined)
    return policy


def _compare(options: argparse.Namespace, systems: list["System"], policies: list[Any]) -> None:
    import numpy as np

    from lqcore import checks
    from lqcore.cli import _advice, report
    from lqcore.settings import Settings
    from lqcore.study.comparison import compare, prepare
    from lqcore.systems.examples import EXAMPLES

    given = {key: getattr(options, key) for key in ("horizon", "warmup")}
    settings = Settings(**{key: value for key, value in given.items() if value is not None})
    study = (policies, options.runs, options.seed, settings)
    for system in systems:
        prepare(system, *study, options.jobs, [settings.horizon])
    # Every step if that fits, counting all the systems; otherwise evenly spaced ones.
    room = checks.MAX_RECORDED // (len(systems) * len(policies) * options.runs)
    count = max(1, min(settings.horizon, MOST_TIMES, room)) if options.out else 1
    times = np.ceil(np.arange(1, count + 1) * settings.horizon / count).astype(int)
    if options.out:
        report.check_folder(options.out, [system.name for system in systems], options.overwrite)
    results = []
    for system in systems:
        result = compare(system, *study, options.jobs, times=times, checkpoint=options.checkpoint)
        as_in_paper = system is EXAMPLES.get(system.name) and settings == Settings()
        print(report.table(result, paper.REGRET[system.name] if as_in_paper else {}), flush=True)
        if options.policies is not paper.POLICIES or system is EXAMPLES.get(system.name):
            advice = _advice.from_result(system, settings, result, policies)
        else:
            how = {"jobs": options.jobs, "checkpoint": options.checkpoint}
            advice = _advice.from_candidates(system, settings, result, **how)
        print(f"{advice}\n", flush=True)
        results.append(result)
    if options.out:
        report.write(results, options.out, options.overwrite)
        print(f"Wrote the figure, the summary and the results to {options.out}")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from lqcore.cli import benchmark

        run = _compare if options.command == "compare" else benchmark.run
        run(options, _systems(options), _policies(options))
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
