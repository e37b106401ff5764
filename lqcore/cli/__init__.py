"""The `lqcore` command. Heavy imports wait until the arguments are parsed, to keep --help quick."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor
from typing import TYPE_CHECKING, Any

from lqcore import paper
from lqcore.cli.arguments import EXAMPLES as EXAMPLES
from lqcore.cli.arguments import FIELDS
from lqcore.cli.arguments import parser as _parser

if TYPE_CHECKING:
    from lqcore.systems import System

MOST_TIMES = 1000  # that --out records
_CANDIDATES = "candidates.csv"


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


def _compare(options: argparse.Namespace, systems: list["System"], policies: list[Any]) -> None:
    import numpy as np
    import pandas as pd

    from lqcore import checks
    from lqcore.cli import _advice, report
    from lqcore.settings import Settings
    from lqcore.study import _export
    from lqcore.study.comparison import compare, prepare
    from lqcore.study.protocols import _printed
    from lqcore.systems.examples import EXAMPLES

    own = {key: value for key in ("horizon", "warmup") if (value := vars(options)[key]) is not None}
    if twice := own.keys() & options.set.keys():
        raise ValueError(f"{twice.pop()} is given twice")
    settings = Settings(**own, **options.set)
    study = (policies, options.runs, options.seed, settings)
    how = {"jobs": options.jobs, "checkpoint": options.checkpoint}
    for system in systems:
        prepare(system, *study, options.jobs, [settings.horizon])
    # Every step if that fits, counting all the systems; otherwise evenly spaced ones.
    room = checks.MAX_RECORDED // (len(systems) * len(policies) * options.runs)
    count = max(1, min(settings.horizon, MOST_TIMES, room)) if options.out else 1
    times = np.ceil(np.arange(1, count + 1) * settings.horizon / count).astype(int)
    names = [system.name for system in systems]
    trials = {  # the systems on which the candidates play, with the file for their runs
        system: file.replace(".nc", ".candidates.nc")
        for system, file in zip(systems, report.result_names(names), strict=True)
        if options.policies is paper.POLICIES and system is not EXAMPLES.get(system.name)
    }
    if options.out:
        report.check_folder(options.out, names, options.overwrite)
        if trials:
            report.check_files(options.out, [*trials.values(), _CANDIDATES], options.overwrite)
    results, files = [], dict[str, Any]()
    for system in systems:
        result = compare(system, *study, times=times, **how)
        print(report.table(result, _printed(system, settings)), flush=True)
        if system in trials:
            advice, runs, table = _advice.from_candidates(system, settings, result, policies, **how)
            table = table.reset_index().assign(system=system.name, file=trials[system])
            files |= {trials[system]: runs, _CANDIDATES: pd.concat([files.get(_CANDIDATES), table])}
        else:
            advice = _advice.from_result(system, settings, result, policies)
        print(f"{advice}\n", flush=True)
        results.append(result)
    if options.out:
        _export.write_all(options.out, files | report._files(results), options.overwrite)
        print(f"Wrote the figure, the tables and the results to {options.out}")


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from lqcore.cli import benchmark
        from lqcore.policies._reader import keywords, read, split
        from lqcore.settings import Settings

        options.set = keywords(", ".join(options.set or []), "setting", vars(Settings()))
        systems, entries = _systems(options), split(options.policies)
        # A plain name stays a name, since the benchmark tunes a rival that is given so.
        policies = [read(one) if ".py" in one or "(" in one else one for one in entries]
        with warnings.catch_warnings():
            if options.command == "compare":  # its report names the ridge
                warnings.filterwarnings("ignore", "in this plant's units regularisation")
                _compare(options, systems, policies)
            else:
                benchmark.run(options, systems, policies)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError) as error:
        print("lqcore: error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 1
    except BrokenExecutor:
        how = "to resume" if options.checkpoint else "with --checkpoint DIR, so that it can resume"
        print(f"lqcore: error: a worker died. Run the command again {how}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("lqcore: interrupted", file=sys.stderr)
        return 130
    return 0
