"""`lqcore compare`: a table for each system, with advice, and the files of --out."""

import argparse
from typing import Any

import numpy as np
import pandas as pd

from lqcore import paper
from lqcore.cli import candidates, report
from lqcore.cli.report import REPORT, Printout
from lqcore.examples import EXAMPLES
from lqcore.policy import Policy
from lqcore.settings import Settings
from lqcore.study import export, setup
from lqcore.study.comparison import compare, prepare
from lqcore.study.protocols import printed_regrets
from lqcore.support import checks
from lqcore.system import System

CANDIDATES = "candidates.csv"
MOST_TIMES = 1000  # the number of time steps that --out records at most


def run(options: argparse.Namespace, systems: list[System], policies: list[Policy]) -> None:
    settings = Settings(**options.set)
    study = policies, options.runs, options.seed, settings
    how = {"jobs": options.jobs, "checkpoint": options.checkpoint}
    for system in systems:  # so that bad input is refused before any run starts
        prepare(system, *study, options.jobs, [settings.horizon])

    # Record every step if that fits, counting all the systems, and otherwise evenly spaced ones.
    room = checks.MAX_RECORDED // (len(systems) * len(policies) * options.runs)
    count = max(1, min(settings.horizon, MOST_TIMES, room)) if options.out else 1
    times = np.ceil(np.arange(1, count + 1) * settings.horizon / count).astype(int)

    candidates_files = _candidates_files(options, systems)
    if options.out:
        report.check_folder(options.out, [system.name for system in systems], options.overwrite)
        others = [*candidates_files.values(), CANDIDATES] if candidates_files else []
        export.check_files(options.out, [REPORT, *others], options.overwrite)

    printout, results, files = Printout(), [], dict[str, Any]()
    for system in systems:
        result = compare(system, *study, times=times, **how)
        results.append(result)
        printout.say(report.table(result, printed_regrets(system, settings)))
        printout.say("\n".join([*setup.in_words(system, settings), ""]))
        if file := candidates_files.get(system):
            advice, runs, table = candidates.from_candidates(
                system, settings, result, policies, **how
            )
            table = table.reset_index().assign(system=system.name, file=file)
            files |= {file: runs, CANDIDATES: pd.concat([files.get(CANDIDATES), table])}
        else:
            advice = candidates.from_result(system, settings, result, policies)
        printout.say(f"{advice}\n")

    if options.out:
        files |= report.result_files(results) | {REPORT: printout.text}
        export.write_all(options.out, files, options.overwrite)
        print(f"Wrote the report, the figure, the tables and the results to {options.out}")


def _candidates_files(options: argparse.Namespace, systems: list[System]) -> dict[System, str]:
    """The systems on which the candidates for the advice play, each with the file for those runs.

    They play unless the user has chosen the policies, or the system is one of the paper's.
    """
    files = export.result_names([system.name for system in systems])
    return {
        system: file.replace(".nc", ".candidates.nc")
        for system, file in zip(systems, files, strict=True)
        if options.policies is paper.POLICIES and system is not EXAMPLES.get(system.name)
    }
